"""A base for methods in a process that will only score, which then need not import Lightning.

That import takes twice as long as torch's, and longer than scoring a small file.
"""

import sys
from typing import Any

import torch
from torch import Tensor, nn

is_chosen = False


def choose() -> None:
    """For a process of our own: no method can be trained in it afterwards."""
    global is_chosen
    is_chosen = "lightning" not in sys.modules


class ScoringOnly(nn.Module):
    """What built-in methods use of a LightningModule while they are built and score."""

    device: torch.device = torch.device("cpu")

    def _set_hparams(self, hparams: Any) -> None:
        """They only go into checkpoints."""

    def _apply(self, fn: Any, recurse: bool = True) -> Any:
        moved: Tensor = fn(torch.empty(0, device=self.device))
        self.device = moved.device
        return super()._apply(fn, recurse)  # type: ignore[no-untyped-call]
