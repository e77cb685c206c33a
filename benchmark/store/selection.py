"""Choosing among the combinations of a grid, by a figure from the validation rows."""

import math
from collections import defaultdict
from collections.abc import Sequence
from statistics import fmean
from typing import Any

from mtsad.benchmark.metrics import metric_info
from mtsad.benchmark.store.rows import Row
from mtsad.scorers.registry import OWN_SCORER

_TABLE = ("dataset", "protocol", "budget")


def mark_selected(rows: Sequence[Row]) -> None:
    """Set `selected`, in place. A run that is in no grid has no rival, and is selected.

    Where runs of one grid name different figures to select by, the first run's holds.
    """
    for row in rows:
        row["selected"] = not in_grid(row)
    for runs in _contests(rows):
        figure = runs[0]["select_by"]
        chosen = _best(runs, figure)
        for run in runs:
            run.update(select_by=figure, selected=run["model"] == chosen)


def ranked_runs(rows: Sequence[Row], metric: str = "auprc") -> list[Row]:
    """The runs that tables rank. Of a grid, these are copies of the selected ones.

    A copy is named after its grid, unless one combination was selected throughout. It keeps that
    in `combination`, and in `best_on_test` the `metric` of the one that the test labels favour.
    """
    chosen: dict[tuple[Any, ...], list[Row]] = defaultdict(list)
    for runs in _contests(rows):
        oracle = _best(runs, metric)
        figures = {run["seed"]: run.get(metric) for run in runs if run["model"] == oracle}
        for run in (run for run in runs if is_set(run.get("selected"))):
            extras = {"combination": run["model"], "best_on_test": figures.get(run["seed"])}
            chosen[*(run[key] for key in _TABLE), run["grid"]].append(run | extras)
    for runs in chosen.values():
        if len({run["model"] for run in runs}) > 1:
            own = {run["scorer"] for run in runs if is_set(run.get("own_scorer"))}
            for run in runs:
                scorer = _scorer(run) if len(own) > 1 else run["scorer"]
                run.update(model=run["grid"], scorer=scorer)
    return [row for row in rows if not in_grid(row)] + [r for runs in chosen.values() for r in runs]


def in_grid(row: Row) -> bool:
    return isinstance(row.get("grid"), str) and bool(row["grid"])


def is_set(flag: object) -> bool:
    """A data frame gives NaN for an empty cell, and that is true to Python."""
    return str(flag) == "True"


def _scorer(run: Row) -> str:
    return OWN_SCORER if is_set(run.get("own_scorer")) else str(run["scorer"])


def _contests(rows: Sequence[Row]) -> list[list[Row]]:
    """The runs among which one choice is made: those of one grid on one entity, for all seeds."""
    contests: dict[tuple[Any, ...], list[Row]] = defaultdict(list)
    for row in filter(in_grid, rows):
        place = (row[key] for key in (*_TABLE, "entity", "missing_rate", "imputer", "grid"))
        contests[*place, _scorer(row)].append(row)
    return list(contests.values())


def _best(runs: Sequence[Row], figure: str) -> str:
    """By the mean over seeds, among those with the most seeds. Of equals, the first by name."""
    info = metric_info(figure)
    sign = 1 if info is None or info.higher_is_better else -1
    values: dict[str, list[float]] = {model: [] for model in sorted({r["model"] for r in runs})}
    for run in runs:
        if run.get(figure) is not None and math.isfinite(run[figure]):
            values[run["model"]].append(sign * run[figure])
    finished = {run["model"] for run in runs if run.get("status") == "ok"}
    return max(
        values,
        key=lambda model: (len(values[model]), fmean(values[model] or [0]), model in finished),
    )
