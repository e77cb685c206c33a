"""Rows with their scores, alarms and most suspect sensors."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mtsad.benchmark.detector.clock import runs_backwards
from mtsad.benchmark.detector.running.stream import Row, Stream

SUSPECTS = 3
BLOCK_ROWS = 4096


class Answer(NamedTuple):
    """What a detector says about one row.

    time:          as it was given, or else the row's number in the stream, from 1.
    score:         NaN for a row that could not be read.
    suspects:      the three sensors with the highest scores, if the method scores each sensor.
    sensor_scores: in the order of `Detector.sensors`.
    after_gap:     time jumped here, so the row was scored without those before it.
    """

    time: str
    score: float
    alarm: bool = False
    suspects: tuple[str, ...] = ()
    sensor_scores: NDArray[np.float64] | None = None
    after_gap: bool = False


def answer(stream: Stream, rows: Sequence[Row]) -> list[Answer]:
    readable = [row for row in rows if row.values is not None]
    found = iter(_scored(stream, readable) if readable else ())
    answers = []
    for row in rows:
        stream.answered += 1
        time = row.time or str(stream.answered)
        answers.append(Answer(time, np.nan) if row.values is None else Answer(time, *next(found)))
    return answers


def _scored(
    stream: Stream, rows: Sequence[Row]
) -> Iterable[tuple[float, bool, tuple[str, ...], NDArray[np.float64] | None, bool]]:
    record = stream.fitted.record
    scores, begins = stream.advance(rows)
    suspects: list[tuple[str, ...]] = [()] * len(rows)
    per_sensor: list[NDArray[np.float64] | None] = [None] * len(rows)
    if scores.per_sensor is not None:
        ranked = np.argsort(-scores.per_sensor, axis=1, kind="stable")[:, :SUSPECTS].tolist()
        suspects = [tuple(record.sensors[sensor] for sensor in row) for row in ranked]
        per_sensor = list(scores.per_sensor)
    alarms = scores.row > record.threshold
    return zip(scores.row.tolist(), alarms.tolist(), suspects, per_sensor, begins, strict=True)


def suspect_columns(stream: Stream) -> list[str]:
    fitted = stream.fitted
    count = min(SUSPECTS, len(fitted.record.sensors)) if fitted.record.per_sensor else 0
    return [f"suspect_{place + 1}" for place in range(count)]


def oldest_first(rows: Iterator[Row]) -> tuple[Iterator[list[Row]], bool]:
    """A whole recording in blocks, and whether it ran newest first and so was turned round."""
    first = list(islice(rows, BLOCK_ROWS))
    is_turned = runs_backwards(row.stamp for row in first)
    ordered = reversed([*first, *rows]) if is_turned else chain(first, rows)
    return iter(lambda: list(islice(ordered, BLOCK_ROWS)), []), is_turned
