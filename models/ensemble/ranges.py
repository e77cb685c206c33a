"""Putting dirty sensors on one scale."""

import numpy as np

from mtsad.models.ensemble.arrays import Array, Fitted

# A change of a sensor that never moved counts as this share of a range, whatever its unit.
FIRST_MOVE = 0.1
_ROUNDING = 1e-5
_WILD_SHARE, _WILD_RANGES = 0.001, 10
_FEWEST_RISES = 20
# Squares of scaled values must stay within float32.
_NARROWEST = 1e-10


class Ranges(Fitted):
    """Maps each sensor's usual range to 0 and 1. Hidden cells become NaN.

    A running total is replaced by its steps. A few wild readings do not count as usual.
    """

    def __init__(self) -> None:
        super().__init__("low", "width", "totals", "constants", "rows_differ")

    def fit(self, pairs: Array) -> None:
        """`pairs` is (rows, 2, sensors): each training row below the one before it."""
        steps = pairs[:, 1] - pairs[:, 0]
        rises, falls = (steps > 0).sum(axis=0), (steps < 0).sum(axis=0)
        is_total = (rises >= _FEWEST_RISES) & (falls * 200 <= rises)
        readings = np.where(is_total, np.where(steps >= 0, steps, np.nan), pairs[:, 1])
        low, width = np.array([_usual_range(column) for column in readings.T]).T
        # Steps that are all alike differ by the rounding of the total.
        width = np.where(is_total, np.maximum(width, low), width)
        is_constant = np.asarray(width) <= 0
        self.keep(
            low=low,
            width=np.where(is_constant, 1, np.maximum(width, _NARROWEST)),
            totals=np.flatnonzero(is_total),
            constants=np.flatnonzero(is_constant),
            rows_differ=(steps == 0).all(axis=1).mean() < 0.05 + 1 / len(steps),
        )

    def scaled(self, values: Array, mask: Array) -> Array:
        """Of (batch, time, sensors) windows."""
        values = values if mask.all() else np.where(mask, values, np.nan)
        low, width = self["low"].astype(np.float32), self["width"].astype(np.float32)
        scaled: Array = values - low
        scaled /= width
        if len(totals := self["totals"].astype(int)):
            counts = values[:, :, totals]
            steps = np.diff(counts, axis=1)
            steps = np.concatenate([steps[:, :1], steps], axis=1)
            # A fall is a reset. And once the total is large, float32 no longer shows its steps.
            is_known = (steps >= 0) & (np.spacing(counts) < 0.05 * width[totals])
            scaled[:, :, totals] = np.where(is_known, (steps - low[totals]) / width[totals], np.nan)
        if len(constants := self["constants"].astype(int)):
            moves = scaled[:, :, constants]
            scaled[:, :, constants] = FIRST_MOVE * np.sign(moves) * (np.abs(moves) > _ROUNDING)
        if self["rows_differ"][0]:
            _hide_padding(values, scaled)
        return scaled

    def restored(self, scaled: Array, before: Array) -> Array:
        """Rows in the batch's own scale. `before` holds the rows before them."""
        values: Array = scaled * self["width"] + self["low"]
        totals = self["totals"].astype(int)
        values[:, totals] += before[:, totals]
        return values


def _usual_range(column: Array) -> tuple[float, float]:
    known = np.sort(column[~np.isnan(column)])
    if not len(known):
        return 0.0, 0.0
    spared = min(max(3, int(_WILD_SHARE * len(known))), len(known) // 20)
    low, high = known[spared], known[-1 - spared]
    if high > low:
        reach = _WILD_RANGES * (high - low)
        known = known[(known >= low - reach) & (known <= high + reach)]
    return float(known[0]), float(known[-1] - known[0])


def _hide_padding(values: Array, scaled: Array) -> None:
    """At a start, a window is filled by repeating the first row. That is no calm plant."""
    first, second = values[:, 0], values[:, 1]
    padded = np.flatnonzero(((first == second) | (np.isnan(first) & np.isnan(second))).all(axis=1))
    for window in padded.tolist():
        rows = values[window]
        differs = ((rows != rows[0]) & ~(np.isnan(rows) & np.isnan(rows[0]))).any(axis=1)
        scaled[window, : (differs.argmax() if differs.any() else len(rows)) - 1] = np.nan
