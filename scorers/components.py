"""Principal axes of normalised errors, and how many of them to keep."""

from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field, NonNegativeInt

from mtsad.scorers.base import Floats
from mtsad.scorers.streaming import ScorerSettings

# In squared IQRs. The errors on a constant column have less, since every IQR is raised by a floor.
_MOVING_VARIANCE = 0.1
# How many times larger a lone error must be left in its own sensor than in any other.
_BLAME_MARGIN = 1.5


class ComponentSettings(ScorerSettings):
    """A fixed count of `components`, or else the fewest that explain `variance`.

    Where the latter leave fewer than `least_residual` directions that move, they are cut down
    until a lone error in any sensor stays in the residual, and is largest there.
    """

    components: NonNegativeInt | None = None
    variance: Annotated[float, Field(gt=0, lt=1)] = 0.9
    least_residual: NonNegativeInt = 8


class Spectrum(NamedTuple):
    """variances: (sensors,), largest first; axes: (sensors, sensors), one in each column."""

    variances: Floats
    axes: Floats

    @classmethod
    def of(cls, covariance: Floats) -> "Spectrum":
        variances, axes = np.linalg.eigh(covariance)
        # Anything smaller is rounding error, which must not count towards the rank.
        noise = max(variances[-1] * len(variances) * 1e-14, 1e-12)
        return cls(np.where(variances > noise, variances, 0.0)[::-1], axes[:, ::-1])

    @property
    def rank(self) -> int:
        return int(np.count_nonzero(self.variances))

    def wanted_by(self, settings: ComponentSettings) -> int:
        if settings.components is not None:
            return settings.components
        explained = np.cumsum(self.variances)
        count = int(np.searchsorted(explained, settings.variance * explained[-1])) + 1
        moving_directions_left = np.sum(self.variances[count:] > _MOVING_VARIANCE)
        if self.rank < 2 or moving_directions_left >= settings.least_residual:
            return count
        return self._most_that_hide_nothing(count)

    def _most_that_hide_nothing(self, at_most: int) -> int:
        most, left = 0, np.eye(len(self.axes))
        for count, axis in enumerate(self.axes.T[:at_most], 1):
            left -= np.outer(axis, axis)
            elsewhere = np.abs(left - np.diag(left.diagonal())).max(axis=0)
            if (left.diagonal() > _BLAME_MARGIN * elsewhere + 1e-6).all():
                most = count
        return most

    def leading_axes(self, wanted: int, fallbacks: list[str]) -> Floats:
        """Fewer axes than the rank, or validation rows would have no residual to score."""
        kept = min(wanted, max(self.rank - 1, 0))
        if kept < wanted:
            fallbacks.append(
                f"The validation errors have rank {self.rank}, "
                f"so the number of components is {kept}, not {wanted}."
            )
        return np.ascontiguousarray(self.axes[:, :kept])
