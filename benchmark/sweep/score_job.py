"""Applying one scorer to a job's trained method, and storing the result."""

import time
from dataclasses import asdict
from typing import Any

import numpy as np
import torch

from mtsad.benchmark.blind_spots import blind_spots
from mtsad.benchmark.metrics import event_causes
from mtsad.benchmark.scoring import SplitOutputs
from mtsad.benchmark.store.rows import Row
from mtsad.benchmark.store.scores_file import StoredScores, padded_names
from mtsad.benchmark.sweep.job import Scoring
from mtsad.benchmark.sweep.task import Task
from mtsad.scorers import create_scorer


def scored(task: Task, scoring: Scoring, outputs: SplitOutputs, costs: dict[str, Any]) -> Row:
    # Each scorer is charged for the outputs it reads, though only the first has to compute them.
    uses_training = create_scorer(scoring.spec).uses_training
    shared = sum(
        each for part, each in outputs.seconds.items() if uses_training or part != "training"
    )
    job, started_at = task.job, time.monotonic()
    stored, notes = _score(scoring, outputs)
    seconds = round(time.monotonic() - started_at + shared, 3)
    row = job.row(
        scoring,
        status="ok",
        **stored.metrics(job.vus_window, job.delays),
        **costs,
        score_seconds=seconds,
        threshold=float(stored.threshold),
        notes=" ".join(notes) or None,
    )
    stored.save(task.folder.scores(row["run_id"]))
    task.folder.write_result(row, asdict(scoring))
    return row


def _score(scoring: Scoring, outputs: SplitOutputs) -> tuple[StoredScores, list[str]]:
    split, series = outputs.data.split, outputs.data.series
    calibration = outputs.calibrate(scoring.spec, scoring.threshold)
    test, spots = outputs.test, blind_spots(outputs, calibration)
    scores = calibration.scorer.score(test)
    with torch.no_grad():
        graph, embeddings = outputs.method.graph(), outputs.method.embeddings()
    times = split.series.times
    stored = StoredScores(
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
        graph_gap=test.get("graph_gap"),
        embeddings=None if embeddings is None else embeddings.detach().float().cpu().numpy(),
    )
    notes = [*calibration.scorer.fallbacks, calibration.threshold.fallback]
    notes += spots.notes()
    if series.left_out:
        notes.append(f"Left out, never observed in training: {', '.join(series.left_out)}.")
    return stored, [note for note in notes if note]
