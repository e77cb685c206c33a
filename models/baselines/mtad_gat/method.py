"""MTAD-GAT's joint loss and score."""

from collections.abc import Iterable
from typing import ClassVar

import torch
from torch import Tensor
from torch.nn import functional

from mtsad.datamodules.batch import Batch
from mtsad.models.baselines.mtad_gat.cleaning import SpikeCleaner
from mtsad.models.baselines.mtad_gat.config import MTADGATConfig
from mtsad.models.baselines.mtad_gat.network import MTADGATNetwork
from mtsad.models.config import Traits
from mtsad.models.layers.gaussian import gaussian_surprise
from mtsad.models.layers.row_store import stack_rows
from mtsad.models.layers.unit_range import UnitRange
from mtsad.models.method import Settings, errors
from mtsad.models.trained import SMOKE_TRAINING, TrainedMethod


class MTADGAT(TrainedMethod[MTADGATConfig]):
    """Forecasts and reconstructs from graph attention over sensors and over time."""

    config_type = MTADGATConfig
    traits = Traits(outputs=("score", "sensor_score", "error", "residual"))
    dataset_settings: ClassVar[dict[str, Settings]] = {
        "swat/one-class": {"window": 5},
        "wadi/one-class": {"window": 5},
        "smap": {"first_sensor_only": True},
        "msl": {"first_sensor_only": True},
    }
    budgets: ClassVar[dict[str, Settings]] = {
        "smoke": {**SMOKE_TRAINING, "window": 5, "hidden": 8},
        # Dropout raised the validation loss of so short a fit.
        "demo": {
            "window": 5,
            "hidden": 64,
            "batch_size": 32,
            "epochs": 8,
            "steps_per_epoch": 100,
            "validation_windows": 256,
            "learning_rate": 0.003,
            "dropout": 0.0,
        },
        "cpu": {
            "window": 5,
            "batch_size": 32,
            "epochs": 13,
            "steps_per_epoch": 200,
            "validation_windows": 512,
            "learning_rate": 0.002,
            "dropout": 0.0,
        },
    }
    variants: ClassVar[dict[str, Settings]] = {
        "ml4its": {
            "clean_training_rows": False,
            "attention": "gatv2",
            "variational": False,
            "reconstruction_weight": 1.0,
        }
    }

    @property
    def span(self) -> int:
        return self.config.window + 1

    def build(self) -> None:
        self.targets = 1 if self.config.first_sensor_only else self.sensors
        self.unit_range = UnitRange(self.sensors)
        self.network = MTADGATNetwork(self.sensors, self.targets, self.config)
        self._cleaner: SpikeCleaner | None = None

    def before_training(self, training: Iterable[Batch]) -> None:
        newest = -self.config.stride
        rows = stack_rows(batch.values[:, newest:].flatten(0, 1) for batch in training)
        self.unit_range.fit([rows])
        self.network.start_from(self.unit_range(rows.mean(dim=0))[: self.targets])

    def on_train_start(self) -> None:
        super().on_train_start()
        # As large as the data, so it is made again on resuming rather than saved.
        if self.config.clean_training_rows:
            training = self.on_device(self.trainer.train_dataloader)
            self._cleaner = SpikeCleaner(training, self.config.stride)

    def training_step(self, batch: Batch, batch_index: int) -> Tensor | None:
        return super().training_step(self._cleaner(batch) if self._cleaner else batch, batch_index)

    def on_train_end(self) -> None:
        self._cleaner = None
        super().on_train_end()

    def loss(self, batch: Batch) -> Tensor:
        """The forecast's RMSE, plus the negative ELBO per cell or the reconstruction's RMSE."""
        values = self.unit_range(batch.values)
        window, following = values[:, :-1, : self.targets], values[:, -1, : self.targets]
        state = self.network.encoder(values[:, :-1])
        forecast_loss = _rmse(self.network.forecaster(state), following)
        mean, deviation, divergence = self.network.decoder(state)
        if deviation is None:
            return forecast_loss + _rmse(mean, window)
        surprise = gaussian_surprise(window, mean, deviation).mean()
        loss: Tensor = forecast_loss + surprise + divergence.mean() / window[0].numel()
        return loss

    def outputs(self, batch: Batch) -> dict[str, Tensor]:
        """A row is forecast from the window before it, and rebuilt from the one it ends."""
        values, network = self.unit_range(batch.values), self.network
        row, weight = values[:, -1, : self.targets], self.config.reconstruction_weight
        residual = row - network.forecaster(network.encoder(values[:, :-1]))
        error = residual.abs()
        mean, deviation, _ = network.decoder(network.encoder(values[:, 1:]))
        miss = (mean[:, -1] - row).abs()
        if deviation is None:
            parts = (error + weight * miss) / self.targets
        else:
            # The density as a share of its peak, so that it lies in [0, 1] like a probability.
            improbability = -torch.expm1(-(miss / deviation[:, -1]).square() / 2)
            parts = (error.square() + weight * improbability) / (1 + weight)
        unscored = (0, self.sensors - self.targets)
        return {
            "score": parts.sum(dim=1),
            "sensor_score": functional.pad(parts, unscored),
            **errors(functional.pad(residual, unscored) * self.unit_range.extent),
        }


def _rmse(estimate: Tensor, values: Tensor) -> Tensor:
    # Unlike a square root of the mean, the norm has a gradient at 0.
    rmse: Tensor = torch.linalg.vector_norm(estimate - values) / values.numel() ** 0.5
    return rmse
