"""Applying one scorer to a job's trained method, and storing the result."""

import time
from copy import deepcopy
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import torch

from mtsad.benchmark.job.blind_spots import blind_spots
from mtsad.benchmark.job.description import Scoring
from mtsad.benchmark.job.environment import instruction_set
from mtsad.benchmark.job.scoring import Calibration, SplitOutputs
from mtsad.benchmark.job.validation_figures import ValidationFigures
from mtsad.benchmark.metrics import event_causes
from mtsad.benchmark.store.rows import Row
from mtsad.benchmark.store.scores_file import StoredScores, padded_names, rows_around_events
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
    stored = _score(calibration, outputs)
    seconds = round(time.monotonic() - started_at + shared, 3)
    # Weights can be trained on one machine and scored on another.
    used = {costs.get("instruction_set"), instruction_set(str(outputs.data.source.device))}
    row = job.row(
        scoring,
        status="ok",
        **stored.metrics(job.vus_window, job.delays),
        **validation.of(fitted),
        **costs | {"instruction_set": "+".join(sorted(filter(None, used)))},
        score_seconds=seconds,
        threshold=float(stored.threshold),
        notes=" ".join(_notes(fitted, outputs)) or None,
    )
    stored.save(task.folder.scores(row["run_id"]))
    task.folder.write_result(row, asdict(scoring))
    return row


def _score(calibration: Calibration, outputs: SplitOutputs) -> StoredScores:
    split, series, test = outputs.data.split, outputs.data.series, outputs.test
    scores = calibration.scorer.score(test)
    with torch.no_grad():
        graph, embeddings = outputs.method.graph(), outputs.method.embeddings()
    times, near = split.series.times, rows_around_events(split.test_labels, split.test_breaks)
    columns = [split.series.sensors.index(name) for name in series.sensors]
    training = split.series.values[: split.validation_start]
    with np.errstate(over="ignore"):
        readings = split.series.values[split.test_start + near][:, columns].astype(np.float32)
    return StoredScores(
        scores=scores.row,
        labels=split.test_labels,
        breaks=np.array(split.test_breaks, dtype=np.int64),
        threshold=np.array(calibration.threshold.value),
        validation_scores=calibration.validation.row,
        sensors=np.array(series.sensors),
        event_causes=padded_names(
            event_causes(split.test_labels, split.test_causes, split.test_breaks)
        ),
        times=None if times is None else times[split.test_start :],
        per_sensor=None if scores.per_sensor is None else scores.per_sensor.astype(np.float32),
        graph=None if graph is None else graph.detach().float().cpu().numpy(),
        rise=calibration.threshold.rise(scores.row),
        readings=readings,
        reading_rows=near,
        training_range=np.stack([np.fmin.reduce(training), np.fmax.reduce(training)])[:, columns],
        graph_gap=test.get("graph_gap"),
        embeddings=None if embeddings is None else embeddings.detach().float().cpu().numpy(),
    )


def _notes(calibration: Calibration, outputs: SplitOutputs) -> list[str]:
    notes = [*calibration.scorer.fallbacks, calibration.threshold.fallback]
    notes += blind_spots(outputs, calibration).notes()
    if left_out := outputs.data.series.left_out:
        notes.append(f"Left out, never observed in training: {', '.join(left_out)}.")
    return [note for note in notes if note]
