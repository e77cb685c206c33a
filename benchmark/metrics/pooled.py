"""Metrics over all entities' rows at once, as CAN and most other papers report SMAP."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mtsad.benchmark.metrics.catalog import POOLED_METRICS, POOLED_SUFFIX
from mtsad.benchmark.metrics.compute import alarm_metrics, ranking_metrics
from mtsad.benchmark.metrics.events import find_runs
from mtsad.benchmark.metrics.inputs import checked_series, checked_threshold, stretch_edges
from mtsad.benchmark.metrics.ranking import has_both_classes, rank


class ScoredSeries(NamedTuple):
    """One entity's test rows. A threshold that moves is given for each row."""

    scores: ArrayLike
    labels: ArrayLike
    threshold: float | NDArray[np.float64] | None = None
    breaks: Sequence[int] = ()


def pooled_metrics(runs: Iterable[ScoredSeries]) -> dict[str, float | None]:
    """Figures of the entities joined end to end, named like `best_pa_f1_pooled`.

    The `best_` figures and the areas put all scores on one scale. The others use each entity's own
    threshold, and are None if any entity lacks one. Entities with one class count too.
    """
    scores, labels, alarms, stretch_stops = [], [], [], []
    rows = 0
    for given_scores, given_labels, threshold, breaks in runs:
        values, flags = checked_series(given_scores, given_labels)
        scores.append(values)
        labels.append(flags)
        if isinstance(threshold, np.ndarray) and threshold.shape == values.shape:
            alarms.append(values > threshold)
        elif threshold is not None:
            alarms.append(values > checked_threshold(float(threshold)))
        stretch_stops.append(rows + stretch_edges(breaks, len(values)))
        rows += len(values)

    figures: dict[str, float | None] = {}
    if rows and has_both_classes(flags := np.concatenate(labels)):
        events = find_runs(flags, np.concatenate(stretch_stops))
        figures |= ranking_metrics(rank(np.concatenate(scores), flags), events)
        if len(alarms) == len(scores):
            figures |= alarm_metrics(np.concatenate(alarms), flags, events)
    return {name + POOLED_SUFFIX: figures.get(name) for name in POOLED_METRICS}
