"""The Python face of a saved detector."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
import torch

from mtsad.benchmark.detector.making import export, fitting
from mtsad.benchmark.detector.running.answers import Answer, Answers, suspect_columns
from mtsad.benchmark.detector.running.events import Events
from mtsad.benchmark.detector.running.fitted import Fitted, Position
from mtsad.benchmark.detector.running.stream import Stream
from mtsad.benchmark.detector.saving.folder import read_folder, write_folder
from mtsad.benchmark.detector.saving.position_file import read_position, write_position
from mtsad.benchmark.errors import UsageError
from mtsad.datamodules.tables import ReadOptions
from mtsad.datamodules.tables.later import Notes, SingleRows, oldest_first, rows_of
from mtsad.datamodules.tables.later.expected import warn

_EVENT_COLUMNS = ["start", "end", "alarms", "peak", "peak_time", "causes"]


class Detector:
    """A trained method with its scaler, scorer and threshold. Made by `fit`, `from_job` or `load`.

    Data is a data frame, an array of (rows, sensors), a `Recording` or a file's path. `fit`
    also takes a list of these, or a folder. Oddities in the data are Python warnings, unless
    `on_warning` takes them.
    """

    def __init__(self, fitted: Fitted, on_warning: Callable[[str], None] = warn) -> None:
        if not isinstance(fitted, Fitted):
            raise UsageError("Make a detector with Detector.fit(data, model), or Detector.load().")
        self._fitted, self._say = fitted, on_warning
        self._live: tuple[Stream, SingleRows] | None = None

    @classmethod
    def fit(
        cls,
        data: Any,
        model: str,
        *,
        budget: str | None = None,
        settings: Mapping[str, Any] | None = None,
        scorer: str | None = None,
        threshold: str = "max",
        imputer: str = "last",
        seed: int = 0,
        device: str = "auto",
        options: ReadOptions | None = None,
        drop_sensors: Sequence[str] = (),
        on_progress: Callable[[float], None] = lambda share_done: None,
        on_warning: Callable[[str], None] = warn,
    ) -> Self:
        """Learn normal operation, without labels. The last tenth of the rows sets the threshold."""
        fitted = fitting.fit(
            data,
            model,
            budget=budget,
            settings=settings or {},
            scorer=scorer,
            threshold=threshold,
            imputer=imputer,
            seed=seed,
            device=device,
            options=options or ReadOptions(),
            drop_sensors=drop_sensors,
            progress=on_progress,
            say=on_warning,
        )
        return cls(fitted, on_warning)

    @classmethod
    def from_job(
        cls,
        folder: str | Path,
        *,
        scorer: str | None = None,
        data: str | Path | None = None,
        train: Any = None,
        test: Any = None,
        options: ReadOptions | None = None,
        plugin: str | None = None,
        on_warning: Callable[[str], None] = warn,
    ) -> Self:
        """From a finished job's folder and the sweep's `data` folder, or its `train` and `test`."""
        fitted = export.from_job(
            Path(folder).expanduser(),
            scorer=scorer,
            data=data,
            train=train,
            test=test,
            options=options or ReadOptions(),
            plugin=plugin,
            say=on_warning,
        )
        return cls(fitted, on_warning)

    @classmethod
    def load(
        cls,
        folder: str | Path,
        *,
        plugin: str | None = None,
        device: str = "cpu",
        on_warning: Callable[[str], None] = warn,
    ) -> Self:
        """A plug-in's code is run only if `plugin` names it, as in `my_file.py:MyModel`."""
        place, notes = fitting.chosen_device(device), Notes(on_warning)
        fitted, position = read_folder(Path(folder).expanduser(), plugin, place, notes)
        detector = cls(fitted, on_warning)
        if position is not None:
            detector._go_to(position)
        return detector

    @property
    def sensors(self) -> tuple[str, ...]:
        return self._fitted.record.sensors

    @property
    def threshold(self) -> float:
        """An alarm is a score above it."""
        return self._fitted.record.threshold

    def graph(self) -> pd.DataFrame | None:
        """The learned weights with which a row's sensor reads a column's, if there is a graph."""
        return self._by_sensor(self._fitted.method.graph, list(self.sensors))

    def embeddings(self) -> pd.DataFrame | None:
        """A learned vector for each sensor, if the method has them."""
        return self._by_sensor(self._fitted.method.embeddings, None)

    def save(self, folder: str | Path) -> None:
        """With the place that `update` has reached. It replaces a detector, and nothing else."""
        position = self._live[0].position() if self._live else None
        write_folder(Path(folder).expanduser(), self._fitted, position)

    def score(self, data: Any, options: ReadOptions | None = None) -> pd.DataFrame:
        """`time`, `score`, `alarm` and the suspects of each row. It leaves `update` where it is."""
        record, options = self._fitted.record, options or ReadOptions()
        blocks, is_turned = self._answers(data, options)
        names, suspects = np.array(record.sensors, object), suspect_columns(record)
        columns = ["time", "score", "alarm", *suspects, *["group"] * record.is_grouped(options)]
        parts: list[list[Any]] = [[np.empty(0, object)] * len(columns)]
        for each in blocks:
            named = np.where(np.isnan(each.scores), None, names[each.ranked().T])  # type: ignore[call-overload]
            parts.append([each.rows.times, each.scores, each.alarms, *named, each.rows.groups])
        joined = (np.concatenate(pieces) for pieces in zip(*(parts[1:] or parts), strict=False))
        frame = pd.DataFrame(dict(zip(columns, joined, strict=False)))
        frame = frame[::-1].reset_index(drop=True) if is_turned else frame
        if isinstance(data, pd.DataFrame | pd.Series) and len(data) == len(frame):
            frame.index = data.index
        return frame.astype({"time": str, "score": np.float64, "alarm": bool})

    def events(self, data: Any, options: ReadOptions | None = None) -> pd.DataFrame:
        """The alarm events in the data. `causes` holds pairs of a sensor and its share."""
        events = Events()
        for answers in self._answers(data, options or ReadOptions())[0]:
            events.add(answers)
        rows = [
            (
                each.start,
                each.end,
                each.alarms,
                each.peak,
                each.peak_time,
                each.causes(self.sensors),
            )
            for each in events.kept()
        ]
        return pd.DataFrame(rows, columns=_EVENT_COLUMNS)

    def update(self, row: Any, time: Any = None) -> Answer:
        """Score the next row of a stream: a mapping, a series, or values in training order."""
        stream, rows = self._live or self._go_to(self._fitted.start)
        return stream.answer(rows.read(row, time, stream.answered + 1)).only(self.sensors)

    def reset(self) -> None:
        """Forget the rows given to `update`."""
        self._live = None

    def save_state(self, path: str | Path) -> None:
        """Keep the place that `update` has reached, as `mtsad detect --state` does."""
        position = self._live[0].position() if self._live else self._fitted.start
        write_position(Path(path).expanduser(), self._fitted, position)

    def load_state(self, path: str | Path) -> None:
        self._go_to(read_position(Path(path).expanduser(), self._fitted))

    def _by_sensor(
        self, learned: Callable[[], torch.Tensor | None], columns: list[str] | None
    ) -> pd.DataFrame | None:
        with torch.no_grad():
            matrix = learned()
        if matrix is None:
            return None
        return pd.DataFrame(matrix.numpy(force=True).copy(), list(self.sensors), columns)

    def _go_to(self, position: Position) -> tuple[Stream, SingleRows]:
        stream = Stream(self._fitted, Notes(self._say), position)
        self._live = stream, SingleRows(stream.expected)
        return self._live

    def _answers(self, data: Any, options: ReadOptions) -> tuple[Iterator[Answers], bool]:
        stream = Stream(self._fitted, Notes(self._say))
        blocks, is_turned = oldest_first(rows_of(stream.expected, data, options))
        return map(stream.answer, blocks), is_turned
