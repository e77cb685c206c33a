"""From a recording of normal operation to a fitted detector."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mtsad.benchmark.detector.clock import Stamp, certain
from mtsad.benchmark.detector.running.record import Record, Spelling
from mtsad.benchmark.detector.running.stream import Fitted, Position
from mtsad.benchmark.detector.sources import as_table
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
from mtsad.datamodules.protocols import split_normal
from mtsad.datamodules.readers.pairing import with_label_file
from mtsad.datamodules.recording import Recording
from mtsad.datamodules.tables import ReadOptions, Table
from mtsad.datamodules.tables.cells import counted, fold, listing
from mtsad.datamodules.tables.interpret import interpret
from mtsad.datamodules.tables.options import NO_COLUMN
from mtsad.datamodules.tables.ordering import usual_step
from mtsad.datamodules.tables.source import Source
from mtsad.datamodules.tables.time_axis import TimeAxis, read_axis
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

    recording, spelling = read_training(data, options, say)
    split = split_normal(recording, str(data) if isinstance(data, str | Path) else "The data")
    if recording.labels is not None and recording.labels.any():
        say(
            f"{counted(int(recording.labels.sum()), 'row')} of the training data labelled "
            "anomalous will be learned as normal, which can hide such anomalies later."
        )
        split = replace(split, validation_labels=recording.labels[split.validation_start :])
    imputer = NO_IMPUTER if resolved.type.traits.takes_missing else imputer
    windows = WindowDataModule(split, imputer=imputer, seed=seed)
    method = build_method(resolved, windows)
    try:
        train(method, windows, device=device, callbacks=[ReportProgress(progress)])
        outputs = SplitOutputs(method, windows)
        calibration = outputs.calibrate(scorer, threshold)
    except FloatingPointError as error:
        raise MethodError(f"{resolved.name} diverged: {error}") from error
    fitted = assemble(resolved, outputs, scorer, calibration, spelling)
    for note in fitted.record.notes:
        say(note)
    return fitted


def chosen_device(device: str) -> str:
    if device not in ("auto", "cpu") and not device.startswith("cuda"):
        raise UsageError(f"There is no device {device!r}. Use auto, cpu, cuda or cuda:N.")
    return worker_devices(device, workers=1)[0]


def read_training(
    data: Any, options: ReadOptions, say: Callable[[str], None]
) -> tuple[Recording, Spelling]:
    if isinstance(data, Recording):
        return data, spelling_of(data)
    timing: dict[str, Any] = {}

    def noting_axis(table: Table, columns: list[int], options: ReadOptions) -> TimeAxis:
        # A recording keeps neither the time column's name nor times that are plain numbers.
        axis = read_axis(table, columns, options)
        if axis.ticks is not None:
            steps = np.diff(np.sort(axis.ticks)) / (1 if axis.times is None else 1e6)
            timing["usual_step"], timing["dated"] = usual_step(steps), axis.times is not None
            timing["time_column"] = table.names[columns[0]] or options.time_column
        elif fold(options.time_column or "") == NO_COLUMN:
            timing["time_column"] = NO_COLUMN
        return axis

    reading = interpret(as_table(data, options), options, noting_axis)
    if options.label_file is not None:
        reading = with_label_file(reading, Source(Path(options.label_file)), options)
    for warning in reading.warnings:
        say(warning)
    return reading.recording, Spelling(states=reading.states, na_values=options.na_values, **timing)


def spelling_of(recording: Recording) -> Spelling:
    if recording.times is None:
        return Spelling()
    return Spelling(usual_step=usual_step(np.diff(recording.times) / np.timedelta64(1, "s")))


def assemble(
    resolved: ResolvedMethod,
    outputs: SplitOutputs,
    scorer: str,
    calibration: Calibration,
    spelling: Spelling,
) -> Fitted:
    """A detector that stands where the split's test rows begin."""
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
            "columns": data.split.series.sensors,
            "per_sensor": calibration.validation.per_sensor is not None,
            "spelling": spelling.model_copy(update={"states": states, "too_few_decimals": blurred}),
            "notes": [note for note in notes if note],
            "versions": package_versions(),
        }
    )
    history, stamp = _context(data, method.span)
    start = Position(calibration.scorer.state(), history, data.split.test_start, states, stamp)
    return Fitted(record, method.eval(), series.scaler, start)


def _context(data: WindowDataModule, span: int) -> tuple[Any, Stamp | None]:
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
    return values[-span:].copy(), certain(float(since_1970))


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
