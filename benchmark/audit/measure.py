"""The shortcuts that need the trained method. Each uses the test rows on purpose."""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np

from mtsad.benchmark.job.scoring import SplitOutputs
from mtsad.benchmark.job.weights import dump_weights
from mtsad.benchmark.metrics.pointwise import auroc
from mtsad.benchmark.metrics.ranking import has_both_classes, rank
from mtsad.benchmark.store.rows import Row
from mtsad.models.method import Method
from mtsad.scorers import create_scorer

MOST_ROWS_TO_COMPARE_EPOCHS = 10_000


def measure_shortcuts(
    kept: SplitOutputs, epochs: Sequence[Callable[[], Method[Any]]], scorer_specs: Sequence[str]
) -> list[Row]:
    """The audit's columns for each scorer. `epochs` load the method as each epoch left it."""
    labels = kept.data.split.test_labels
    if not has_both_classes(labels):
        return [{"audited": True} for _ in scorer_specs]
    kept_weights = dump_weights(kept.method) if epochs else None

    @cache
    def areas(epoch: int, step: int) -> list[float]:
        method = epochs[epoch]()
        is_kept = step == 1 and dump_weights(method) == kept_weights
        outputs = kept if is_kept else SplitOutputs(method, kept.data, step)
        return [_area(outputs, spec) for spec in scorer_specs]

    step = math.ceil(len(labels) / MOST_ROWS_TO_COMPARE_EPOCHS)
    while not has_both_classes(labels[::step]):
        step -= 1
    figures = []
    for place, spec in enumerate(scorer_specs):
        best = last = leaked = None
        if epochs:
            picked = int(np.argmax([areas(epoch, step)[place] for epoch in range(len(epochs))]))
            last = areas(len(epochs) - 1, 1)[place]
            best = max(areas(picked, 1)[place], last, _area(kept, spec))
        if create_scorer(spec).needs in ("error", "residual"):
            leaked = _area(kept, spec, fitted_on_test=True)
        figures.append(
            {
                "audited": True,
                "audit_best_epoch_auroc": best,
                "audit_last_epoch_auroc": last,
                "audit_test_statistics_auroc": leaked,
            }
        )
    return figures


def _area(outputs: SplitOutputs, spec: str, fitted_on_test: bool = False) -> float:
    scorer = create_scorer(spec)
    training = outputs.training_for(scorer)
    if fitted_on_test:
        scores = scorer.fit(training, outputs.test)
    else:
        scorer.fit(training, outputs.validation)
        scores = scorer.score(outputs.test)
    return auroc(rank(scores.row, outputs.data.split.test_labels[:: outputs.step]))
