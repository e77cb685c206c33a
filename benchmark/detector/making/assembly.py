"""A trained method, its scorer and its threshold, put together as a detector."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mtsad.benchmark.detector.running.fitted import Fitted, Position
from mtsad.benchmark.detector.running.norms import Norms
from mtsad.benchmark.detector.running.record import Record
from mtsad.benchmark.job.blind_spots import blind_spots
from mtsad.benchmark.job.environment import package_versions
from mtsad.benchmark.job.scoring import Calibration, SplitOutputs
from mtsad.datamodules.dirt import Dirt, cleaned
from mtsad.datamodules.imputation import fill_with_last
from mtsad.datamodules.module import WindowDataModule
from mtsad.datamodules.precision import too_few_decimals
from mtsad.datamodules.prepared import NO_IMPUTER
from mtsad.datamodules.recording import Recording
from mtsad.datamodules.tables import Form
from mtsad.datamodules.tables.cells import listing
from mtsad.datamodules.tables.options import DATE_ORDERS
from mtsad.models.specs import ResolvedMethod


def assemble(
    resolved: ResolvedMethod,
    outputs: SplitOutputs,
    scorer: str,
    calibration: Calibration,
    spelling: Form,
    columns: Sequence[str] = (),
    clean: tuple[Recording, Dirt] | None = None,
) -> Fitted:
    """A detector that stands where the split's test rows begin.

    `columns` are the training data's sensors, if some were dropped before the split. `clean` is
    what `cleaned` gives for that data, if it is at hand.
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
            "method_version": str(method.version) if resolved.given else resolved.version,
            "config": resolved.config.model_dump(mode="json"),
            "seed": data.seed,
            "imputer": "last" if needs_one else data.imputer,
            "scorer": scorer,
            "threshold": threshold.value,
            "threshold_rule": threshold.rule,
            "tracking": threshold.tracking,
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
    normal, dirt = clean or cleaned(normal)
    norms = _norms(normal, dirt, outputs)
    return Fitted(record, method.eval(), series.scaler, start, norms)


def _norms(normal: Recording, dirt: Dirt, outputs: SplitOutputs) -> Norms:
    series, band = outputs.data.series, np.full(len(outputs.data.series.sensors), np.nan)
    if "residual" in outputs.validation:
        band = (
            np.quantile(np.abs(outputs.validation["residual"]), 0.99, axis=0) * series.scaler.scale
        )
    flicker = np.array([dirt.constants.get(name, (0, 0.0))[1] for name in series.sensors])
    totals = np.isin(series.sensors, dirt.totals)
    return Norms.of(normal.select(series.sensors).values, totals, flicker, band)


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
