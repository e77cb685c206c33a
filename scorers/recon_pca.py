"""GST-Pro's ReconPCA: probabilistic PCA, which rebuilds a row from its observed cells alone."""

from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from mtsad.scorers.arrays import read_state, rowwise_product
from mtsad.scorers.base import Floats, State
from mtsad.scorers.components import ComponentSettings, Spectrum
from mtsad.scorers.normalising import NormalisedScorer, rows_to_fit, zero_hidden

# As a share of the largest variance; it keeps the posterior solvable with few observed cells.
MIN_NOISE = 1e-10


class ReconPcaScorer(NormalisedScorer):
    """The mean residual of a probabilistic PCA of the observed normalised errors (ReconPCA).

    The fit is Tipping and Bishop's closed form, on the covariance of each pair of sensors over
    the rows where both were observed.
    """

    Settings = ComponentSettings
    settings: ComponentSettings
    version = 2
    earlier_settings: ClassVar = {1: {"least_residual": 0}}

    def _fit_normalised(self, validation: Floats) -> None:
        rows = rows_to_fit(validation)
        observed = (~np.isnan(rows)).astype(np.float64)
        self._mean = zero_hidden(rows).sum(axis=0) / np.maximum(observed.sum(axis=0), 1)
        centred = zero_hidden(rows - self._mean)
        spectrum = Spectrum.of(centred.T @ centred / np.maximum(observed.T @ observed, 1))
        axes = spectrum.leading_axes(spectrum.wanted_by(self.settings), self.fallbacks)
        kept, dropped = np.split(spectrum.variances, [axes.shape[1]])
        self._noise = float(max(dropped.mean(), MIN_NOISE * spectrum.variances[0]))
        self._loadings = axes * np.sqrt(np.maximum(kept - self._noise, 0.0))

    def _normalised_parts(self, normalised: Floats) -> Floats:
        observed = ~np.isnan(normalised)
        residual = zero_hidden(normalised - self._mean)
        if self._loadings.size:
            residual -= rowwise_product(self._latent(residual, observed), self._loadings.T)
        cells = np.maximum(observed.sum(axis=1, keepdims=True), 1)
        parts: Floats = np.where(observed, np.abs(residual), 0.0) / cells
        return parts

    def _latent(self, centred: Floats, observed: NDArray[np.bool_]) -> Floats:
        """The posterior mean (W'W + noise I)^-1 W'x, with W cut to each row's observed sensors."""
        loadings = self._loadings
        projected = rowwise_product(centred, loadings)
        # The loadings are orthogonal, so a complete row needs no solve.
        latent: Floats = projected / ((loadings**2).sum(axis=0) + self._noise)
        ridge = self._noise * np.eye(loadings.shape[1])
        for row in np.flatnonzero(~observed.all(axis=1)):
            seen = loadings[observed[row]]
            latent[row] = np.linalg.solve(seen.T @ seen + ridge, projected[row])
        return latent

    def _state(self) -> dict[str, Any]:
        fitted = {"mean": self._mean, "loadings": self._loadings, "noise": self._noise}
        return super()._state() | fitted

    def _load(self, state: State) -> None:
        super()._load(state)
        self._mean = read_state(state, "mean", self._columns)
        self._loadings = read_state(state, "loadings", self._columns, None)
        self._noise = float(read_state(state, "noise", 1)[0])
