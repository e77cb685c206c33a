"""A method's parameters and buffers as safetensors, which load without unpickling."""

from typing import Any

from safetensors.torch import load, save
from torch import nn

from mtsad.models.method import Method

FORMAT_VERSION = 1


def dump_weights(method: nn.Module) -> bytes:
    # Cloned because safetensors refuses tensors that share memory, as tied weights do.
    tensors = {name: each.cpu().contiguous().clone() for name, each in method.state_dict().items()}
    return save(tensors, metadata={"format_version": str(FORMAT_VERSION)})


def load_weights(method: Method[Any], content: bytes) -> None:
    method.load_state_dict(load(content))
    method.eval()
