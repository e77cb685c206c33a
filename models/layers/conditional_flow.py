"""A density for one value, given features that have not seen it."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from mtsad.models.layers.gaussian import normal_log_density
from mtsad.models.layers.precision import unrounded


class ConditionalFlow(nn.Module):
    """A normalising flow on a scalar: an increasing map to N(0, 1) that the condition sets.

    Each block shifts and scales, then thickens the tails with a sinh-arcsinh map:

        u <- (u - m) / s,    u <- sinh(d asinh(u)) / d,    least_tail_power <= d <= 1

    With d = 1 the blocks compose to a Gaussian. The second map's slope is at most 1, and the
    product of the scales is at least `scale_floor`, so the density is bounded even for a value
    that never changes.

    values (...), condition (..., features) -> log-density (...)
    """

    def __init__(
        self, features: int, blocks: int, scale_floor: float, least_tail_power: float = 0.01
    ) -> None:
        super().__init__()
        self.least_tail_power = least_tail_power
        self.block_floor = scale_floor ** (1 / blocks)
        self.conditioner = nn.Sequential(
            nn.Linear(features, features),
            nn.ReLU(inplace=True),
            nn.Linear(features, features),
            nn.ReLU(inplace=True),
        )
        self.head = nn.Linear(features, 3 * blocks)

    def coefficients(self, condition: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """m, s and d, each (blocks, ...)."""
        hidden = self.conditioner(condition.flatten(end_dim=-2))
        raw = exact_head(hidden, self.head.weight, self.head.bias)
        shift, scale, power = raw.view(3, -1, *condition.shape[:-1])
        least = self.least_tail_power
        return (
            shift,
            self.block_floor + functional.softplus(scale),
            least + (1 - least) * power.sigmoid(),
        )

    def forward(self, values: Tensor, condition: Tensor, base_mean: Tensor | float = 0.0) -> Tensor:
        log_slope: Tensor | float = 0.0
        for shift, scale, power in zip(*self.coefficients(condition), strict=True):
            scaled = (values - shift) / scale
            bent = torch.sinh(power * torch.asinh(scaled))
            values = bent / power
            squared_slope = (1 + bent.square()) / ((1 + scaled.square()) * scale.square())
            log_slope = log_slope + squared_slope.log() / 2
        return normal_log_density(values - base_mean) + log_slope


def exact_head(hidden: Tensor, weight: Tensor, bias: Tensor) -> Tensor:
    """A linear layer from (rows, features) to (outputs, rows) that autocast leaves alone.

    In bfloat16 the rounding of a shift would be as large as the smallest scale.
    """
    with unrounded(hidden):
        return torch.addmm(bias[:, None], weight, hidden.to(weight.dtype).T)
