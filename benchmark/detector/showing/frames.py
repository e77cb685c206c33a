"""Answers, events and detectors as data frames."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mtsad.benchmark.detector.running.answers import Answers, suspect_columns
from mtsad.benchmark.detector.running.events import Event
from mtsad.benchmark.detector.running.fitted import Fitted
from mtsad.benchmark.detector.running.record import Record
from mtsad.datamodules.tables import ReadOptions
from mtsad.datamodules.tables.cells import listing

_OF_EVENTS = ["start", "end", "alarms", "peak", "peak_time"]


def of_answers(blocks: Iterable[Answers], record: Record, options: ReadOptions) -> pd.DataFrame:
    names = np.array([*record.sensors, None], object)
    columns = [
        "time",
        "score",
        "alarm",
        *suspect_columns(record),
        *["group"] * record.is_grouped(options),
    ]
    parts: list[list[Any]] = []
    for each in blocks:
        suspects = names[np.where(np.isnan(each.scores), -1, each.ranked().T)]
        parts.append([each.rows.times, each.scores, each.alarms, *suspects, each.rows.groups])
    joined = map(np.concatenate, zip(*parts, strict=True))
    frame = pd.DataFrame(dict(zip(columns, joined, strict=False)), columns=columns)
    return frame.astype({"time": str, "score": np.float64, "alarm": bool})


def of_events(events: Sequence[Event], sensors: Sequence[str]) -> pd.DataFrame:
    rows = [
        [
            *(getattr(each, name) for name in _OF_EVENTS),
            *(each.causes(sensors), each.kind, each.number, each.first_row + 1, each.last_row + 1),
            *(each.group, ""),
        ]
        for each in events
    ]
    columns = [*_OF_EVENTS, "causes", "kind", "event", "first_row", "last_row", "group", "verdict"]
    frame = pd.DataFrame(rows, columns=columns)
    return frame if any(each.group for each in events) else frame.drop(columns="group")


def of_detector(fitted: Fitted) -> pd.DataFrame:
    record = fitted.record
    facts = {
        "Method": record.method,
        "Scorer": record.scorer,
        "Threshold": f"{record.threshold:.6g} ({record.threshold_rule})",
        "Sensors": listing(record.sensors, 30),
        **{f"Note {number}": note for number, note in enumerate(record.notes, 1)},
    }
    return pd.DataFrame({"": facts})
