"""Which device each worker gets."""

import os

import torch

from mtsad.benchmark.errors import UsageError


def wants_gpu(device: str) -> bool:
    return device.startswith("cuda") or (device == "auto" and torch.cuda.device_count() > 0)


def worker_devices(device: str, workers: int | None, workers_per_gpu: int = 1) -> list[str]:
    """A device for each worker: the GPUs in turn, or else one worker for each core."""
    if not wants_gpu(device):
        return ["cpu"] * (workers or _usable_cores())
    gpus = [f"cuda:{index}" for index in range(torch.cuda.device_count())]
    if not gpus or (":" in device and device not in gpus):
        raise UsageError(
            f"--device {device} is not available: PyTorch sees {len(gpus)} GPUs. Use --device cpu."
        )
    gpus = [device] if ":" in device else gpus
    return [gpus[turn % len(gpus)] for turn in range(workers or len(gpus) * workers_per_gpu)]


def chosen_device(device: str) -> str:
    if device not in ("auto", "cpu") and not device.startswith("cuda"):
        raise UsageError(f"There is no device {device!r}. Use auto, cpu, cuda or cuda:N.")
    return worker_devices(device, workers=1)[0]


def _usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
