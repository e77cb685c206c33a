"""Our figures for one dataset of a table, averaged by the leaderboard's rules."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from mtsad.benchmark.leaderboard import build_leaderboard
from mtsad.benchmark.reproduce.plan import DatasetPlan
from mtsad.benchmark.reproduce.preset import TRAINING_HOURS
from mtsad.benchmark.store.pooled_file import POOLED_FILE
from mtsad.benchmark.store.results_file import RESULTS_FILE, read_rows
from mtsad.benchmark.store.rows import KEY_COLUMNS, Row
from mtsad.benchmark.store.sweep_folders import find_scores

_POOLED_KEYS = tuple(column for column in KEY_COLUMNS if column != "entity")
_GRAPH_METRIC = "rc_top3_graph"


class Summary(NamedTuple):
    mean: float
    std: float | None
    seeds: int
    entities: int


class Measurements:
    """Only the planned runs count: the folder may hold more seeds, and other tables' rows."""

    def __init__(self, plan: DatasetPlan) -> None:
        self._plan = plan
        self._stored = {row["run_id"]: row for row in read_rows(plan.folder / RESULTS_FILE)}
        self._runs = {label: self._outcomes(label) for label in plan.runs}
        self._summaries = self._summarise()

    def runs(self, row: str, missing_rate: float) -> list[Row]:
        """One that has not been made has no status."""
        return [run for run in self._runs[row] if run["missing_rate"] == missing_rate]

    def summary(self, row: str, missing_rate: float, metric: str) -> Summary | None:
        if metric == TRAINING_HOURS:
            return _training_hours(self.runs(row, missing_rate))
        return self._summaries.get((row, missing_rate, metric))

    def _outcome(self, planned: Row) -> Row:
        return self._stored.get(planned["run_id"], planned)

    def _outcomes(self, label: str) -> list[Row]:
        runs = [self._outcome(planned) for planned in self._plan.runs[label]]
        if label not in self._plan.lent:
            return runs
        lenders = {(run["entity"], run["seed"]): run for run in self._plan.lent[label]}
        return [
            self._with_scores_of(run, self._outcome(lenders[run["entity"], run["seed"]]))
            for run in runs
        ]

    def _with_scores_of(self, run: Row, lender: Row) -> Row:
        for each in (run, lender):
            if each.get("status") != "ok":
                return each
        own, lent = (find_scores([self._plan.folder], each) for each in (run, lender))
        if own is None or lent is None:
            return run | {_GRAPH_METRIC: None}
        figures = replace(lent, graph=own.graph).metrics(vus_window=0, delays=())
        return run | {_GRAPH_METRIC: figures[_GRAPH_METRIC]}

    def _summarise(self) -> dict[tuple[str, float, str], Summary]:
        stored = read_rows(self._plan.folder / POOLED_FILE, required=_POOLED_KEYS)
        pooled_by_key = {tuple(row[key] for key in _POOLED_KEYS): row for row in stored}
        results, pooled = [], []
        for label, runs in self._runs.items():
            results += _labelled([run for run in runs if "status" in run], label)
            keys = {tuple(run[key] for key in _POOLED_KEYS) for run in runs}
            pooled += _labelled([pooled_by_key[key] for key in keys & pooled_by_key.keys()], label)
        frame = build_leaderboard(pd.DataFrame(results), pooled=pd.DataFrame(pooled)).frame
        return {
            (row["model"], row["missing_rate"], row["metric"]): Summary(
                row["mean"], row["std"] if row["n"] > 1 else None, row["n"], row["entities"]
            )
            for row in frame.to_dict("records")
            if row["n"]
        }


def _training_hours(runs: Sequence[Row]) -> Summary | None:
    """Of one entity's model."""
    done = pd.DataFrame([run for run in runs if run.get("train_seconds") is not None])
    if done.empty:
        return None
    hours = done.groupby("seed")["train_seconds"].mean() / 3600
    spread = float(hours.std()) if len(hours) > 1 else None
    return Summary(float(hours.mean()), spread, len(hours), done["entity"].nunique())


def _labelled(rows: Sequence[Row], label: str) -> list[Row]:
    """Two rows of a table can rest on the same runs, so each goes by its label alone."""
    return [row | {"model": label, "scorer": "", "imputer": ""} for row in rows]
