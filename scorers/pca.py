"""CST-GL's scorer: a sliding median and IQR, then the residual of a PCA (Eqs. 9 and 10)."""

from abc import abstractmethod
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from mtsad.scorers.arrays import read_count, read_state, rowwise_product
from mtsad.scorers.base import Floats, State
from mtsad.scorers.components import ComponentSettings, Spectrum
from mtsad.scorers.normalising import SPREAD_FLOOR, rows_to_fit, zero_hidden
from mtsad.scorers.streaming import ScorerSettings, StreamingScorer, Window, pieces


class SlidingSettings(ScorerSettings):
    """Without a `window`, it is as long as the training and validation rows together."""

    window: Window | None = None


class PcaSettings(ComponentSettings, SlidingSettings):
    pass


class PcaSmapeSettings(SlidingSettings):
    smape: Annotated[float, Field(gt=0, lt=2)] = 0.1


class _SlidingPcaScorer(StreamingScorer):
    settings: SlidingSettings
    uses_training = True

    @property
    def recent_training_rows(self) -> int | None:
        return self.settings.window

    def _fit(self, training: Floats, validation: Floats) -> Floats:
        self._open_window(self.settings.window or max(len(training) + len(validation), 2), training)
        # Validation rows pass through the same sliding window as test rows. The release scales
        # them by their own statistics, which puts the threshold on another scale than the scores.
        normalised = np.concatenate(
            [self._normalise(validation[piece]) for piece in pieces(len(validation))]
        )
        rows = rows_to_fit(normalised)
        filled = zero_hidden(rows)
        self._mean = filled.sum(axis=0) / max(len(rows), 1)
        centred = filled - self._mean
        spectrum = Spectrum.of(centred.T @ centred / max(len(rows), 1))
        self._axes = spectrum.leading_axes(self._count(spectrum, rows), self.fallbacks)
        return self._residual(normalised)

    @abstractmethod
    def _count(self, spectrum: Spectrum, rows: Floats) -> int:
        """How many components the rule asks for."""

    def _parts(self, values: Floats) -> Floats:
        return self._residual(self._normalise(values))

    def _open_window(self, window: int, earlier: Floats) -> None:
        from mtsad.scorers.sliding.quartiles import SlidingQuartiles

        self._quartiles = SlidingQuartiles(window, earlier)

    def _normalise(self, errors: Floats) -> Floats:
        lower, median, upper = self._quartiles.advance(errors)
        return np.ascontiguousarray((errors - median) / (upper - lower + SPREAD_FLOOR))

    def _residual(self, normalised: Floats) -> Floats:
        if not self._axes.size:
            return np.abs(zero_hidden(normalised))
        centred = zero_hidden(normalised) - self._mean
        rebuilt = rowwise_product(rowwise_product(centred, self._axes), self._axes.T)
        residual: Floats = np.abs(centred - rebuilt)
        return residual

    def _state(self) -> dict[str, Any]:
        return {
            "window": self._quartiles.window,
            "errors": self._quartiles.rows(),
            "mean": self._mean,
            "axes": self._axes,
        }

    def _load(self, state: State) -> None:
        self._mean = read_state(state, "mean", self._columns)
        self._axes = read_state(state, "axes", self._columns, None)
        errors = read_state(state, "errors", None, self._columns)
        window = self.settings.window or max(len(errors), 2)
        self._open_window(read_count(state, "window", window, window), errors)


class PcaScorer(_SlidingPcaScorer):
    """The L1 residual of a PCA of errors normalised by a sliding median and IQR (CST-GL)."""

    Settings = PcaSettings
    settings: PcaSettings
    version = 2
    earlier_settings: ClassVar = {1: {"least_residual": 0}}

    def _count(self, spectrum: Spectrum, rows: Floats) -> int:
        return spectrum.wanted_by(self.settings)


class PcaSmapeScorer(_SlidingPcaScorer):
    """As `pca`, with the paper's rule: the fewest components with a validation sMAPE under 10%."""

    Settings = PcaSmapeSettings
    settings: PcaSmapeSettings

    def _count(self, spectrum: Spectrum, rows: Floats) -> int:
        observed, filled = ~np.isnan(rows), zero_hidden(rows)
        coordinates = (filled - self._mean) @ spectrum.axes
        rebuilt = np.tile(self._mean, (len(rows), 1))
        for count in range(1, spectrum.rank):
            rebuilt += np.outer(coordinates[:, count - 1], spectrum.axes[:, count - 1])
            # The floor keeps a zero that is rebuilt as 1e-17 from counting as a 200% error.
            size = np.maximum((np.abs(filled) + np.abs(rebuilt)) / 2, 1e-8)
            if np.mean(np.abs(filled - rebuilt) / size, where=observed) < self.settings.smape:
                return count
        return max(spectrum.rank, 1)
