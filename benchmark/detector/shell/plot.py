"""A picture of the scores, the threshold and the alarm events."""

import io
import math
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mtsad.benchmark.detector.running.answers import Answers
from mtsad.benchmark.detector.running.events import Event
from mtsad.benchmark.errors import UsageError
from mtsad.benchmark.safety.atomic_write import write_atomically
from mtsad.benchmark.safety.escaping import one_line

_FORMATS = (".png", ".svg", ".pdf")
_MOST_POINTS = 4096
_NAMED_EVENTS = 12


class Plot:
    """On a long stream each point stands for several rows, and keeps their highest score."""

    def __init__(self, path: Path) -> None:
        if path.suffix.lower() not in _FORMATS:
            raise UsageError(f"--plot {path} must end in {', '.join(_FORMATS)}.")
        self._path = path
        self._rows, self._rows_per_point = 0, 1
        self._peaks: list[float] = []
        self._times: list[str] = []

    def add(self, answers: Answers) -> None:
        for time, score in zip(answers.rows.times, answers.scores.tolist(), strict=True):
            if self._rows == _MOST_POINTS * self._rows_per_point:
                self._peaks = np.fmax(self._peaks[::2], self._peaks[1::2]).tolist()
                self._times = self._times[::2]
                self._rows_per_point *= 2
            if self._rows % self._rows_per_point == 0:
                self._peaks.append(score)
                self._times.append(time)
            elif score > self._peaks[-1] or math.isnan(self._peaks[-1]):
                self._peaks[-1] = score
            self._rows += 1

    def save(self, events: Sequence[Event], sensors: Sequence[str], threshold: float) -> None:
        from matplotlib.figure import Figure

        figure = Figure(figsize=(12, 4.5), dpi=120, layout="constrained")
        axes = figure.subplots()
        rows = np.arange(len(self._peaks)) * self._rows_per_point
        axes.plot(rows, self._peaks, linewidth=0.8, color="#1f4e79", label="score")
        axes.axhline(threshold, linewidth=1, linestyle="--", color="#c0392b", label="threshold")
        for number, event in enumerate(events):
            span = (event.first_row - 0.5, event.last_row + 0.5)
            axes.axvspan(*span, color="#c0392b", alpha=0.15, label=None if number else "event")
        for event in sorted(events, key=lambda event: -event.peak)[:_NAMED_EVENTS]:
            for name, _ in event.causes(sensors)[:1]:
                middle = ((event.first_row + event.last_row) / 2, event.peak)
                label = axes.annotate(
                    one_line(name)[:30], middle, (0, 4), textcoords="offset points"
                )
                label.set(fontsize=8, ha="center", parse_math=False)
        if threshold > 0 and np.nanmax(self._peaks) > 30 * threshold:
            axes.set_yscale("symlog", linthresh=threshold)
        axes.margins(x=0.01, y=0.1)
        ticks = np.unique(np.linspace(0, len(rows) - 1, 6).astype(int))
        labels = [one_line(self._times[point])[:32] for point in ticks]
        axes.set_xticks(rows[ticks], labels, fontsize=8, parse_math=False)
        axes.set_ylabel("score")
        figure.legend(loc="outside upper right", ncols=3, frameon=False)
        image = io.BytesIO()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            figure.savefig(image, format=self._path.suffix[1:].lower())
        write_atomically(self._path, image.getvalue())
