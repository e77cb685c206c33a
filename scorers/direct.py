"""The scorer for methods that score rows themselves."""

from typing import Any

import numpy as np

from mtsad.scorers.arrays import read_output
from mtsad.scorers.base import Floats, Outputs, Scores, State
from mtsad.scorers.errors import ScorerError
from mtsad.scorers.streaming import StreamingScorer


class DirectScorer(StreamingScorer):
    """The method's own score."""

    needs = "score"

    def _read(self, outputs: Outputs) -> Floats:
        row = read_output(outputs, "score", ndim=1)
        if "sensor_score" not in outputs:
            return row[:, None]
        per_sensor = read_output(outputs, "sensor_score", masked=True)
        if len(per_sensor) != len(row):
            raise ScorerError(
                f"The outputs 'score' {row.shape} and 'sensor_score' {per_sensor.shape} "
                "must have the same number of rows."
            )
        return np.concatenate([row[:, None], np.where(np.isnan(per_sensor), 0.0, per_sensor)], 1)

    def _fit(self, training: Floats, validation: Floats) -> Floats:
        return validation

    def _parts(self, values: Floats) -> Floats:
        return values

    def _combine(self, parts: Floats) -> Scores:
        return Scores(parts[:, 0].copy(), parts[:, 1:].copy() if parts.shape[1] > 1 else None)

    def _state(self) -> dict[str, Any]:
        return {}

    def _load(self, state: State) -> None:
        """Nothing is fitted."""
