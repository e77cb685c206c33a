"""A standing's figures as the cells of a table."""

import math
from collections.abc import Sequence

from mtsad.benchmark.leaderboard import wording
from mtsad.benchmark.leaderboard.standings import Standing
from mtsad.benchmark.leaderboard.tables import PARTIAL_MARK, TICK, Cell, Column, Emphasis


def figure_cells(standing: Standing, blanks: Sequence[Cell], ranked: bool = True) -> list[Cell]:
    """`blanks` stand where a method has no figure. Unless `ranked`, no cell stands out."""
    cells = list(blanks)
    form = ".3f" if standing.info.fraction else ".1f" if standing.info.compares_models else ".4g"
    figures = zip(standing.mean.tolist(), standing.std.tolist(), strict=True)
    for i, (mean, std) in enumerate(figures):
        if math.isnan(mean):
            continue
        emphasis: Emphasis | None = (
            "best" if standing.is_best[i] else "runner-up" if standing.is_runner_up[i] else None
        )
        ticks = TICK * standing.ticks if ranked and i == standing.leader else ""
        marks = ticks + (PARTIAL_MARK if standing.partial[i] else "")
        spread = "" if math.isnan(std) else format(std, form)
        cells[i] = Cell(format(mean, form), spread, mean, emphasis if ranked else None, marks)
    return cells


def metric_column(name: str, standing: Standing) -> Column:
    info = standing.info
    return Column(name, info.label, info.oracle, info.higher_is_better)


def p_cell(p_value: float) -> Cell:
    return Cell(wording.p_text(p_value), value=None if math.isnan(p_value) else p_value)
