"""From a recording of normal operation to a fitted detector."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mtsad.benchmark.detector.running.fitted import Fitted, Position
from mtsad.benchmark.detector.running.record import Record
from mtsad.benchmark.errors import UsageError
from mtsad.benchmark.job.blind_spots import blind_spots
from mtsad.benchmark.job.callbacks import ReportProgress
from mtsad.benchmark.job.devices import wants_gpu, worker_devices
from mtsad.benchmark.job.environment import package_versions
from mtsad.benchmark.job.scoring import Calibration, SplitOutputs
from mtsad.benchmark.job.training import build_method, train
from mtsad.datamodules.imputation import fill_with_last
from mtsad.datamodules.module import WindowDataModule
from mtsad.datamodules.precision import too_few_decimals
from mtsad.datamodules.prepared import IMPUTERS, NO_IMPUTER
from mtsad.datamodules.protocols import names_to_drop, split_normal, validation_last
from mtsad.datamodules.readers.pairing import with_label_file
from mtsad.datamodules.tables import Form, Reading, ReadOptions
from mtsad.datamodules.tables.cells import counted, listing
from mtsad.datamodules.tables.options import DATE_ORDERS
from mtsad.datamodules.tables.several import read_all
from mtsad.datamodules.tables.source import Source, user_path
from mtsad.models.errors import MethodError
from mtsad.models.specs import ResolvedMethod, resolve_method
from mtsad.scorers import check_threshold, create_scorer
from mtsad.scorers.registry import OWN_SCORER, spec_for_method


def fit(
    data: Any,
    model: str,
    *,
    budget: str | None,
    settings: Mapping[str, Any],
    scorer: str | None,
    threshold: str,
    imputer: str,
    seed: int,
    device: str,
    options: ReadOptions,
    drop_sensors: Sequence[str],
    progress: Callable[[float], None],
    say: Callable[[str], None],
) -> Fitted:
    """As the one-class protocol does: the last tenth picks the epoch and sets the threshold."""
    device = chosen_device(device)
    resolved = resolve_method(
        model, budget or ("paper" if wants_gpu(device) else "cpu"), settings=settings
    )
    scorer = _scorer_spec(resolved, scorer)
    check_threshold(threshold)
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
    split = split_normal(recording, str(data) if isinstance(data, str | Path) else "The data")
    if recording.labels is not None and recording.labels.any():
        say(
            f"{counted(int(recording.labels.sum()), 'row')} of the training data labelled "
            "anomalous will be learned as normal, which can hide such anomalies later."
        )
        labels = validation_last(recording, 0.1)[0].labels
        assert labels is not None
        split = replace(split, validation_labels=labels[split.validation_start :])
    imputer = NO_IMPUTER if resolved.type.traits.takes_missing else imputer
    windows = WindowDataModule(split, imputer=imputer, seed=seed)
    method = build_method(resolved, windows)
    try:
        train(method, windows, device=device, callbacks=[ReportProgress(progress)])
        outputs = SplitOutputs(method, windows)
        calibration = outputs.calibrate(scorer, threshold)
    except FloatingPointError as error:
        raise MethodError(f"{resolved.name} diverged: {error}") from error
    fitted = assemble(resolved, outputs, scorer, calibration, reading.form, columns)
    for note in fitted.record.notes:
        say(note)
    return fitted


def chosen_device(device: str) -> str:
    if device not in ("auto", "cpu") and not device.startswith("cuda"):
        raise UsageError(f"There is no device {device!r}. Use auto, cpu, cuda or cuda:N.")
    return worker_devices(device, workers=1)[0]


def read_training(data: Any, options: ReadOptions) -> Reading:
    reading = read_all(data, replace(options, label_file=None))
    if options.label_file is not None:
        reading = with_label_file(reading, Source(user_path(options.label_file)), options)
    return reading


def assemble(
    resolved: ResolvedMethod,
    outputs: SplitOutputs,
    scorer: str,
    calibration: Calibration,
    spelling: Form,
    columns: Sequence[str] = (),
) -> Fitted:
    """A detector that stands where the split's test rows begin.

    `columns` are the training data's sensors, if some were dropped before the split.
    """
    method, data = outputs.method, outputs.data
    series, threshold = data.series, calibration.threshold
    notes = [*calibration.scorer.fallbacks, threshold.fallback]
    notes += blind_spots(outputs, calibration).notes()
    if series.left_out:
        notes.append(f"Left out, never observed in training: {listing(series.left_out, 20)}.")
    # Training data without missing values needed no imputer, but later data may.
    needs_one = data.imputer == NO_IMPUTER and not method.traits.takes_missing
    states = {name: known for name, known in spelling.states.items() if name in series.sensors}
    normal = data.split.series.rows(0, data.split.test_start)
    decimals = zip(normal.sensors, too_few_decimals(normal.values).tolist(), strict=True)
    blurred = {name: int(count) for name, count in decimals if not math.isnan(count)}
    record = Record.model_validate(
        {
            "method": resolved.name,
            "method_version": resolved.version,
            "config": resolved.config.model_dump(mode="json"),
            "seed": data.seed,
            "imputer": "last" if needs_one else data.imputer,
            "scorer": scorer,
            "threshold": threshold.value,
            "threshold_rule": threshold.rule,
            "sensors": series.sensors,
            "columns": columns or data.split.series.sensors,
            "per_sensor": calibration.validation.per_sensor is not None,
            "spelling": replace(spelling, states=states, too_few_decimals=blurred),
            "notes": [note for note in notes if note],
            "versions": package_versions(),
        }
    )
    history, stamp = _context(data, method.span)
    start = Position(calibration.scorer.state(), history, data.split.test_start, states, stamp)
    return Fitted(record, method.eval(), series.scaler, start)


def _context(data: WindowDataModule, span: int) -> tuple[Any, dict[str, float] | None]:
    """The rows before the test rows, if those follow on from them, as they do under `unified`."""
    recording, stop = data.split.series, data.split.test_start
    if stop == len(recording) or stop in recording.breaks:
        return data.series.values[:0].copy(), None
    first = max([0, *(row for row in recording.breaks if row < stop)])
    values = data.series.values[first:stop]
    if data.imputer == "last":
        mean = data.series.scaler.mean.astype(np.float32)
        values = fill_with_last(values, np.zeros(len(values), np.int64), mean)
    if recording.times is None:
        return values[-span:].copy(), None
    since_1970 = (recording.times[stop - 1] - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    return values[-span:].copy(), dict.fromkeys(DATE_ORDERS, float(since_1970))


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
