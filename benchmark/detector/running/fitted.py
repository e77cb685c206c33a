"""All that a detector is, and where its stream stands."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mtsad.benchmark.detector.running.record import Record
from mtsad.datamodules.scaling import Scaler
from mtsad.datamodules.tables.states import States
from mtsad.models.method import Method
from mtsad.scorers.base import State


@dataclass(frozen=True, eq=False)
class Position:
    """Where a stream stands.

    history:  the last scaled rows of the current stretch.
    next_row: counted from the first training row, since noise in scoring is keyed by it.
    stamp:    the last time in seconds, under each order of day and month that it allows.
    answered: rows since the stream began, unreadable ones included.
    groups:   the places of named machines or runs, the most recently seen last.
    """

    scorer: State
    history: NDArray[np.float32]
    next_row: int
    states: States = field(default_factory=dict)
    stamp: dict[str, float] | None = None
    answered: int = 0
    groups: dict[str, "Position"] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Fitted:
    """Scoring changes none of it."""

    record: Record
    method: Method[Any]
    scaler: Scaler
    start: Position
