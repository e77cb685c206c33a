from typing import Any, ClassVar

import torch
from pydantic import PositiveInt
from torch import Tensor

from mtsad.datamodules.batch import Batch
from mtsad.models.baselines.ganf.dag import LearnedDAG
from mtsad.models.config import DropRate, MethodConfig
from mtsad.models.density import (
    RELEASED,
    SHORT_TRAINING,
    SMOKE_DENSITY,
    DensityConfig,
    DensityMethod,
    scoring_windows,
)
from mtsad.models.layers.conditional_flow import ConditionalFlow
from mtsad.models.layers.graph_flow import GraphFlow
from mtsad.models.layers.released_flow import ReleasedFlow
from mtsad.models.method import Settings


class GANFConfig(DensityConfig):
    """The search for a graph takes at most `search_share` of the epochs; the rest refine it.

    The release searches for up to 36 epochs and refines for 30.
    """

    batch_size: PositiveInt = 512
    epochs: PositiveInt = 66
    flow_blocks: PositiveInt = 1
    search_share: DropRate = 0.55
    true_density: bool = True


class GANF(DensityMethod[GANFConfig]):
    """A flow for each sensor, conditioned on its parents in a learned acyclic graph."""

    config_type: ClassVar[type[MethodConfig]] = GANFConfig
    loss_is_mean_over_windows = True
    budgets: ClassVar[dict[str, Settings]] = {
        "smoke": {**SMOKE_DENSITY, **scoring_windows(12)},
        "demo": {
            **SHORT_TRAINING,
            **scoring_windows(16),
            "epochs": 16,
            "steps_per_epoch": 36,
            "validation_windows": 128,
        },
        "cpu": {**SHORT_TRAINING, "epochs": 20, "steps_per_epoch": 65, "validation_windows": 128},
    }
    variants: ClassVar[dict[str, Settings]] = {"released": RELEASED}

    searched_epochs: Tensor
    """How many epochs the search took, or -1 while it goes on."""

    def build(self) -> None:
        super().build()
        config = self.config
        self.dag = LearnedDAG(self.sensors, self_loops=not config.true_density)
        flow = (
            ConditionalFlow(
                config.hidden, config.flow_blocks, config.scale_floor, config.least_tail_power
            )
            if config.true_density
            else ReleasedFlow(config.hidden, config.flow_blocks)
        )
        self.network = GraphFlow(config.hidden, flow, lag=0)
        self.register_buffer("searched_epochs", torch.tensor(-1))

    def loss(self, batch: Batch) -> Tensor:
        return self.validation_loss(batch) + self.dag.penalty()

    def validation_loss(self, batch: Batch) -> Tensor:
        return -self._log_density(batch, first_row=0).mean()

    def outputs(self, batch: Batch) -> dict[str, Tensor]:
        return self.scores(self._log_density(batch, -1 if self.config.true_density else 0))

    def graph(self) -> Tensor:
        graph: Tensor = self.dag().detach()
        return graph

    def configure_optimizers(self) -> Any:
        undecayed = {"params": [self.dag.edges], "weight_decay": 0.0}
        return self.adam([{"params": self.network.parameters()}, undecayed])

    def configure_gradient_clipping(
        self, optimizer: torch.optim.Optimizer, *_: Any, **__: Any
    ) -> None:
        # Clipping the graph's gradient would undo the growth of its penalty.
        unclipped, self.dag.edges.grad = self.dag.edges.grad, None
        super().configure_gradient_clipping(optimizer)
        self.dag.edges.grad = unclipped

    def on_train_batch_end(self, *_: Any) -> None:
        with torch.no_grad():
            self.dag.edges.clamp_(0, 1)

    def on_train_epoch_start(self) -> None:
        super().on_train_epoch_start()
        if self.searched_epochs >= 0:
            return
        epoch, config = self.current_epoch, self.config
        for optimizer in self.trainer.optimizers:
            optimizer.state.clear()  # Adam's moments belong to the last epoch's penalty.
        if (epoch > 0 and self.dag.tighten()) or epoch >= int(config.search_share * config.epochs):
            self.searched_epochs.fill_(epoch)
            if config.true_density:
                self.dag.forbid_cycles()

    def first_keepable_epoch(self) -> int:
        """Only epochs after the search compete: cycles let sensors give each other away."""
        return int(self.searched_epochs) if self.searched_epochs >= 0 else self.config.epochs

    def _log_density(self, batch: Batch, first_row: int) -> Tensor:
        windows = self.standardise(batch.values)
        log_density: Tensor = self.network(
            windows, self.dequantise(windows[:, first_row:]), self.dag()
        )
        return log_density
