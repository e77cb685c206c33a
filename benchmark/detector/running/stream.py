"""Answering rows as they come, with a place for each machine."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from mtsad.benchmark.detector.running.answers import Answers
from mtsad.benchmark.detector.running.comparing import Comparison
from mtsad.benchmark.detector.running.fitted import Fitted, Position
from mtsad.benchmark.detector.running.place import Place
from mtsad.datamodules import limits
from mtsad.datamodules.tables.cells import quote
from mtsad.datamodules.tables.later import Expected, Notes, Rows
from mtsad.scorers import ScorerError

_BYTES_FOR_PLACES = 2**30
_FEWEST_PLACES = 16


class Stream:
    """If `goes_on`, a row on which the method gives NaN is passed over instead of an error."""

    def __init__(
        self, fitted: Fitted, notes: Notes, position: Position | None = None, goes_on: bool = False
    ) -> None:
        position, record = position or fitted.start, fitted.record
        self.fitted, self.notes, self.answered = fitted, notes, position.answered
        states = {sensor: dict(known) for sensor, known in position.states.items()}
        self.expected = Expected(record.spelling, record.sensors, record.columns, states, notes)
        self._goes_on, self._comparison = goes_on, Comparison(record, notes)
        self._ungrouped = Place(fitted, position)
        self._groups = {name: Place(fitted, each) for name, each in position.groups.items()}
        size = sum(array.nbytes for array in fitted.start.scorer.values())
        size += 4 * fitted.method.span * len(record.sensors)
        self._most_groups = min(max(_BYTES_FOR_PLACES // size, _FEWEST_PLACES), limits.MAX_GROUPS)

    def position(self) -> Position:
        return replace(
            self._ungrouped.position(),
            states=self.expected.states,
            answered=self.answered,
            groups={name: place.position() for name, place in self._groups.items()},
        )

    def answer(self, rows: Rows) -> Answers:
        answers = Answers.unscored(self._numbered(rows), self.fitted.record)
        readable = np.flatnonzero(rows.readable)
        groups = rows.groups[readable].tolist()
        names = dict.fromkeys(groups)
        if len(names) == 1:
            self._advance(self._place_of(groups[0]), answers, readable)
        elif names:
            numbers = dict(zip(names, range(len(names)), strict=True))
            codes = np.array([numbers[name] for name in groups])
            pieces = np.split(codes.argsort(kind="stable"), np.bincount(codes).cumsum()[:-1])
            for name, own in zip(names, pieces, strict=True):
                self._advance(self._place_of(name), answers, readable[own])
        self.answered += rows.size
        return answers

    def _numbered(self, rows: Rows) -> Rows:
        """A row without a time goes by its number."""
        if all(rows.times):
            return rows
        untimed, times = np.flatnonzero(rows.times == ""), rows.times.copy()
        times[untimed] = list(map(str, (untimed + self.answered + 1).tolist()))
        return rows._replace(times=times)

    def _place_of(self, group: str) -> Place:
        if not group:
            return self._ungrouped
        if group not in self._groups and len(self._groups) >= self._most_groups:
            oldest = next(iter(self._groups))
            del self._groups[oldest]
            self.notes.recurring(
                "groups",
                f"There are over {self._most_groups:,} groups. {quote(oldest)} was seen longest "
                "ago, and will start afresh if it returns.",
            )
        place = self._groups.pop(group, None) or Place(self.fitted, self.fitted.start)
        self._groups[group] = place
        return place

    def _advance(self, place: Place, answers: Answers, own: NDArray[np.intp]) -> None:
        is_all = len(own) == answers.rows.size
        rows = answers.rows if is_all else answers.rows.take(own)
        try:
            scores, begins, steps = place.advance(rows)
        except ScorerError as error:
            if not self._goes_on:
                raise
            if len(own) == 1:
                self.notes.recurring("NaN", f"The row at {rows.times[0]} gets no score. {error}")
            for half in np.array_split(own, 2) if len(own) > 1 else ():
                self._advance(place, answers, half)
            return
        self._comparison.add(rows, steps)
        at = slice(None) if is_all else own
        answers.scores[at], answers.after_gap[at] = scores.row, begins
        answers.alarms[at] = scores.row > self.fitted.record.threshold
        if answers.per_sensor is not None:
            answers.per_sensor[at] = scores.per_sensor
