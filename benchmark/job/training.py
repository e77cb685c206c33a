"""Training one method on one split."""

import logging
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import torch
from lightning import Callback, Trainer
from lightning.fabric.plugins.environments.lightning import LightningEnvironment
from lightning.fabric.utilities.warnings import PossibleUserWarning
from lightning.pytorch.callbacks import Checkpoint
from lightning.pytorch.loggers import Logger

from mtsad.datamodules.module import WindowDataModule
from mtsad.models.method import Method
from mtsad.models.specs import ResolvedMethod
from mtsad.models.trained import TrainedMethod

_LIGHTNING_PRECISION: dict[str, Any] = {"32": "32-true", "bf16": "bf16-mixed"}


def build_method(resolved: ResolvedMethod, data: WindowDataModule) -> Method[Any]:
    """Build the method for the data's sensors, and set the data's windows for it."""
    method = resolved.create(len(data.series.sensors), data.seed)
    data.set_windows(**method.loader_settings())
    return method


def train(
    method: Method[Any],
    data: WindowDataModule,
    *,
    device: str = "cpu",
    precision: str = "32",
    callbacks: Sequence[Callback] = (),
    logger: Logger | None = None,
    resume_from: Path | None = None,
) -> int:
    """Fit the method and leave it on the device in eval mode. Returns the optimiser steps taken."""
    place = torch.device(device)
    steps = 0
    if isinstance(method, TrainedMethod):
        method.finishes_checkpoints = False
        with method.randomness(place), quiet_lightning():
            trainer = Trainer(
                **method.trainer_settings(),
                accelerator=place.type,
                devices=[place.index or 0] if place.type == "cuda" else 1,
                precision=_LIGHTNING_PRECISION[precision],
                callbacks=list(callbacks),
                logger=logger or False,
                # Under SLURM, Lightning would take the tasks of an array for one distributed fit.
                plugins=[LightningEnvironment()],
                enable_checkpointing=any(isinstance(each, Checkpoint) for each in callbacks),
                enable_model_summary=False,
                enable_progress_bar=False,
            )
            trainer.fit(method, datamodule=data, ckpt_path=resume_from, weights_only=True)
        steps, method.finishes_checkpoints = trainer.global_step, True
    else:
        data.source.move_to(place)
        with method.randomness(place), torch.no_grad():
            method.to(place).eval().calibrate(data.train_dataloader(), data.val_dataloader())
    method.to(place).eval()
    return steps


@contextmanager
def quiet_lightning() -> Iterator[None]:
    loggers = [logging.getLogger(name) for name in ("lightning.pytorch", "lightning.fabric")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", category=PossibleUserWarning)
            warnings.filterwarnings("ignore", message=".*LeafSpec")
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
