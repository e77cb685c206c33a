"""All that a detector is, and where its stream stands."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mtsad.benchmark.detector.running.norms import Norms
from mtsad.benchmark.detector.running.record import Record
from mtsad.datamodules.scaling import Scaler
from mtsad.datamodules.tables.states import States
from mtsad.models.method import Method
from mtsad.scorers import create_scorer
from mtsad.scorers.base import State


@dataclass(frozen=True, eq=False)
class Position:
    """Where a stream stands.

    history:  the last scaled rows of the current stretch.
    next_row: counted from the first training row, since noise in scoring is keyed by it.
    stamp:    the last time in seconds, under each order of day and month that it allows.
    answered: rows since the stream began, unreadable ones included.
    events:   how many have opened.
    alarm_arrays, alarm_facts: what the alarms and events need to go on.
    groups:   the places of named machines or runs, the most recently seen last.
    """

    scorer: State
    history: NDArray[np.float32]
    next_row: int
    states: States = field(default_factory=dict)
    stamp: dict[str, float] | None = None
    answered: int = 0
    events: int = 0
    alarm_arrays: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    alarm_facts: dict[str, Any] = field(default_factory=dict)
    groups: dict[str, "Position"] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Fitted:
    """Scoring changes none of it."""

    record: Record
    method: Method[Any]
    scaler: Scaler
    start: Position
    norms: Norms | None = None

    @property
    def settling_rows(self) -> int:
        """Rows after a start whose scores depend on the padding of a window."""
        return settling_rows(self.method, self.record.scorer)


def settling_rows(method: Method[Any], scorer: str) -> int:
    smoothing = getattr(create_scorer(scorer).settings, "smoothing", 1)
    return method.warm_up + smoothing - 1 if method.warm_up else 0
