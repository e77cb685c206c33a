"""The rows of whatever a user brings: a file, a data frame, an array, a recording or one row."""

from collections.abc import Iterator, Mapping
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mtsad.benchmark.detector.clock import date_stamp
from mtsad.benchmark.detector.columns import AbsentSensorError, Cell
from mtsad.benchmark.detector.lines import NOT_TEXT
from mtsad.benchmark.detector.row_reader import RowReader
from mtsad.benchmark.detector.running.stream import Row, Stream
from mtsad.benchmark.detector.text_rows import TextRows
from mtsad.datamodules.errors import DataError
from mtsad.datamodules.recording import Recording
from mtsad.datamodules.tables import ReadOptions, Table, read_table
from mtsad.datamodules.tables.columnar import array_table, frame_table
from mtsad.datamodules.tables.source import Source


def as_table(data: Any, options: ReadOptions) -> Table:
    if isinstance(data, str | Path):
        return read_table(Path(data).expanduser(), options)
    if isinstance(data, pd.DataFrame | pd.Series | Mapping):
        return frame_table(pd.DataFrame(data), "The data frame", options)
    try:
        array = np.asarray(data)
    except ValueError as error:
        raise DataError("The rows differ in length. Give one value per sensor.") from error
    return array_table(array, "The array", options)


def rows_of(stream: Stream, data: Any, options: ReadOptions) -> Iterator[Row]:
    if isinstance(data, Recording):
        return _recording_rows(stream, data)
    if isinstance(data, str | Path):
        return _file_rows(stream, Source(Path(data).expanduser()), options)
    return _table_rows(stream, as_table(data, options), options)


def _file_rows(stream: Stream, source: Source, options: ReadOptions) -> Iterator[Row]:
    with source.unpacked() as path, path.open("rb") as binary:
        if not binary.peek().startswith(NOT_TEXT):
            try:
                rows = TextRows(stream, binary, options, str(source))
            except AbsentSensorError:
                raise
            except DataError:
                # It may be no table at all, and the file reader can say what it is.
                read_table(source, options)
                raise
            # Read as standard input is, so that both give the same rows.
            yield from rows
            return
    yield from _table_rows(stream, read_table(source, options), options)


def _table_rows(stream: Stream, table: Table, options: ReadOptions) -> Iterator[Row]:
    for warning in table.warnings:
        stream.notes.say(f"{table.source}: {warning}")
    reader = None
    for row, place in enumerate(table.rows.tolist()):
        cells: list[Cell] = table.numbers[row].tolist()
        for column, text in table.texts.items():
            if (code := text.codes[row]) >= 0:
                cells[column] = text.words[code]
        reader = reader or RowReader(stream, table.names, cells, options, table.source)
        yield reader.read(cells, place)


def _recording_rows(stream: Stream, recording: Recording) -> Iterator[Row]:
    breaks = set(recording.breaks)
    for row, values in enumerate(recording.select(stream.fitted.record.sensors).values):
        time = "" if recording.times is None else str(recording.times[row])
        yield Row(values, time, date_stamp(time) if time else None, row not in breaks)


class SingleRows:
    """Reads the rows given to `Detector.update`. It matches columns anew only when they change."""

    def __init__(self, stream: Stream) -> None:
        self._stream = stream
        self._keys: list[Any] = []
        self._reader: RowReader | None = None

    def read(self, row: Any, time: Any) -> Row:
        keys, values, own_time = _taken_apart(row)
        time = own_time if time is None else time
        if time is not None:
            keys, values = [_GIVEN_TIME, *keys], [time, *values]
        cells = [value if type(value) is float else _as_cell(value) for value in values]
        if self._reader is None or keys != self._keys:
            options = ReadOptions(time_column=None if time is None else _GIVEN_TIME)
            names = list(map(str, keys))
            self._reader = RowReader(self._stream, names, cells, options, "The stream")
            self._keys = keys
        return self._reader.read(cells, self._stream.answered + 1)


_GIVEN_TIME = "time of the row"


def _taken_apart(row: Any) -> tuple[list[Any], list[Any], Any]:
    """The row's names, its values, and the time that its index gives."""
    if isinstance(row, pd.DataFrame) and len(row) == 1:
        row = row.iloc[0]
    if isinstance(row, pd.Series):
        return row.index.tolist(), row.tolist(), row.name if hasattr(row.name, "year") else None
    if isinstance(row, Mapping):
        return list(row), list(row.values()), None
    values = np.asarray(row, dtype=object)
    if values.ndim > 1 and values.shape != (1, values.size):
        raise DataError(f"update() takes one row, not shape {values.shape}. Use score() for many.")
    return [""] * values.size, values.ravel().tolist(), None


def _as_cell(value: Any) -> Cell:
    if isinstance(value, Real | np.bool_):
        return float(value)
    return "" if value is None else str(value)
