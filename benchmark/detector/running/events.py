"""Alarms gathered into events, in bounded memory."""

import heapq
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mtsad.benchmark.detector.running.answers import SUSPECTS, Answers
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
    number: int
    group: str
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
        self._open: dict[str, Event] = {}
        self._seen: dict[str, int] = {}

    def add(self, answers: Answers) -> None:
        groups = answers.rows.groups
        for group in dict.fromkeys(groups.tolist()):
            own = np.flatnonzero(groups == group)
            seen = self._seen.pop(group, 0)
            for row in np.flatnonzero((answers.alarms | answers.after_gap)[own]).tolist():
                event = self._open.get(group)
                is_over = event and seen + row - event.last_row > QUIET_ROWS
                if event and (is_over or answers.after_gap[own[row]]):
                    self._keep(self._open.pop(group), self._closed)
                if answers.alarms[own[row]]:
                    self._extend(answers, own[row], seen + row)
            self._seen[group] = seen + len(own)
        self.rows += answers.rows.size
        self.unscored += int(np.isnan(answers.scores).sum())

    def kept(self) -> list[Event]:
        highest = self._closed.copy()
        for event in self._open.values():
            self._keep(event, highest)
        return sorted((event for *_, event in highest), key=lambda event: event.number)

    def _keep(self, event: Event, heap: list[tuple[float, int, Event]]) -> None:
        heapq.heappush(heap, (event.peak, -event.number, event))
        if len(heap) > self._most:
            heapq.heappop(heap)

    def _extend(self, answers: Answers, row: int, place: int) -> None:
        time, group, score = answers.rows.times[row], answers.rows.groups[row], answers.scores[row]
        if group not in self._open:
            self._open[group] = Event(place, place, time, time, time, self.count, group)
            self.count += 1
        event = self._open[group]
        event.last_row, event.end = place, time
        event.alarms += 1
        self.alarms += 1
        if score > event.peak:
            event.peak, event.peak_time = float(score), time
        if answers.per_sensor is not None:
            earlier = 0.0 if event.sensor_totals is None else event.sensor_totals
            event.sensor_totals = earlier + answers.per_sensor[row]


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
