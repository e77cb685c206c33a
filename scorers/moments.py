"""Means and covariances of several parts at once, which take missing cells and can be updated."""

from typing import NamedTuple, Self

import numpy as np

from mtsad.scorers.arrays import read_count, read_state
from mtsad.scorers.base import Floats, State
from mtsad.scorers.normalising import FIT_LIMIT, zero_hidden

VARIANCE_FLOOR = 1e-5
SHRINKAGE = 0.05
# A short training series must not be forgotten at the first fault.
_FEWEST_ROWS = 2000
_WILD_SHARE, _WILD_RANGES = 0.002, 3


class Moments(NamedTuple):
    """mean, deviation: (parts, sensors). covariance, precision: (parts, sensors, sensors).

    The precision is that of the standardised values.
    """

    mean: Floats
    covariance: Floats
    deviation: Floats
    precision: Floats
    rows: int

    @classmethod
    def of(cls, values: Floats) -> Self:
        """Of (rows, parts, sensors) values. A few wild ones are cut down."""
        known = np.maximum((~np.isnan(values)).sum(axis=0), 1)
        ordered, spared = np.sort(values, axis=0), (_WILD_SHARE * known).astype(int)
        low, high = (
            np.take_along_axis(ordered, at[None], 0)[0] for at in (spared, known - 1 - spared)
        )
        reach = np.where(high > low, _WILD_RANGES * (high - low), 1)
        values = np.clip(np.clip(values, low - reach, high + reach), -FIT_LIMIT, FIT_LIMIT)
        mean = zero_hidden(values).sum(axis=0) / known
        products, pairs = _products(values - mean)
        return cls._completed(mean, products / np.maximum(pairs, 1), max(len(values), _FEWEST_ROWS))

    def updated(self, standardised: Floats, memory: int) -> Self:
        """Each entry moves by as many of these rows as have it."""
        rows, moves = min(self.rows + len(standardised), memory), standardised * self.deviation
        products, pairs = _products(moves)
        shift = zero_hidden(moves).sum(axis=0) / rows
        covariance = self.covariance + (products - pairs * self.covariance) / rows
        return self._completed(
            self.mean + shift, covariance - shift[:, None] * shift[:, :, None], rows
        )

    @classmethod
    def _completed(cls, mean: Floats, covariance: Floats, rows: int) -> Self:
        variance = np.maximum(covariance.diagonal(axis1=1, axis2=2), 0)
        deviation, identity = np.sqrt(variance + VARIANCE_FLOOR), np.eye(mean.shape[1])
        correlation = covariance / deviation[:, None] / deviation[:, :, None]
        correlation = correlation * (1 - identity) + identity
        # Pairs measured on different rows need not agree with one another.
        sizes, axes = np.linalg.eigh(correlation)
        shrunk = (1 - SHRINKAGE) * np.maximum(sizes, 0) + SHRINKAGE
        return cls(mean, covariance, deviation, axes / shrunk[:, None] @ axes.mT, rows)

    @classmethod
    def from_state(cls, state: State, sensors: int) -> Self:
        mean = read_state(state, "mean", None, sensors)
        return cls(
            mean,
            read_state(state, "covariance", len(mean), sensors, sensors),
            read_state(state, "deviation", len(mean), sensors),
            read_state(state, "precision", len(mean), sensors, sensors),
            read_count(state, "rows", 1),
        )


def _products(centred: Floats) -> tuple[Floats, Floats]:
    """For each pair of sensors: the sum of its products, and the number of rows that have both."""
    values = np.ascontiguousarray(zero_hidden(centred).transpose(1, 0, 2))
    known = np.ascontiguousarray(~np.isnan(centred).transpose(1, 0, 2), np.float64)
    return values.mT @ values, known.mT @ known
