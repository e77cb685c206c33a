"""DVGCRN's joint loss and score."""

import math
from collections.abc import Iterable
from typing import ClassVar

from torch import Tensor

from mtsad.datamodules.batch import Batch
from mtsad.models.baselines.dvgcrn.config import DVGCRNConfig
from mtsad.models.baselines.dvgcrn.network import DVGCRNNetwork, adjacency
from mtsad.models.config import Traits
from mtsad.models.layers.dequantise import Dequantise
from mtsad.models.layers.unit_range import UnitRange
from mtsad.models.method import Settings
from mtsad.models.trained import SMOKE_TRAINING, TrainedMethod

_SHORT: Settings = {"batch_size": 64, "learning_rate": 5e-3, "validation_windows": 512}


def divergence_weight(epoch: int) -> float:
    """The release's warm-up, from 0 in the first epoch to 1 in the twelfth."""
    weight = 0.0
    for finished in range(epoch):
        weight = (weight + 0.01) * math.exp(0.05 * finished)
        if weight >= 1:
            return 1.0
    return weight


class DVGCRN(TrainedMethod[DVGCRNConfig]):
    """A row's negative log-likelihood and forecast error under a deep graph recurrent VAE."""

    config_type = DVGCRNConfig
    loss_is_mean_over_windows = True
    traits = Traits(outputs=("score", "sensor_score"))
    budgets: ClassVar[dict[str, Settings]] = {
        "smoke": {
            **SMOKE_TRAINING,
            "window": 5,
            "latents": (4, 3),
            "states": (5, 4),
            "embedding": 8,
        },
        "demo": {**_SHORT, "window": 5, "embedding": 64, "epochs": 16, "steps_per_epoch": 35},
        "cpu": {**_SHORT, "window": 6, "epochs": 25, "steps_per_epoch": 90},
    }

    def build(self) -> None:
        self.unit_range = UnitRange(self.sensors)
        self.dequantise = Dequantise(self.config.noise)
        self.network = DVGCRNNetwork(self.sensors, self.config)

    def before_training(self, training: Iterable[Batch]) -> None:
        self.unit_range.fit(batch.values for batch in training)

    def loss(self, batch: Batch) -> Tensor:
        return self._bound(batch, divergence_weight(self.current_epoch))

    def validation_loss(self, batch: Batch) -> Tensor:
        return self._bound(batch, 1.0)

    def outputs(self, batch: Batch) -> dict[str, Tensor]:
        sensor_score = self._costs(batch)[0][:, -1] / (1 + self.config.forecast_weight)
        return {"score": sensor_score.sum(dim=1), "sensor_score": sensor_score}

    def graph(self) -> Tensor:
        lower, upper = (self.network.get_parameter(f"embeddings.{level}.mean") for level in (0, 1))
        return adjacency(lower, upper)[: self.sensors, : self.sensors].detach()

    def embeddings(self) -> Tensor:
        return self.network.get_parameter("embeddings.0.mean").detach()

    def _bound(self, batch: Batch, weight: float) -> Tensor:
        costs, divergence = self._costs(batch)
        return (costs.sum(dim=2) + weight * divergence).mean()

    def _costs(self, batch: Batch) -> tuple[Tensor, Tensor]:
        """Each cell's surprise plus its weighted forecast error, and each row's divergence."""
        windows = self.dequantise(2 * self.unit_range(batch.values) - 1)
        surprise, forecast, divergence = self.network(windows)
        return surprise + self.config.forecast_weight * (forecast - windows).square(), divergence
