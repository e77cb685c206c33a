"""Running jobs as Ray tasks. Data and files travel through Ray, so no disk is shared."""

import tempfile
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from mtsad.benchmark.errors import UsageError
from mtsad.benchmark.job.process_setup import tune_process
from mtsad.benchmark.safety.atomic_write import write_atomically
from mtsad.benchmark.store.job_folder import JOBS, JobFolder
from mtsad.benchmark.store.rows import Row
from mtsad.benchmark.sweep.local_executor import Listener
from mtsad.benchmark.sweep.ray_session import ray_session
from mtsad.benchmark.sweep.request import Sweep
from mtsad.benchmark.sweep.run_job import describe, record_failure, run_job
from mtsad.benchmark.sweep.task import Task
from mtsad.datamodules.protocols import Split
from mtsad.models.plugins import packed, unpacked
from mtsad.models.registry import GROUPS

RETRIES = 3

# Contents by path inside the sweep's folder.
Files = dict[str, bytes]


def run_on_ray(
    sweep: Sweep, tasks: Sequence[Task], splits: Mapping[str, Split], listener: Listener
) -> None:
    """A job whose worker or node dies is tried again, elsewhere if need be."""
    with ray_session(sweep.ray_address, sweep.workers):
        import ray

        gpus = _gpus_per_job(sweep, ray.cluster_resources().get("GPU", 0))
        # Without max_calls, Ray starts a new process for every task that has used a GPU.
        remote = ray.remote(num_cpus=1, num_gpus=gpus, max_retries=RETRIES, max_calls=0)(
            _run_on_node
        )
        shared = {entity: ray.put(splits[entity]) for entity in {task.job.entity for task in tasks}}
        in_files = {task.job.method for task in tasks if not task.job.packed} - {*GROUPS["all"]}
        methods = {task.job.method for task in tasks}
        code = {name: ray.put(packed(name) if name in in_files else {}) for name in methods}
        waiting = deque(tasks)
        running: dict[Any, Task] = {}
        while waiting or running:
            resources = ray.cluster_resources()
            slots = resources.get("GPU", 0) / gpus if gpus else resources.get("CPU", 0)
            # One more than fits, so that an autoscaler sees demand.
            while waiting and len(running) < (sweep.workers or slots + 1):
                task = waiting.popleft()
                device = "cuda:0" if gpus else "cpu"
                inputs = shared[task.job.entity], device, _earlier_work(task), code[task.job.method]
                running[remote.remote(task, *inputs)] = task
                listener.started(task.job)
            for reference in ray.wait(list(running), timeout=1)[0]:
                task = running.pop(reference)
                try:
                    rows, files = ray.get(reference)
                    _store(task, files)
                except (ray.exceptions.RayError, OSError) as error:
                    rows = record_failure(
                        task, describe(getattr(error, "cause", error)), str(error)
                    )
                listener.finished(task.job, rows)


def _gpus_per_job(sweep: Sweep, gpus_in_cluster: float) -> float:
    if sweep.device.startswith("cuda") and not gpus_in_cluster:
        raise UsageError("The Ray cluster has no GPU. Use --device cpu.")
    return 1 / sweep.workers_per_gpu if gpus_in_cluster and sweep.device != "cpu" else 0


def _sweep_folder(task: Task) -> Path:
    return task.folder.path.parent.parent


def _earlier_work(task: Task) -> Files:
    folder = task.folder
    paths = (folder.weights, folder.path / "training.json", folder.resume_checkpoint)
    return _contents([path for path in paths if path.exists()], _sweep_folder(task))


def _contents(paths: Sequence[Path], root: Path) -> Files:
    return {path.relative_to(root).as_posix(): path.read_bytes() for path in paths}


def _store(task: Task, files: Files) -> None:
    def marks_others_complete(name: str) -> tuple[bool, bool]:
        return name.endswith(".json"), Path(name).name.startswith("result-")

    with task.folder.claimed():
        task.folder.traceback.unlink(missing_ok=True)
        for name in sorted(files, key=marks_others_complete):
            write_atomically(_sweep_folder(task) / name, files[name])
        if task.folder.weights.exists():
            task.folder.resume_checkpoint.unlink(missing_ok=True)


def _run_on_node(
    task: Task, split: Split, device: str, earlier: Files, code: Files
) -> tuple[list[Row], Files]:
    tune_process()
    with tempfile.TemporaryDirectory(prefix="mtsad-") as scratch:
        root, job = Path(scratch) / "sweep", task.job
        for name, content in earlier.items():
            write_atomically(root / name, content)
        task = replace(
            task,
            folder=JobFolder(root / JOBS / task.folder.path.name),
            tracking=task.tracking and replace(task.tracking, folder=root),
            # A checkpoint on this node would be lost with it.
            checkpoint_seconds=float("inf"),
        )
        with unpacked(job.method, code, Path(scratch).resolve() / "code") as method_path:
            rows = run_job(replace(task, method_path=method_path), split, device)
        written = [
            path
            for path in root.rglob("*")
            if path.is_file() and not path.is_symlink() and path.name != ".lock"
        ]
        files = _contents(written, root)
        return rows, {name: each for name, each in files.items() if each != earlier.get(name)}
