"""Finding the column names of a text from as few lines as possible.

The file reader judges by 200 lines, which a live stream cannot wait for. Here the detector's
sensors show which line holds the names and what separates them.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from mtsad.benchmark.detector.columns import absent_sensors, sensors_among
from mtsad.benchmark.detector.lines import Line, split_cells
from mtsad.benchmark.detector.running.record import Record
from mtsad.datamodules import limits
from mtsad.datamodules.errors import DataError
from mtsad.datamodules.tables import ReadOptions, detect_dialect
from mtsad.datamodules.tables.cells import clean
from mtsad.datamodules.tables.layout import HEAD_ROWS, is_value

_SEPARATORS = ",;\t| "
_DATA_RUN = 5
_MOST_HEADER_LINES = 5


@dataclass(frozen=True)
class Header:
    """names: "" where there is none. `unread`: lines of data that were taken along the way."""

    separator: str
    names: tuple[str, ...]
    unread: tuple[Line, ...] = ()


def find_header(record: Record, lines: Iterator[Line], options: ReadOptions, source: str) -> Header:
    head: list[str] = []
    separators, run, held = options.separator or _SEPARATORS, 0, ""
    for number, line in lines:
        if line is None:
            raise DataError(
                f"{source} starts with a line longer than the limit of "
                f"{limits.MAX_LINE_CHARACTERS:,} characters. Give one row per time step."
            )
        head.append(line)
        if number < (options.header_row or 0):
            continue
        text = held + line.removeprefix("\ufeff").removeprefix("# ")
        if not options.separator and (declared := clean(text).lower()).startswith("sep="):
            separators = declared[4:5] + _SEPARATORS
        splits = {mark: cells for mark in separators if (cells := split_cells(text, mark))}
        # A quoted name may hold a line break.
        is_open = text.count('"') % 2 and text.count("\n") < _MOST_HEADER_LINES
        held = text if is_open else ""
        rows = [cells for cells in splits.values() if _is_data(cells)]
        if splits and options.header_row != 0:
            counts = {mark: len(sensors_among(record, cells)) for mark, cells in splits.items()}
            mark = max(counts, key=counts.__getitem__)
            if counts[mark] == len(record.sensors):
                return Header(mark, tuple(map(clean, splits[mark])))
            if 2 * counts[mark] > len(record.sensors) and not rows and not is_open:
                raise absent_sensors(record, splits[mark], source)
        run = run + 1 if rows else 0
        is_wide = any(len(cells) >= max(len(record.sensors), 3) for cells in rows)
        if is_wide or run == _DATA_RUN or number >= HEAD_ROWS + (options.header_row or 0):
            break
    dialect = detect_dialect(head, options, source)
    return Header(dialect.separator, dialect.names, tuple(enumerate(head, 1))[dialect.start :])


def _is_data(cells: list[str]) -> bool:
    filled = [cell for cell in map(clean, cells[:50]) if cell]
    return 2 * sum(map(is_value, filled)) > len(filled)
