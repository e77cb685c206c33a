"""A run's timeline, and its precision-recall and ROC curves."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mtsad.benchmark.html_report.encoding import Json, Scale, number_text, packed
from mtsad.benchmark.html_report.thinning import TIMELINE_POINTS, thin
from mtsad.benchmark.metrics import pr_curve, roc_curve
from mtsad.benchmark.store.scores_file import StoredScores

_CURVE_POINTS = 150


def timeline(
    scores: NDArray[np.float64],
    threshold: float,
    alarms: NDArray[np.bool_],
    most_points: int = TIMELINE_POINTS,
    rise: NDArray[np.float64] | None = None,
) -> Json:
    _, lowest, highest = thin(scores, most_points)
    scale = Scale.fitting(np.concatenate([lowest, highest]), threshold)
    risen = None if rise is None else thin(rise, most_points).highest
    return {
        "lowest": packed(scale.levels(lowest)),
        "highest": packed(scale.levels(highest)),
        # Levels are too coarse to tell a score just above the threshold from one just below.
        "alarms": packed(np.packbits(thin(alarms, most_points).highest)),
        "scale": scale.described(),
        "threshold": "not given" if math.isnan(threshold) else number_text(threshold),
        "thresholdLevel": int(scale.levels(threshold)) if math.isfinite(threshold) else None,
        "risen": None if risen is None else packed(scale.levels(threshold + risen)),
        "infinite": int(np.isinf(scores).sum()),
    }


def curves(stored: StoredScores) -> Json | None:
    """Coordinates are in thousandths. `at` is where the run's threshold lies on the curve."""
    pr = pr_curve(stored.scores, stored.labels, _CURVE_POINTS)
    roc = roc_curve(stored.scores, stored.labels, _CURVE_POINTS)
    if pr is None or roc is None:
        return None
    alarms = stored.alarms
    recall, false_rate = alarms[stored.labels].mean(), alarms[~stored.labels].mean()
    at_pr = _thousandths([recall, stored.labels[alarms].mean()]) if alarms.any() else None
    return {
        "pr": {"x": _thousandths(pr[0]), "y": _thousandths(pr[1]), "at": at_pr},
        "roc": {
            "x": _thousandths(roc[0]),
            "y": _thousandths(roc[1]),
            "at": _thousandths([false_rate, recall]),
        },
    }


def _thousandths(fractions: ArrayLike) -> list[int]:
    return [round(1000 * fraction) for fraction in np.asarray(fractions).tolist()]
