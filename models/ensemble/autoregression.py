"""A ridge regression of each row on those before it, which knows what it has not seen."""

import numpy as np

from mtsad.models.ensemble.arrays import Array, Fitted, known_mean, known_variance

LAGS = 5
# The second residual is the mean of this many.
LASTING_ROWS = 6
SPAN = LAGS + LASTING_ROWS
_VARIANCE_FLOOR = 1e-5
_WILD = 10

# Of the last SPAN rows: the last LAGS + 1, and the mean of LASTING_ROWS such frames.
_SHIFTS = np.stack([np.eye(LAGS + 1, SPAN, shift) for shift in range(LASTING_ROWS)])
_FRAMES = np.concatenate([_SHIFTS[-1], _SHIFTS.mean(axis=0)])


class Autoregression(Fitted):
    def __init__(self) -> None:
        super().__init__("mean", "variance", "persistence", "to_residual", "offset", "noise")

    def fit(self, windows: Array, penalty: float) -> None:
        """Of (rows, SPAN, sensors) scaled windows."""
        windows = np.where(np.abs(windows) > _WILD + 1, np.nan, windows)
        mean, variance = known_mean(windows[:, -1]), known_variance(windows[:, -1])
        change = known_mean((windows[:, -1] - windows[:, -2]) ** 2)
        persistence = np.clip(1 - change / (2 * variance + 1e-12), 0, 0.9999)
        self.keep(mean=mean, variance=variance, persistence=persistence)
        sensors, frames = windows.shape[2], self._frames(self._filled(windows)[0])
        rows = frames[:, 0].reshape(len(frames), -1)
        centre = rows.mean(axis=0)
        scatter = (rows - centre).T @ (rows - centre)
        penalised = scatter[:-sensors, :-sensors] + penalty * np.eye(LAGS * sensors)
        weights = np.linalg.solve(penalised, scatter[:-sensors, -sensors:])
        to_residual = np.concatenate([-weights, np.eye(sensors)])
        self.keep(to_residual=to_residual, offset=centre @ to_residual)
        self.keep(noise=self._residuals(frames).var(axis=0) + _VARIANCE_FLOOR)

    def read(self, windows: Array) -> tuple[Array, Array]:
        """The forecast, and (batch, 2, sensors) residuals: the last row's and the lasting one.

        A residual is shrunk by as much as hidden cells could explain it.
        """
        filled, doubt = self._filled(windows)
        residuals = self._residuals(self._frames(filled))
        forecast = filled[:, -1] - residuals[:, 0]
        if doubt is not None:
            sensors, noise = windows.shape[2], self["noise"]
            effects = self["to_residual"].reshape(LAGS + 1, sensors, sensors)
            frames, unknown = self._frames(doubt), np.zeros(residuals.shape)
            for sensor in np.flatnonzero(doubt.any(axis=(0, 1))):
                unknown += (frames[..., sensor] @ effects[:, sensor]) ** 2
            residuals *= np.sqrt(noise / (noise + unknown))
        return forecast, residuals

    @staticmethod
    def _frames(rows: Array) -> Array:
        return np.asarray(_FRAMES @ rows).reshape(len(rows), 2, LAGS + 1, -1)

    def _residuals(self, frames: Array) -> Array:
        flat = frames.reshape(2 * len(frames), -1)
        return np.asarray(flat @ self["to_residual"] - self["offset"]).reshape(len(frames), 2, -1)

    def _filled(self, windows: Array) -> tuple[Array, Array | None]:
        """The last rows, and the deviation of what is filled in: the last value, fading out."""
        tail = windows[:, -SPAN:].astype(np.float64)
        if not np.isnan(tail).any():
            return tail, None
        steps = np.arange(windows.shape[1], dtype=np.int32)[:, None]
        seen_at = np.maximum.accumulate(np.where(np.isnan(windows), -1, steps), axis=1)[:, -SPAN:]
        held = np.take_along_axis(windows, np.maximum(seen_at, 0), axis=1) - self["mean"]
        weight = np.where(seen_at < 0, 0, self["persistence"] ** (steps[-SPAN:] - seen_at))
        filled = np.where(np.isnan(tail), self["mean"] + weight * np.nan_to_num(held), tail)
        return filled, np.sqrt(self["variance"] * (1 - weight**2))
