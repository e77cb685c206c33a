"""Which columns of new data hold a detector's sensors, and which the time."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from mtsad.benchmark.detector.running.record import Record
from mtsad.datamodules.errors import DataError
from mtsad.datamodules.tables import ReadOptions, dates
from mtsad.datamodules.tables.cells import clean, counted, fold, listing, quote
from mtsad.datamodules.tables.names import is_counter_name, is_label_name, is_time_name
from mtsad.datamodules.tables.options import NO_COLUMN

Cell = str | float

_PLACEHOLDER = re.compile(r"(sensor_)?\d+")


class AbsentSensorError(DataError):
    """The data is a table with names, but not those of all the detector's sensors."""


@dataclass(frozen=True)
class Columns:
    """time: none, one, or a date and then a time of day."""

    sensors: tuple[int, ...]
    time: tuple[int, ...]


def sensors_among(record: Record, names: Sequence[str]) -> dict[str, int]:
    """The column of each sensor that is named, in any letter case."""
    column_of = {fold(name): column for column, name in enumerate(names)}
    # Historians name a tag by its whole path.
    tags = {key.rpartition("\\")[2]: c for key, c in column_of.items() if key.startswith("\\")}
    column_of = tags | column_of
    return {name: column_of[fold(name)] for name in record.sensors if fold(name) in column_of}


def absent_sensors(record: Record, names: Sequence[str], source: str) -> AbsentSensorError:
    found = sensors_among(record, names)
    absent = [quote(name) for name in record.sensors if name not in found]
    return AbsentSensorError(
        f"{source} lacks the sensor{'s' * (len(absent) > 1)} {listing(absent, 20)}. It has "
        f"{listing([quote(clean(name)) for name in names if name])}. Add or rename the column; "
        "for a sensor that is out of service, its cells may be empty."
    )


def find_columns(
    record: Record, names: Sequence[str], first: Sequence[Cell], options: ReadOptions, source: str
) -> Columns:
    """By name, or by position where the training data or the new data has no names."""
    found = sensors_among(record, names)
    others = [column for column in range(len(names)) if column not in found.values()]
    time = _time_columns(record, names, first, others, options, source)
    if len(found) == len(record.sensors):
        counts = Counter(map(fold, names))
        for name in (name for name in found if counts[fold(name)] > 1):
            raise DataError(f"{source} has two columns named {name!r}. Rename or remove one.")
        return Columns(tuple(found.values()), time)
    titles = [name for column, name in enumerate(names) if name and column not in time]
    both_named = not all(map(str.isdecimal, titles)) and not has_placeholder_names(record)
    if found or both_named:
        raise absent_sensors(record, names, source)

    ignored = {fold(name) for name in (*options.ignore_columns, options.label_column or NO_COLUMN)}
    measuring = [
        column
        for column, name in enumerate(names)
        if column not in time and not is_label_name(name) and not _is_time(first[column])
        if not ignored & {fold(name), str(column + 1)}
    ]
    if len(measuring) > len(record.columns) and first[measuring[-1]] == "":
        measuring.pop()  # A separator at the end of each line.
    for expected in (record.columns, record.sensors):
        if len(measuring) == len(expected):
            return Columns(tuple(measuring[expected.index(name)] for name in record.sensors), time)
    raise DataError(
        f"{source} has {counted(len(measuring), 'column')} of values, but the detector has "
        f"{counted(len(record.columns), 'sensor')}: {listing(record.columns)}. Name the columns, "
        "or give exactly these in this order."
    )


def has_placeholder_names(record: Record) -> bool:
    return all(_PLACEHOLDER.fullmatch(name) for name in record.columns)


def _is_time(cell: Cell) -> bool:
    return isinstance(cell, str) and dates.looks_like_time(clean(cell))


def _time_columns(
    record: Record,
    names: Sequence[str],
    first: Sequence[Cell],
    others: list[int],
    options: ReadOptions,
    source: str,
) -> tuple[int, ...]:
    wanted = fold(options.time_column or record.spelling.time_column or "")
    if wanted == NO_COLUMN:
        return ()
    chosen = [column for column in others if wanted and wanted == fold(names[column])]
    chosen = chosen or [column for column in others if wanted == str(column + 1)]
    if options.time_column and not chosen:
        raise DataError(f"{source} has no column of times named {options.time_column!r}.")
    timed = [column for column in others if _is_time(first[column])]
    dated = [column for column in timed if dates.has_date(clean(str(first[column])))]
    clocks = [column for column in timed if column not in dated]
    named = [column for column in others if is_time_name(names[column])]
    counters = [column for column in others if names[column] and is_counter_name(names[column])]
    if not options.time_column:
        chosen = [column for column in chosen if column not in clocks]
    ranked = [*chosen, *(c for c in dated if c in named), *dated, *named, *clocks, *counters]
    if not ranked:
        return ()
    lacks_clock = ranked[0] in dated and not dates.split_stamp(str(first[ranked[0]]))[1].strip(
        "0:. "
    )
    return (ranked[0], clocks[0]) if clocks and lacks_clock else (ranked[0],)
