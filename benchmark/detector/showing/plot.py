"""A picture of the scores, and below it the signals of the chief events."""

import io
import textwrap
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from mtsad.benchmark.detector.running.events import ANOMALY, Event
from mtsad.benchmark.detector.showing.findings import Findings
from mtsad.benchmark.detector.showing.story import Story, stories
from mtsad.benchmark.detector.showing.timeline import Timeline, timelines
from mtsad.benchmark.errors import UsageError
from mtsad.benchmark.safety.atomic_write import write_atomically
from mtsad.benchmark.safety.escaping import one_line

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FORMATS = (".png", ".svg", ".pdf")
_MOST_TIMELINES, _MOST_EVENTS, _MOST_LASTING, _ACROSS = 3, 6, 2, 3
_BLUE, _RED, _AMBER, _GREEN = "#1f5fa8", "#c62828", "#e07b00", "#1a9466"


def check_plot_path(path: Path) -> None:
    if path.suffix.lower() not in _FORMATS:
        raise UsageError(f"--plot {path} must end in {', '.join(_FORMATS)}.")


def save_plot(findings: Findings, path: Path) -> None:
    image = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        plot(findings).savefig(image, format=path.suffix[1:].lower())
    write_atomically(path, image.getvalue())


def plot(findings: Findings) -> "Figure":
    from matplotlib.figure import Figure

    assert findings.journal is not None
    entries = findings.journal.entries()
    lines = timelines(findings, entries, _MOST_TIMELINES)
    told = stories(findings, entries, _chief(findings.events.kept()))
    rows = len(lines) - (-len(told) // _ACROSS)
    figure = Figure(figsize=(12, 0.5 + 2.7 * rows), dpi=120, layout="constrained")
    grid = figure.add_gridspec(rows, _ACROSS)
    for row, line in enumerate(lines):
        _draw_timeline(figure.add_subplot(grid[row, :]), line, {s.event.number for s in told})
    for place, story in enumerate(told):
        _draw_story(figure.add_subplot(grid[len(lines) + place // _ACROSS, place % _ACROSS]), story)
    keys = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(
        keys.values(), keys, loc="outside upper right", ncols=len(keys), frameon=False, fontsize=9
    )
    return figure


def _chief(events: list[Event]) -> list[Event]:
    lasting = sorted(
        (e for e in events if e.kind != ANOMALY), key=lambda e: e.first_row - e.last_row
    )
    anomalies = sorted((e for e in events if e.kind == ANOMALY), key=lambda e: -e.peak)
    chosen = [*lasting[:_MOST_LASTING], *anomalies, *lasting[_MOST_LASTING:]][:_MOST_EVENTS]
    return sorted(chosen, key=lambda event: event.first_row)


def _draw_timeline(axes: "Axes", line: Timeline, told: set[int]) -> None:
    points = np.arange(len(line.times)) + 0.5
    axes.fill_between(points, line.lowest, line.highest, color=_BLUE, linewidth=0.7, label="score")
    axes.plot(points, line.threshold, "--", color="0.2", linewidth=1, label="threshold")
    labels: list[tuple[float, str]] = []
    for event, start, stop in line.spans:
        if event.kind == ANOMALY:
            axes.axvspan(start, stop, color=_RED, alpha=0.2, label="event")
        else:
            axes.axvspan(start, stop, ymin=0.97, color=_AMBER, alpha=0.6, label="lasting")
        if event.number in told and labels and start - labels[-1][0] < 0.07 * len(points):
            labels[-1] = labels[-1][0], f"{labels[-1][1]}, {event.number}"
        elif event.number in told:
            labels.append((start, str(event.number)))
    for at, text in labels:
        axes.text(at, 1.01, text, transform=axes.get_xaxis_transform(), fontsize=8, ha="center")
    for at, *_ in line.gaps:
        axes.axvline(at, color="0.5", linestyle=":", linewidth=1, label="gap")
    threshold = float(np.fmin.reduce(line.threshold))
    if threshold > 0 and np.fmax.reduce(line.highest) > 30 * threshold:
        axes.set_yscale("symlog", linthresh=threshold)
    axes.set_ylabel(one_line(f"{line.group[:20]} score"), parse_math=False)
    _label_times(axes, line.times, 5)


def _draw_story(axes: "Axes", story: Story) -> None:
    signal, points = story.signals[0], np.arange(len(story.times)) + 0.5
    axes.axvspan(story.first, story.last, color=_RED, alpha=0.12, linewidth=0)
    if signal.band is not None:
        axes.fill_between(
            points, *signal.band, color=_GREEN, alpha=0.3, linewidth=0, label="expected"
        )
    if signal.usual and (signal.band is None or story.event.kind != ANOMALY):
        axes.axhspan(*signal.usual, color="0.5", alpha=0.15, linewidth=0, label="training range")
    axes.fill_between(
        points, signal.lowest, signal.highest, color="0.1", linewidth=1, label="observed"
    )
    if signal.states:
        axes.set_yticks(
            [*signal.states], [one_line(w)[:12] for w in signal.states.values()], parse_math=False
        )
    title = textwrap.fill(one_line(f"{story.event.number}. {story.sentence}"), 54, max_lines=3)
    axes.set_title(title, fontsize=8.5, loc="left", parse_math=False)
    _label_times(axes, story.times, 2)


def _label_times(axes: "Axes", times: list[str], count: int) -> None:
    ticks = np.unique(np.linspace(0, len(times) - 1, count).astype(int))
    axes.set_xticks(ticks + 0.5, [one_line(times[point])[:26] for point in ticks], parse_math=False)
    axes.get_xticklabels()[-1].set_horizontalalignment("right")
    axes.get_xticklabels()[0].set_horizontalalignment("left")
    axes.set_xlim(0, len(times))
    axes.tick_params(labelsize=7.5)
    axes.spines[["top", "right"]].set_visible(False)
