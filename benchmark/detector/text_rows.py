"""The rows of delimited text, each as soon as its line has arrived."""

from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np

from mtsad.benchmark.detector.columns import has_placeholder_names, sensors_among
from mtsad.benchmark.detector.header import Header, find_header
from mtsad.benchmark.detector.lines import read_lines, split_cells
from mtsad.benchmark.detector.row_reader import RowReader
from mtsad.benchmark.detector.running.stream import Row, Stream
from mtsad.datamodules.tables import ReadOptions
from mtsad.datamodules.tables.cells import clean, counted, fold, is_missing
from mtsad.datamodules.tables.layout import is_value
from mtsad.datamodules.tables.states import SWITCH_STATES, state_name

_MOST_LINES_OF_A_ROW = 20


class TextRows:
    def __init__(self, stream: Stream, binary: Any, options: ReadOptions, source: str) -> None:
        self._stream, self._options, self._source = stream, options, source
        self._record = stream.fitted.record
        self._a_name = fold(self._record.sensors[0])
        lines = read_lines(binary, options.encoding, source)
        header = find_header(self._record, lines, options, source)
        self._lines = chain(header.unread, lines)
        self._use(header)
        if not any(header.names) and not has_placeholder_names(self._record):
            stream.notes.say(f"{source} names no columns, so the training data's order is assumed.")

    def __iter__(self) -> Iterator[Row]:
        for place, cells in self._records():
            row = self._row(place, cells)
            if row is not None:
                yield row

    def _use(self, header: Header) -> None:
        self._header = header
        self._reader: RowReader | None = None
        found = sensors_among(self._record, header.names)
        self._least_width = max(found.values(), default=len(header.names) - 1) + 1

    def _records(self) -> Iterator[tuple[int, list[str] | None]]:
        """A quoted cell may span lines, but a quote left open does not swallow whole rows."""
        held, held_place = "", 0
        for place, line in self._lines:
            if held:
                if line is None or self._is_whole_row(line):
                    yield held_place, None
                else:
                    place, line = held_place, held + line
                held = ""
            if line is not None and (line.startswith(("# ", "```")) or not line.strip(" \n\0\x1a")):
                continue
            cells = None if line is None else split_cells(line, self._header.separator)
            if line and cells is None and line.count("\n") < _MOST_LINES_OF_A_ROW:
                held, held_place = line, place
            else:
                yield place, cells
        if held:
            yield held_place, None

    def _is_whole_row(self, line: str) -> bool:
        cells = split_cells(line, self._header.separator) or ()
        return line.count('"') % 2 == 0 and len(cells) >= len(self._header.names)

    def _row(self, place: int, cells: list[str] | None) -> Row | None:
        """None for a line that is no row: a blank one, units, or the names again."""
        names = self._header.names
        if cells is None:
            return self._refused(place, "a quote is left open, or the line is far too long")
        if self._is_header(cells):
            self._use(Header(self._header.separator, tuple(map(clean, cells))))
            return None
        if len(cells) < self._least_width or any(map(clean, cells[len(names) :])):
            if not any(map(clean, cells)):
                return None
            return self._refused(place, f"{counted(len(cells), 'cell')}, not {len(names)}")
        cells += [""] * (len(names) - len(cells))
        if self._reader is None:
            if self._is_caption(cells):
                return None
            reader = RowReader(
                self._stream, names, cells, self._options, self._source, self._header.separator
            )
            if reader.columns.time and not any(map(clean, cells)):
                return None
            self._reader = reader
        row = self._reader.read(cells, place)
        is_idle = self._reader.columns.time and not row.time and row.values is not None
        return None if is_idle and np.isnan(np.asarray(row.values)).all() else row

    def _refused(self, place: int, problem: str) -> Row:
        self._stream.notes.unscored(self._source, place, problem)
        return Row(None)

    def _is_header(self, cells: list[str]) -> bool:
        """Exports joined end to end repeat it, perhaps with the columns in another order."""
        # One name is looked for first, since this is asked of every line.
        if self._a_name.isdecimal() or self._a_name not in fold(" ".join(cells)):
            return False
        return len(sensors_among(self._record, cells)) == len(self._record.sensors)

    def _is_caption(self, cells: list[str]) -> bool:
        """Units or descriptions between the names and the first row."""
        states = {state for known in self._stream.states.values() for state in known}
        words = [cell for cell in map(clean, cells) if not is_missing(cell) or "--" in cell]
        return bool(words) and not any(
            is_value(word) or state_name(word) in states | SWITCH_STATES.keys() for word in words
        )
