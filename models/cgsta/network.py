"""Dynamic layered graph construction (DLGC) and the density head."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from mtsad.models.cgsta.config import CGSTAConfig
from mtsad.models.cgsta.hierarchy import Hierarchy, group_means
from mtsad.models.layers.attention_graph import AttentionGraph
from mtsad.models.layers.conditional_flow import ConditionalFlow
from mtsad.models.layers.dropout import Dropout
from mtsad.models.layers.scoring_cache import ScoringCache
from mtsad.models.layers.sensor_lstm import SensorLSTM
from mtsad.models.layers.stepwise_gcn import StepwiseGCNConv, gather_neighbours


class Scale(NamedTuple):
    """One scale's representation H.

    The sensors of a region or cluster read the same neighbours, so they share their features and
    those are computed once: H = membership @ features.

    features:   (batch, groups, time, hidden)
    membership: (sensors, groups), or None where each sensor is its own group
    """

    features: Tensor
    membership: Tensor | None

    def per_sensor(self, steps: slice) -> Tensor:
        features = self.features[:, :, steps]
        if self.membership is None:
            return features
        return gather_neighbours(features, self.membership)

    def pooled(self) -> Tensor:
        """The (batch, hidden) mean of H over sensors and time (Eq. 11)."""
        _, groups, steps, _ = self.features.shape
        # Unlike a mean, a sum passes its gradient back without writing it out in full.
        totals = self.features.sum(dim=2)
        if self.membership is None:
            return totals.sum(dim=1) / (groups * steps)
        return (totals * self.membership.mean(dim=0)[:, None]).sum(dim=1) / steps


def pool(scales: list[Scale]) -> Tensor:
    """The (batch, scales, hidden) embeddings that CDS contrasts."""
    return torch.stack([scale.pooled() for scale in scales], dim=1)


class CGSTANetwork(nn.Module):
    def __init__(self, sensors: int, config: CGSTAConfig) -> None:
        super().__init__()
        hidden, scales = config.hidden, 3 if config.hierarchy else 1
        self.graph_rows = config.graph_rows
        self.attention = AttentionGraph(config.graph_rows)
        self.graph_dropout = Dropout(config.graph_dropout)
        self.hierarchy = (
            Hierarchy(sensors, hidden, config.regions, config.clusters)
            if config.hierarchy
            else None
        )
        self.cache = ScoringCache()
        self.encoder = SensorLSTM(hidden)
        self.convolutions = nn.ModuleList(StepwiseGCNConv(hidden, hidden) for _ in range(scales))
        self.fusion = nn.Linear((scales + 1) * hidden, hidden)
        self.flow = ConditionalFlow(
            hidden, config.flow_blocks, config.scale_floor, config.least_tail_power
        )

    def memberships(self) -> tuple[Tensor, ...]:
        return () if self.hierarchy is None else self.cache.get(self.hierarchy)

    def local_graph(self, windows: Tensor) -> Tensor:
        graph: Tensor = self.attention(windows[:, : self.graph_rows])
        return graph

    def convolve(
        self, states: Tensor, local_graph: Tensor, memberships: tuple[Tensor, ...]
    ) -> list[Scale]:
        """The local, regional and global representations of (batch, sensors, time, hidden)."""
        graphs = [self.graph_dropout(local_graph), *map(group_means, memberships)]
        parts = zip(self.convolutions, graphs, (None, *memberships), strict=True)
        return [Scale(convolve(states, graph), members) for convolve, graph, members in parts]

    def condition(self, states: Tensor, scales: list[Scale], steps: slice) -> Tensor:
        """The scales' and the temporal features at these steps, fused."""
        features = [*(scale.per_sensor(steps) for scale in scales), states[:, :, steps]]
        fused: Tensor = self.fusion(torch.cat(features, dim=-1))
        return fused

    def forward(self, windows: Tensor) -> tuple[Tensor, Tensor]:
        """The (batch, sensors) log-density of each window's last row, and its local graph."""
        graph = self.local_graph(windows)
        state = self.encoder(windows[:, :-1], last=1)
        scales = self.convolve(state, graph, self.memberships())
        return self.flow(windows[:, -1], self.condition(state, scales, slice(None))[:, :, 0]), graph
