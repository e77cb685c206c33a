"""Scoring rows in order, remembering just what the next row needs."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray

from mtsad.benchmark.detector.clock import Stamp, step_between
from mtsad.benchmark.detector.running.notes import Notes
from mtsad.benchmark.detector.running.record import Record
from mtsad.datamodules.batch import Batch
from mtsad.datamodules.imputation import fill_with_last
from mtsad.datamodules.precision import COARSE_ROWS, written_coarsely
from mtsad.datamodules.scaling import Scaler
from mtsad.datamodules.tables.cells import listing
from mtsad.datamodules.tables.ordering import GAP_IN_STEPS, usual_step
from mtsad.datamodules.tables.states import States
from mtsad.datamodules.windows import WindowSource, stretch_starts
from mtsad.models.method import Method
from mtsad.scorers import Outputs, Scores, create_scorer
from mtsad.scorers.base import State

_STEPS_COMPARED = 20
_READINGS_COMPARED = 50


class Row(NamedTuple):
    """values: one for each sensor, NaN where missing; None if the row could not be read.
    time:   as it was written.
    """

    values: Sequence[float] | NDArray[np.float64] | None
    time: str = ""
    stamp: Stamp | None = None
    follows_on: bool = True


@dataclass(frozen=True, eq=False)
class Position:
    """Where a stream stands.

    history:  the last scaled rows of the current stretch.
    next_row: counted from the first training row, since noise in scoring is keyed by it.
    answered: rows since the stream began, unreadable ones included.
    """

    scorer: State
    history: NDArray[np.float32]
    next_row: int
    states: States
    stamp: Stamp | None = None
    answered: int = 0


@dataclass(frozen=True, eq=False)
class Fitted:
    """All that a detector is. Scoring changes none of it."""

    record: Record
    method: Method[Any]
    scaler: Scaler
    start: Position


class Stream:
    def __init__(self, fitted: Fitted, notes: Notes, position: Position | None = None) -> None:
        position = position or fitted.start
        self.fitted, self.notes = fitted, notes
        self.states = {sensor: dict(known) for sensor, known in position.states.items()}
        self.answered = position.answered
        self._history, self._next_row = position.history, position.next_row
        self._stamp = position.stamp
        self._scorer = create_scorer(fitted.record.scorer)
        self._scorer.load_state(position.scorer)
        self._span, self._device = fitted.method.span, fitted.method.device
        self._first_steps: list[float] = []
        self._first_readings: NDArray[np.float64] | None = np.empty((0, len(fitted.record.sensors)))

    def position(self) -> Position:
        return Position(
            scorer=self._scorer.state(),
            history=self._history,
            next_row=self._next_row,
            states=self.states,
            stamp=self._stamp,
            answered=self.answered,
        )

    def advance(self, rows: Sequence[Row]) -> tuple[Scores, list[bool]]:
        """The scores of readable rows, and which begin a stretch. An error changes nothing."""
        stamp, begins = self._stamp, []
        for row in rows:
            step = step_between(stamp, row.stamp)
            begins.append((step is not None and self._is_jump(step, row)) or not row.follows_on)
            stamp = row.stamp or stamp
        known = len(self._history)
        readings = np.array([row.values for row in rows], np.float64)
        scaled = self.fitted.scaler.transform(readings)
        values = np.concatenate([self._history, scaled])
        breaks = [row for row, is_first in enumerate(begins, known) if is_first]
        if self.fitted.record.imputer == "last" and np.isnan(values).any():
            # Filled here, so that the history carries a value from before its own first row.
            mean = self.fitted.scaler.mean.astype(np.float32)
            values = fill_with_last(values, stretch_starts(len(values), breaks), mean)

        kept = values[max(len(values) - self._span, breaks[-1] if breaks else 0) :].copy()
        if len(rows) == 1 and len(kept) == self._span and not np.isnan(kept).any():
            batches: Iterable[Batch] = [self._whole_window(kept)]
        else:
            batches = self._windows(values, breaks, known)

        scores = self._scorer.score(self._outputs(batches))

        self._history, self._stamp = kept, stamp
        self._next_row += len(rows)
        self._compare_precision(readings)
        return scores, begins

    def _whole_window(self, window: NDArray[np.float32]) -> Batch:
        """The usual case of a live stream, at a fraction of the cost of a `WindowSource`."""
        fields = window[None].copy(), np.ones((1, *window.shape), bool), np.array([self._next_row])
        batch = Batch(*map(torch.from_numpy, fields))
        return batch if self._device.type == "cpu" else batch.to(self._device)

    def _windows(
        self, values: NDArray[np.float32], breaks: list[int], known: int
    ) -> Iterator[Batch]:
        fitted, size = self.fitted, self.fitted.method.config.scoring_batch_size
        source = WindowSource(values, breaks, self._span, fitted.record.imputer, fitted.scaler.mean)
        source.move_to(self._device)
        for rows in torch.arange(known, len(values), device=self._device).split(size):
            yield source.batch(rows)._replace(rows=rows + (self._next_row - known))

    def _outputs(self, batches: Iterable[Batch]) -> Outputs:
        chunks = []
        # Not `collect_outputs`: its call of eval() would empty the method's caches for every row.
        with torch.no_grad():
            for batch in batches:
                outputs = self.fitted.method.predict_step(batch).items()
                chunks.append({name: each.numpy(force=True).copy() for name, each in outputs})
        if len(chunks) == 1:
            return chunks[0]
        return {name: np.concatenate([chunk[name] for chunk in chunks]) for name in chunks[0]}

    def _is_jump(self, step: float, row: Row) -> bool:
        usual = self.fitted.record.spelling.usual_step
        if step < 0 and self._first_steps:
            self.notes.recurring(
                "backwards", f"Time goes back at {row.time}. Rows are scored in the order given."
            )
        if len(self._first_steps) < _STEPS_COMPARED:
            self._first_steps.append(step)
            if usual and len(self._first_steps) == _STEPS_COMPARED:
                self._compare_pace(usual)
        return usual is not None and abs(step) > GAP_IN_STEPS * usual

    def _compare_pace(self, usual: float) -> None:
        found = usual_step(np.array(self._first_steps))
        if found and not 0.5 < found / usual < 2:
            unit = " s" if self.fitted.record.spelling.dated else ""
            self.notes.say(
                f"These rows are {found:g}{unit} apart, but the detector learned from rows "
                f"{usual:g}{unit} apart. Resample them, or fit it on rows like these."
            )

    def _compare_precision(self, readings: NDArray[np.float64]) -> None:
        if self._first_readings is None:
            return
        first = self._first_readings = np.concatenate([self._first_readings, readings])
        if len(first) < _READINGS_COMPARED:
            return
        self._first_readings, record = None, self.fitted.record
        decimals = [record.spelling.too_few_decimals.get(name, np.nan) for name in record.sensors]
        if names := np.array(record.sensors)[written_coarsely(first, np.array(decimals))].tolist():
            self.notes.say(
                f"{COARSE_ROWS}: {listing(names)}. Rounding alone may raise alarms. Export more "
                "decimals, or round the training rows alike."
            )
