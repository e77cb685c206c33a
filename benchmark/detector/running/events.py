"""Alarms gathered into events, in bounded memory."""

import heapq
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from mtsad.benchmark.detector.running.answers import SUSPECTS, Answer
from mtsad.benchmark.safety.escaping import one_line
from mtsad.datamodules.tables.cells import counted
from mtsad.scorers import rank_sensors

# An alarm that flickers is one event, until this many rows in a row are quiet.
QUIET_ROWS = 10


@dataclass
class Event:
    """`first_row` and `last_row` count the rows seen, from 0."""

    first_row: int
    last_row: int
    start: str
    end: str
    peak_time: str
    peak: float = -math.inf
    alarms: int = 0
    sensor_totals: Any = None

    def causes(self, sensors: Sequence[str]) -> list[tuple[str, float]]:
        """The most suspect sensors, each with its share of the alarmed rows' scores."""
        if self.sensor_totals is None:
            return []
        return rank_sensors(self.sensor_totals, sensors)[:SUSPECTS]


class Events:
    """Keeps the `most` events with the highest peaks, and counts them all."""

    def __init__(self, most: float = math.inf) -> None:
        self.rows = self.unscored = self.alarms = self.count = 0
        self._most = most
        self._closed: list[tuple[float, int, Event]] = []
        self._open: Event | None = None

    def add(self, answers: Iterable[Answer]) -> None:
        for answer in answers:
            event = self._open
            if event and (answer.after_gap or self.rows - event.last_row > QUIET_ROWS):
                self._keep(event, self._closed)
                self._open = None
            if answer.alarm:
                self._extend(answer)
            self.rows += 1
            self.unscored += math.isnan(answer.score)

    def kept(self) -> list[Event]:
        highest = self._closed.copy()
        if self._open is not None:
            self._keep(self._open, highest)
        return sorted((event for *_, event in highest), key=lambda event: event.first_row)

    def _keep(self, event: Event, heap: list[tuple[float, int, Event]]) -> None:
        heapq.heappush(heap, (event.peak, -event.first_row, event))
        if len(heap) > self._most:
            heapq.heappop(heap)

    def _extend(self, answer: Answer) -> None:
        if self._open is None:
            self._open = Event(self.rows, self.rows, answer.time, answer.time, answer.time)
            self.count += 1
        event = self._open
        event.last_row, event.end = self.rows, answer.time
        event.alarms += 1
        self.alarms += 1
        if answer.score > event.peak:
            event.peak, event.peak_time = answer.score, answer.time
        if answer.sensor_scores is not None:
            earlier = 0.0 if event.sensor_totals is None else event.sensor_totals
            event.sensor_totals = earlier + answer.sensor_scores


def summary(events: Events, sensors: Sequence[str], threshold: float) -> str:
    unscored = f", {events.unscored:,} without a score" if events.unscored else ""
    lines = [
        f"{counted(events.rows, 'row')}{unscored}; {counted(events.alarms, 'alarm')} above "
        f"{threshold:.6g}, in {counted(events.count, 'event')}."
    ]
    kept = events.kept()
    if len(kept) < events.count:
        lines.append(f"These {len(kept)} have the highest peaks.")
    table = [("start", "end", "alarms", "peak", "peak at", "likely causes")] if kept else []
    for event in kept:
        causes = ", ".join(f"{name} ({share:.0%})" for name, share in event.causes(sensors))
        figures = (str(event.alarms), f"{event.peak:.4g}")
        table.append((event.start, event.end, *figures, event.peak_time, causes or "-"))
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines += ["  ".join(map(str.ljust, row, widths)) for row in table]
    return "\n".join(map(one_line, lines))
