"""From a recording of normal operation to a fitted detector."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mtsad.benchmark.detector.making.advice import about_dirt, about_threshold
from mtsad.benchmark.detector.making.assembly import assemble
from mtsad.benchmark.detector.running.fitted import Fitted, settling_rows
from mtsad.benchmark.errors import UsageError
from mtsad.benchmark.job.callbacks import ReportProgress
from mtsad.benchmark.job.devices import chosen_device, usual_budget
from mtsad.benchmark.job.scoring import Calibration, SplitOutputs
from mtsad.benchmark.job.training import build_method, train
from mtsad.datamodules.dirt import cleaned
from mtsad.datamodules.module import WindowDataModule
from mtsad.datamodules.prepared import IMPUTERS, NO_IMPUTER
from mtsad.datamodules.protocols import names_to_drop, split_normal, validation_last
from mtsad.datamodules.readers.pairing import with_label_file
from mtsad.datamodules.tables import Reading, ReadOptions
from mtsad.datamodules.tables.cells import counted
from mtsad.datamodules.tables.several import read_all
from mtsad.datamodules.tables.source import Source, user_path
from mtsad.datamodules.windows import stretch_starts
from mtsad.models.errors import MethodError
from mtsad.models.given import GivenMethod, check_name, usual_name
from mtsad.models.randomness import own_randomness
from mtsad.models.registry import built_in_name
from mtsad.models.specs import ResolvedMethod, resolve_method
from mtsad.models.trained import TrainedMethod
from mtsad.scorers import check_threshold, create_scorer, fit_threshold
from mtsad.scorers.registry import OWN_SCORER, spec_for_method
from mtsad.scorers.thresholds import aimed_false_alarms


def fit(
    data: Any,
    model: Any,
    *,
    name: str | None,
    budget: str | None,
    settings: Mapping[str, Any],
    scorer: str | None,
    threshold: str | None,
    false_alarms: float | None,
    imputer: str,
    seed: int,
    device: str,
    options: ReadOptions,
    drop_sensors: Sequence[str],
    progress: Callable[[float], None],
    say: Callable[[str], None],
) -> Fitted:
    """As the one-class protocol does: the last rows pick the epoch and set the threshold."""
    budget = budget or usual_budget(device)
    resolved = _resolved(model, name, budget, settings)
    device = chosen_device(device, gains_from_gpu=issubclass(resolved.type, TrainedMethod))
    scorer = _scorer_spec(resolved, scorer)
    threshold = threshold_rule(threshold, false_alarms, resolved.type.threshold_rule)
    if imputer not in IMPUTERS:
        raise UsageError(f"There is no imputer {imputer!r}. Use {', '.join(IMPUTERS)}.")
    if not 0 <= seed < 2**32:
        raise UsageError(f"A seed lies between 0 and {2**32 - 1}, and {seed} does not.")

    reading = read_training(data, options)
    for warning in reading.warnings:
        say(warning)
    columns = reading.recording.sensors
    dropped = names_to_drop(columns, drop_sensors, reading.source)
    recording = reading.recording.select([name for name in columns if name not in dropped])
    copes = resolved.type.traits.takes_dirty_data
    clean, dirt = cleaned(recording)
    for advice in about_dirt(dirt, recording, copes):
        say(advice)
    share = resolved.type.validation_share
    source = str(data) if isinstance(data, str | Path) else "The data"
    split = split_normal(clean if copes else recording, source, share)
    if recording.labels is not None and recording.labels.any():
        say(
            f"{counted(int(recording.labels.sum()), 'row')} of the training data labelled "
            "anomalous will be learned as normal, which can hide such anomalies later."
        )
        labels = validation_last(recording, share)[0].labels
        assert labels is not None
        split = replace(split, validation_labels=labels[split.validation_start :])
    imputer = NO_IMPUTER if resolved.type.traits.takes_missing else imputer
    windows = WindowDataModule(
        split, imputer=imputer, seed=seed, scales=dirt.scales if copes else None
    )
    method = build_method(resolved, windows)
    try:
        train(method, windows, device=device, callbacks=[ReportProgress(progress)])
        outputs = SplitOutputs(method, windows)
        with own_randomness(seed):
            calibration = outputs.calibrate(scorer, threshold)
    except FloatingPointError as error:
        raise MethodError(f"{resolved.name} diverged: {error}") from error
    calibration = _without_settling_rows(calibration, outputs, scorer, threshold)
    fitted = assemble(resolved, outputs, scorer, calibration, reading.form, columns, (clean, dirt))
    fitted = replace(fitted, record=fitted.record.model_copy(update={"threshold_spec": threshold}))
    for note in fitted.record.notes:
        say(note)
    return fitted


def _resolved(
    model: Any, name: str | None, budget: str, settings: Mapping[str, Any]
) -> ResolvedMethod:
    if isinstance(spec := built_in_name(model) or model, str):
        if name is not None:
            raise UsageError(
                f"{spec} has its name. Only a class or an estimator of yours takes one."
            )
        return resolve_method(spec, budget, settings=settings)
    check_name(name := name or usual_name(model))
    return resolve_method(name, budget, settings=settings, given=GivenMethod(name, model))


def threshold_rule(asked: str | None, false_alarms: float | None, own: str | None) -> str:
    if false_alarms is None:
        check_threshold(rule := asked or own or "max")
        return rule
    if asked is not None:
        raise UsageError("Give either --threshold or --false-alarms, not both.")
    if not 0 < false_alarms <= 0.2:
        raise UsageError(
            f"--false-alarms is the share of normal rows that may alarm, above 0 and at most 0.2, "
            f"as in 0.001. It cannot be {false_alarms:g}."
        )
    return f"tracking:q={1 - false_alarms!r}"


def _without_settling_rows(
    calibration: Calibration, outputs: SplitOutputs, scorer: str, rule: str
) -> Calibration:
    """They raise no alarm later, so they must not raise the threshold now."""
    split, scores = outputs.data.split, calibration.validation.row
    rows = np.arange(split.validation_start, split.test_start)
    since = rows - stretch_starts(split.test_start, split.series.breaks)[rows]
    kept = since >= settling_rows(outputs.method, scorer)
    kept |= ~kept.any()
    labels = None if split.validation_labels is None else split.validation_labels[kept]
    threshold = fit_threshold(rule, scores[kept], labels)
    advice = about_threshold(int(kept.sum()), aimed_false_alarms(rule))
    fallback = " ".join(filter(None, [threshold.fallback, *advice])) or None
    return replace(calibration, threshold=replace(threshold, fallback=fallback))


def read_training(data: Any, options: ReadOptions) -> Reading:
    reading = read_all(data, replace(options, label_file=None))
    if options.label_file is not None:
        reading = with_label_file(reading, Source(user_path(options.label_file)), options)
    return reading


def _scorer_spec(resolved: ResolvedMethod, asked: str | None) -> str:
    own = resolved.config.scorer
    spec = spec_for_method(asked or OWN_SCORER, own, resolved.type.traits.readable)
    if spec is None:
        asked = asked or own
        raise UsageError(
            f"The scorer {asked!r} reads a method's {create_scorer(asked).needs}, which "
            f"{resolved.name} does not give. `mtsad models` shows its outputs."
        )
    return spec
