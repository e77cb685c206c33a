"""One row of cells as numbers and a time. Files, streams and data frames all pass through here."""

import math
import re
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from mtsad.benchmark.detector.clock import Stamp, certain, date_stamp, number_stamp
from mtsad.benchmark.detector.columns import Cell, find_columns
from mtsad.benchmark.detector.running.stream import Row, Stream
from mtsad.datamodules.tables import ReadOptions, dates, state_number
from mtsad.datamodules.tables.cells import (
    MISSING_WORDS,
    clean,
    detect_decimal,
    fold,
    number_readings,
    quote,
)
from mtsad.datamodules.tables.dates import EPOCH_SECONDS
from mtsad.datamodules.tables.names import is_counter_name
from mtsad.datamodules.tables.sensors import MAX_STATES
from mtsad.datamodules.tables.states import SWITCH_STATES, state_name

_AROUND_NUMBER = re.compile(r"^[$\u20ac\xa3] ?|(?<=\d) ?[^\d\s.,:/+-]\S{0,7}$")


class RowReader:
    """`first` is the first row of data, which shows where the time is."""

    def __init__(
        self,
        stream: Stream,
        names: Sequence[str],
        first: Sequence[Cell],
        options: ReadOptions,
        source: str,
        separator: str | None = None,
    ) -> None:
        record = stream.fitted.record
        self.columns = find_columns(record, names, first, options, source)
        self._sensors, self._spelling = record.sensors, record.spelling
        self._states, self._notes = stream.states, stream.notes
        self._options, self._source, self._separator = options, source, separator
        self._decimal = options.decimal
        marks = (*record.spelling.na_values, *options.na_values)
        self._missing_words = MISSING_WORDS | set(map(fold, marks))
        self._missing_numbers = [n for mark in marks for n in number_readings(mark).values()]
        time_name = names[self.columns.time[0]] if self.columns.time else ""
        self._number_stamp = self._meaning_of_numbers(time_name, self._time(first))
        self._times_are_readable = False

    def read(self, cells: Sequence[Cell], place: int) -> Row:
        """A cell that makes no sense is a missing value. A row of such cells is no row."""
        time = self._time(cells)
        stamp = self._stamp(time) if time else None
        if time and stamp is None and self._times_are_readable:
            return self._refused(place, f"{quote(time)} is not a time", time)
        values, faulty = self._values([cells[column] for column in self.columns.sensors], place)
        if faulty and np.isnan(values).all():
            return self._refused(place, "none of its values can be read", time)
        self._times_are_readable |= stamp is not None
        for sensor in faulty:
            self._notes.recurring(
                f"unreadable {sensor}",
                f"{self._source}, row {place}, column {self._sensors[sensor]!r}: "
                f"{quote(str(cells[self.columns.sensors[sensor]]))} cannot be read, and counts as "
                "missing.",
            )
        return Row(values, time, stamp)

    def _refused(self, place: int, problem: str, time: str) -> Row:
        self._notes.unscored(self._source, place, problem)
        return Row(None, time)

    def _time(self, cells: Sequence[Cell]) -> str:
        parts = [_as_text(cells[column]) for column in self.columns.time]
        if len(parts) == 2:
            parts[0] = dates.split_stamp(parts[0])[0].rstrip(" T")
        return " ".join(parts).strip()

    def _stamp(self, time: str) -> Stamp | None:
        number = self._number_in(time)
        if number is None:
            return date_stamp(time, self._options.date_order) if self._spelling.dated else None
        return self._number_stamp(number) if self._number_stamp else None

    def _number_in(self, time: str) -> float | None:
        readings = {} if ":" in time else number_readings(time)
        number = readings.get(self._decimal or ".", next(iter(readings.values()), math.nan))
        return number if math.isfinite(number) else None

    def _meaning_of_numbers(self, name: str, first: str) -> Callable[[float], Stamp | None] | None:
        """Settled by the first row, since a count may later pass through what looks like dates."""
        spelling, number = self._spelling, self._number_in(first) or 0.0
        is_row_count = is_counter_name(name) and fold(name) != fold(spelling.time_column or "")
        if is_row_count and number < EPOCH_SECONDS[0]:
            return None
        if not spelling.dated or spelling.usual_step is None:
            return certain
        return number_stamp if number_stamp(number) else None

    def _values(self, cells: list[Cell], place: int) -> tuple[NDArray[np.float64], list[int]]:
        numbers: Sequence[float | None] | None = None
        has_text = str in map(type, cells)
        if has_text and self._decimal is None:
            marked = [cell for cell in cells if isinstance(cell, str) and _has_mark(cell)]
            self._decimal = detect_decimal(marked)
        if not has_text or (self._decimal != "," and not self._states):
            with suppress(ValueError):
                numbers = list(map(float, cells))
        if numbers is None:
            numbers = [self._value(*each, place) for each in zip(cells, self._sensors, strict=True)]
        values, faulty = np.array(numbers, np.float64), []
        if not np.isfinite(values).all():
            faulty = [sensor for sensor, n in enumerate(numbers) if n is None or math.isinf(n)]
            values[faulty] = np.nan
        for number in self._missing_numbers:
            values[values == number] = np.nan
        return values, faulty

    def _value(self, cell: Cell, sensor: str, place: int) -> float | None:
        if not isinstance(cell, str):
            return cell
        states = self._states.get(sensor)
        if states is None and (self._decimal != "," or "." not in cell):
            with suppress(ValueError):
                return float(cell.replace(",", ".") if self._decimal == "," else cell)
        if fold(cell) in self._missing_words:
            return math.nan
        name = state_name(cell)
        if states is not None and name in states:
            return states[name]
        if name in SWITCH_STATES:
            return SWITCH_STATES[name]
        readings = number_readings(cell)
        if states is not None and not readings:
            return self._new_state(cell, sensor, place)
        if name == "none":
            return math.nan
        bare = _AROUND_NUMBER.sub("", clean(cell))
        return self._choose(readings or (number_readings(bare) if bare else {}), cell)

    def _choose(self, readings: dict[str, float], cell: str) -> float | None:
        if self._decimal in readings:
            return readings[self._decimal]
        if self._options.decimal or not readings:
            return None
        if len(set(readings.values())) == 1:
            return next(iter(readings.values()))
        # Nothing so far has shown what 1,234 means, except that semicolons go with decimal commas.
        if "," not in cell:
            return readings["."]
        return readings[","] if self._separator == ";" else None

    def _new_state(self, cell: str, sensor: str, place: int) -> float:
        self._notes.recurring(
            f"new state {sensor}",
            f"{self._source}, row {place}: {sensor} is in a new state, {quote(cell)}.",
        )
        known = self._states[sensor]
        # Past the limit all new states share a number, so that memory stays bounded.
        return state_number(cell, known if len(known) < 2 * MAX_STATES else dict(known))


def _has_mark(cell: str) -> bool:
    return "." in cell or "," in cell


def _as_text(cell: Cell) -> str:
    if isinstance(cell, str):
        return "" if fold(cell) in MISSING_WORDS else clean(cell)
    return "" if math.isnan(cell) else f"{cell:.0f}" if cell.is_integer() else repr(cell)
