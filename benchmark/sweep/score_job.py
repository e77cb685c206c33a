"""Applying one scorer to a job's trained method, and storing the result."""

import time
from copy import deepcopy
from dataclasses import asdict, replace
from typing import Any

from mtsad.benchmark.job.blind_spots import blind_spots
from mtsad.benchmark.job.description import Scoring
from mtsad.benchmark.job.environment import instruction_set
from mtsad.benchmark.job.scoring import Calibration, SplitOutputs
from mtsad.benchmark.job.testing import scores_of_test
from mtsad.benchmark.job.validation_figures import ValidationFigures
from mtsad.benchmark.store.rows import Row
from mtsad.benchmark.sweep.task import Task
from mtsad.scorers import create_scorer


def scored(
    task: Task,
    scoring: Scoring,
    outputs: SplitOutputs,
    validation: ValidationFigures,
    costs: dict[str, Any],
) -> Row:
    # Each scorer is charged for the outputs it reads, though only the first has to compute them.
    uses_training = create_scorer(scoring.spec).uses_training
    shared = sum(
        each for part, each in outputs.seconds.items() if uses_training or part != "training"
    )
    job, started_at = task.job, time.monotonic()
    calibration = outputs.calibrate(scoring.spec, scoring.threshold)
    fitted = replace(calibration, scorer=deepcopy(calibration.scorer))
    stored = scores_of_test(calibration, outputs)
    seconds = round(time.monotonic() - started_at + shared, 3)
    # Weights can be trained on one machine and scored on another.
    used = {costs.get("instruction_set"), instruction_set(str(outputs.data.source.device))}
    row = job.row(
        scoring,
        status="ok",
        **job.metrics(stored),
        **validation.of(fitted),
        **costs | {"instruction_set": "+".join(sorted(filter(None, used)))},
        score_seconds=seconds,
        threshold=float(stored.threshold),
        notes=" ".join(_notes(fitted, outputs)) or None,
    )
    stored.save(task.folder.scores(row["run_id"]))
    task.folder.write_result(row, asdict(scoring))
    return row


def _notes(calibration: Calibration, outputs: SplitOutputs) -> list[str]:
    notes = [*calibration.scorer.fallbacks, calibration.threshold.fallback]
    notes += blind_spots(outputs, calibration).notes()
    if (pieces := getattr(outputs.method, "pieces", 1)) > 1:
        notes.append(f"To fit in memory, each batch was taken in {pieces} pieces.")
    if left_out := outputs.data.series.left_out:
        notes.append(f"Left out, never observed in training: {', '.join(left_out)}.")
    return [note for note in notes if note]
