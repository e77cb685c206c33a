"""A threshold that rises with the scores' trailing upper quartile, so that drift stops alarming."""

from typing import NamedTuple

import numpy as np

from mtsad.scorers.base import Floats

# The median would miss a drift that shows for only part of each day.
TRACKED_QUANTILE = 0.75
_UPDATES_PER_WINDOW = 40


class Tracking(NamedTuple):
    """`level` is the validation scores' quartile, and `window` the rows that a later one spans."""

    level: float
    window: int


class Rise:
    """How far the threshold stands above the fitted one. It depends on earlier rows only."""

    def __init__(self, tracking: Tracking, recent: Floats | None = None, seen: int = 0) -> None:
        self._tracking, self._step = tracking, max(tracking.window // _UPDATES_PER_WINDOW, 1)
        size = tracking.window + self._step
        self.recent = np.full(size, tracking.level) if recent is None else recent.copy()
        self.seen = seen
        self._rise = self._measured()

    def advance(self, scores: Floats) -> Floats:
        rises, done, window = np.empty(len(scores)), 0, self._tracking.window
        while done < len(scores):
            waited = self.seen % self._step
            piece = scores[done : done + self._step - waited]
            rises[done : done + len(piece)] = self._rise
            self.recent[window + waited : window + waited + len(piece)] = piece
            done, self.seen = done + len(piece), self.seen + len(piece)
            if self.seen % self._step == 0:
                self.recent[:window] = self.recent[self._step :].copy()
                self._rise = self._measured()
        return rises

    def _measured(self) -> float:
        window = self._tracking.window
        rank = int(TRACKED_QUANTILE * (window - 1))
        return max(
            float(np.partition(self.recent[:window], rank)[rank]) - self._tracking.level, 0.0
        )
