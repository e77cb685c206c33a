"""Running jobs on this machine's cores or GPUs."""

from collections import deque
from collections.abc import Mapping, Sequence
from multiprocessing.connection import wait
from typing import Protocol

from mtsad.benchmark.job.description import Job
from mtsad.benchmark.store.rows import Row
from mtsad.benchmark.sweep.task import Task
from mtsad.benchmark.sweep.worker import Worker
from mtsad.datamodules.protocols import Split


class Listener(Protocol):
    """What an executor tells of its jobs, always from the calling thread."""

    def started(self, job: Job) -> None: ...

    def advanced(self, job: Job, share_done: float) -> None: ...

    def finished(self, job: Job, rows: list[Row]) -> None: ...


def run_locally(
    devices: Sequence[str], tasks: Sequence[Task], splits: Mapping[str, Split], listener: Listener
) -> None:
    """One worker for each device. concurrent.futures would fail every job when one worker dies."""
    waiting = deque(tasks)
    workers: list[Worker] = []
    try:
        workers.extend(Worker(device) for device in devices[: len(tasks)])
        while waiting or any(worker.task for worker in workers):
            for place, worker in enumerate(workers):
                if waiting and worker.task is None:
                    if not worker.alive:
                        worker = workers[place] = Worker(worker.device)
                    task = waiting.popleft()
                    listener.started(task.job)
                    worker.give(task, splits[task.job.entity])
            _attend(workers, listener)
    finally:
        for worker in workers:
            worker.stop()


def _attend(workers: Sequence[Worker], listener: Listener) -> None:
    ready = wait([worker.connection for worker in workers if worker.task], timeout=1)
    for worker in workers:
        task = worker.task
        if task is None or (worker.connection not in ready and worker.alive):
            continue
        message = worker.receive(task)
        if isinstance(message, float):
            listener.advanced(task.job, message)
            continue
        worker.task = None
        if worker.device != "cpu" and any(row["status"] == "failed" for row in message):
            worker.stop()  # After a CUDA error, every later call in that process fails too.
        listener.finished(task.job, message)
