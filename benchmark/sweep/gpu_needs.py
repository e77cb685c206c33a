"""How much of a GPU each kind of job needs, as the sweep finds out."""

from collections.abc import Sequence
from dataclasses import replace

from mtsad.benchmark.store.rows import Row
from mtsad.benchmark.sweep.task import Task

_MARGIN = 1.25
_MOST_JOBS, _MOST_PIECES = 8, 64
_OUT_OF_MEMORY = ("OutOfMemoryError", "out of memory", "ALLOC_FAILED")


class GpuNeeds:
    """Needs are shares of a GPU's memory. `per_gpu` fixes them, until a job runs out."""

    def __init__(self, per_gpu: int | None) -> None:
        self._per_gpu = per_gpu
        self._measured: dict[tuple[str, str], float] = {}
        # A kind that is listed here runs alone.
        self._pieces: dict[tuple[str, str], int] = {}

    def share(self, task: Task) -> float | None:
        """None until a job of its kind has been measured."""
        if (kind := _kind(task)) in self._pieces:
            return 1.0
        if self._per_gpu:
            return 1 / self._per_gpu
        if kind not in self._measured:
            return None
        return min(max(_MARGIN * self._measured[kind], 1 / _MOST_JOBS), 1.0)

    def measured(self, task: Task, share: float | None) -> None:
        if share is not None:
            self._measured[_kind(task)] = max(share, self._measured.get(_kind(task), 0))

    def prepared(self, task: Task) -> Task:
        return replace(task, pieces=self._pieces.get(_kind(task), 1))

    def tries_again(self, task: Task, rows: Sequence[Row], had_company: bool) -> bool:
        """After running out of memory: first alone, then with ever smaller pieces of a batch."""
        errors = " ".join(row["error"] for row in rows if row["status"] == "failed")
        if not any(sign in errors for sign in _OUT_OF_MEMORY):
            return False
        pieces = task.pieces if had_company else 2 * task.pieces
        if not had_company and (not task.job.takes_pieces or pieces > _MOST_PIECES):
            return False
        self._pieces[_kind(task)] = max(pieces, self._pieces.get(_kind(task), 1))
        return True


def _kind(task: Task) -> tuple[str, str]:
    return task.job.model, task.job.dataset
