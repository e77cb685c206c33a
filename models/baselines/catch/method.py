"""CATCH's two levels of optimisation, and its score in time and frequency."""

from collections.abc import Iterable
from typing import Any, ClassVar

import torch
from torch import Tensor

from mtsad.datamodules.batch import Batch
from mtsad.models.baselines.catch.config import CATCHConfig
from mtsad.models.baselines.catch.network import CATCHNetwork, Reconstruction
from mtsad.models.baselines.halving import halving_factor
from mtsad.models.config import Traits
from mtsad.models.layers.keyed_noise import keyed_uniform
from mtsad.models.layers.standardise import Standardise
from mtsad.models.method import Settings, errors
from mtsad.models.trained import SMOKE_TRAINING, TrainedMethod

_MASK_STEPS_PER_EPOCH = 10
_MOST_BATCHES_PER_MASK_STEP = 100

_SHORT: Settings = {
    "window": 96,
    "band": 16,
    "band_stride": 16,
    "width": 32,
    "band_features": 16,
    "feed_forward": 32,
    "layers": 1,
    "heads": 2,
    "head_width": 16,
    "batch_size": 16,
    "learning_rate": 3e-3,
    "mask_rate": 1e-3,
    "epochs": 5,
    "validation_windows": 256,
}


class CATCH(TrainedMethod[CATCHConfig]):
    """The error, in time and frequency, of a window rebuilt from its frequency bands."""

    config_type = CATCHConfig
    loss_is_mean_over_windows = True
    traits = Traits(outputs=("score", "sensor_score", "error", "residual"))
    dataset_settings: ClassVar[dict[str, Settings]] = {
        "msl": {"learning_rate": 5e-4, "mask_rate": 5e-5, "epochs": 5},
        "smd": {
            "batch_size": 64,
            "band": 8,
            "feed_forward": 128,
            "heads": 16,
            "head_width": 32,
            "epochs": 5,
        },
        "psm": {
            "learning_rate": 5e-3,
            "mask_rate": 1e-3,
            "width": 16,
            "band_features": 32,
            "feed_forward": 32,
            "layers": 1,
            "heads": 4,
            "head_width": 32,
            "dropout": 0.3,
            "spectrum_weight": 0.01,
            "mask_weight": 0.05,
            "score_spectrum_weight": 0.5,
            "score_rows": 96,
        },
        "smap": {
            "learning_rate": 5e-3,
            "mask_rate": 0.01,
            "epochs": 10,
            "width": 16,
            "band_features": 128,
            "feed_forward": 32,
            "heads": 4,
            "dropout": 0.4,
            "spectrum_weight": 1.0,
            "mask_weight": 1.0,
            "score_spectrum_weight": 1e-6,
            "score_rows": 4,
        },
        "swat": {
            "window": 2048,
            "band": 256,
            "band_stride": 64,
            "batch_size": 32,
            "spectrum_weight": 0.0,
            "score_spectrum_weight": 0.0,
        },
    }
    budgets: ClassVar[dict[str, Settings]] = {
        "smoke": {**_SHORT, **SMOKE_TRAINING, "window": 8, "band": 4, "band_stride": 2, "width": 8},
        "demo": {**_SHORT, "steps_per_epoch": 80},
        "cpu": {**_SHORT, "steps_per_epoch": 210},
    }

    def build(self) -> None:
        self.automatic_optimization = False
        self.standardise = Standardise(self.sensors)
        self.network = CATCHNetwork(self.sensors, self.config)

    def before_training(self, training: Iterable[Batch]) -> None:
        self.standardise.fit(batch.values[:, -1] for batch in training)

    def configure_optimizers(self) -> Any:
        mask = self.network.mask.weight
        others = [each for each in self.parameters() if each is not mask]
        return [self.adam(others), self.adam([mask], lr=self.config.mask_rate)]

    def learning_rate_factor(self, epoch: int) -> float:
        return halving_factor(epoch)

    def loss(self, batch: Batch) -> Tensor:
        """Outside training it is the squared error alone, which picks the epoch."""
        residual, rebuilt = self._reconstruct(batch)
        return (
            residual.square().mean()
            + self.config.spectrum_weight * rebuilt.spectrum_loss
            + self.config.mask_weight * rebuilt.mask_loss
        )

    def training_step(self, batch: Batch, batch_index: int) -> None:
        """The mask is the outer level: it steps seldom, on the gradients gathered meanwhile."""
        optimizers: Any = self.optimizers()
        loss = self.loss_in_pieces(batch)
        self.manual_backward(loss)
        self.record_loss(loss)
        batches, done = int(self.trainer.num_training_batches), batch_index + 1
        every = min(max(batches // _MASK_STEPS_PER_EPOCH, 1), _MOST_BATCHES_PER_MASK_STEP)
        # Checkpoints hold no gradients, so none may be left at the end of an epoch.
        for optimizer in optimizers if done % every == 0 or done == batches else optimizers[:1]:
            self.configure_gradient_clipping(optimizer)
            optimizer.step()
            optimizer.zero_grad()

    def outputs(self, batch: Batch) -> dict[str, Tensor]:
        residual, _ = self._reconstruct(batch)
        # Of the stretches that hold the last row, only this one needs no later rows.
        spectrum = torch.fft.fft(residual[:, -self.config.score_rows :], dim=1).abs().mean(dim=1)
        sensor_score = residual[:, -1].square() + self.config.score_spectrum_weight * spectrum
        scores = {"score": sensor_score.mean(dim=1), "sensor_score": sensor_score}
        return scores | errors(residual[:, -1] * self.standardise.deviation)

    def _reconstruct(self, batch: Batch) -> tuple[Tensor, Reconstruction]:
        windows = self.standardise(batch.values)
        shape = (self.network.bands, self.sensors, self.sensors)
        if self.training:
            uniform = windows.new_empty(len(windows), *shape).uniform_()
        else:
            uniform = keyed_uniform(self.seed, batch.rows, shape)
        rebuilt: Reconstruction = self.network(windows, uniform)
        return windows - rebuilt.windows, rebuilt
