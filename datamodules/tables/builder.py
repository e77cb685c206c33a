"""Gathers blocks of cells into a table, turning text into numbers where it holds them."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from mtsad.datamodules.limits import check_shape
from mtsad.datamodules.tables.cells import MISSING_WORDS, clean, fold
from mtsad.datamodules.tables.options import ReadOptions
from mtsad.datamodules.tables.table import Table, Words

# Printable ASCII without quotes, with single spaces inside. Times are mostly like this.
_CLEAN = "^[!#-~]+( [!#-~]+)*$"


class TableBuilder:
    """`decimal` is the mark that the file's first rows prove, if they prove one.

    The columns in `verbatim` stay text, even where they hold numbers.
    """

    def __init__(
        self,
        source: str,
        names: Sequence[str],
        options: ReadOptions,
        decimal: str | None = None,
        separator: str | None = None,
        verbatim: Collection[int] = (),
    ) -> None:
        check_shape(source, 0, len(names))
        self._source, self._names, self._verbatim = source, tuple(names), verbatim
        self._decimal = options.decimal or decimal
        self.plain_decimal = self._decimal or ("." if separator == "," else None)
        self._missing = MISSING_WORDS | {fold(word) for word in options.na_values}
        self._numbers = np.empty((0, len(names)))
        self._rows: list[NDArray[np.int64]] = [np.empty(0, np.int64)]
        self._texts: dict[int, list[tuple[int, pa.Array]]] = defaultdict(list)

    def add(
        self,
        rows: NDArray[np.int64],
        numbers: Mapping[int, NDArray[np.float64]],
        texts: Mapping[int, pa.Array],
    ) -> None:
        """A block of rows, by column. A column may be in both mappings, or in neither."""
        start, width = self._numbers.shape
        check_shape(self._source, start + len(rows), width)
        block = np.full((width, len(rows)), np.nan)
        for column, values in numbers.items():
            block[column] = values
        for column, text in texts.items():
            plain = None if column in self._verbatim else self._plain_numbers(text)
            if plain is None:
                self._texts[column].append((start, text))
            else:
                block[column] = np.fmax(block[column], plain) if column in numbers else plain
        # Growing in place lets the allocator remap pages, so the rows are never held twice.
        self._numbers.resize((start + len(rows), width), refcheck=False)
        self._numbers[start:] = block.T
        self._rows.append(rows)

    def plain_columns(self) -> set[int]:
        """Those that have held nothing but numbers with `plain_decimal` so far."""
        return set(range(len(self._names))).difference(self._texts)

    def finish(self) -> Table:
        """Text that needs thought stays text: see `with_numbers`."""
        texts = {column: self._words(pieces) for column, pieces in self._texts.items()}
        columns = range(len(self._names))
        return Table(
            self._source,
            self._names,
            self._numbers,
            {column: text for column, text in texts.items() if text.words},
            np.concatenate(self._rows),
            decimal=self._decimal,
            marks=dict.fromkeys(columns, self.plain_decimal) if self.plain_decimal else {},
        )

    def _plain_numbers(self, text: pa.Array) -> NDArray[np.float64] | None:
        """The whole block at once, if no cell of it needs thought."""
        if self.plain_decimal != ".":
            if pc.any(pc.match_substring(text, ".")).as_py():
                return None
            if self.plain_decimal == ",":
                text = pc.replace_substring(text, ",", ".")
        numbers = _cast(text)
        if numbers is None:
            text = pc.ascii_trim_whitespace(text)
            missing = pc.is_in(pc.ascii_lower(text), pa.array(self._missing, text.type))
            numbers = _cast(pc.if_else(missing, None, text))
        return numbers

    def _words(self, pieces: list[tuple[int, pa.Array]]) -> Words:
        encoded = pa.concat_arrays([text.cast(pa.large_string()) for _, text in pieces])
        encoded = encoded.dictionary_encode()
        rows = np.concatenate([start + np.arange(len(text)) for start, text in pieces])
        codes = np.full(len(self._numbers), -1, np.int32)
        codes[rows] = encoded.indices.fill_null(-1).to_numpy()
        words = encoded.dictionary.to_numpy(zero_copy_only=False).tolist()
        are_clean = pc.all(pc.match_substring_regex(encoded.dictionary, _CLEAN)).as_py()
        return Words(words if are_clean else [*map(clean, words)], codes)


def _cast(text: pa.Array) -> NDArray[np.float64] | None:
    try:
        # Arrow words an error for every cell that fails, so a few are tried first.
        text[:8].cast(pa.float64())
        numbers: NDArray[np.float64] = text.cast(pa.float64()).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        return None
    return numbers
