"""What a job does while it trains: report progress, and keep a checkpoint to go on from."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.callbacks import Checkpoint

from mtsad.benchmark.job.weights import dump_weights
from mtsad.benchmark.safety.atomic_write import write_atomically
from mtsad.benchmark.store.job_folder import JobFolder
from mtsad.benchmark.store.rows import FORMAT_VERSION

_REPORT_SECONDS = 0.5


class ReportProgress(Callback):
    def __init__(self, report: Callable[[float], None]) -> None:
        self._report, self._reported_at = report, 0.0

    def on_train_batch_end(
        self, trainer: Trainer, method: LightningModule, outputs: Any, batch: Any, index: int
    ) -> None:
        if time.monotonic() - self._reported_at > _REPORT_SECONDS:
            self._reported_at = time.monotonic()
            epochs = trainer.current_epoch + (index + 1) / trainer.num_training_batches
            self._report(epochs / (trainer.max_epochs or 1))


class KeepEpochs(Callback):
    def __init__(self, folder: JobFolder) -> None:
        self._folder = folder

    def on_train_epoch_end(self, trainer: Trainer, method: LightningModule) -> None:
        write_atomically(self._folder.epoch_weights(trainer.current_epoch), dump_weights(method))


class ResumeCheckpoint(Checkpoint):
    """Saves at the end of an epoch, at most every so many seconds.

    Lightning calls a `Checkpoint` after the module's own hook, so the epoch's record is in it.
    """

    def __init__(self, path: Path, every_seconds: float) -> None:
        self._path, self._every_seconds = path, every_seconds
        self._started_at = self._saved_at = time.monotonic()

    @property
    def seconds(self) -> float:
        """Spent on this fit, earlier attempts included."""
        return time.monotonic() - self._started_at

    def on_train_epoch_end(self, trainer: Trainer, method: LightningModule) -> None:
        ending = trainer.should_stop or trainer.current_epoch + 1 == trainer.max_epochs
        if not ending and time.monotonic() - self._saved_at >= self._every_seconds:
            partial = self._path.with_name(".resume.partial")
            trainer.save_checkpoint(partial, weights_only=False)
            partial.replace(self._path)
            self._saved_at = time.monotonic()

    def state_dict(self) -> dict[str, Any]:
        return {"format_version": FORMAT_VERSION, "seconds": self.seconds}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self._started_at = time.monotonic() - state_dict["seconds"]
