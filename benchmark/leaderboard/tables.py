"""A leaderboard as plain data: ranked and formatted, but not escaped for any one output."""

import html
from dataclasses import dataclass
from typing import Literal, NamedTuple

import pandas as pd

from mtsad.benchmark.statistics import RankTest

TICK = "✓"
ORACLE_MARK = "†"
PARTIAL_MARK = "‡"
STAND_IN_MARK = "°"
EARLIER_MARK = "§"
IN_VIEW_MARK = "¶"
NO_VALUE = "\N{EN DASH}"
NO_RUNS = "There are no runs to rank."

Emphasis = Literal["best", "runner-up"]


class Setting(NamedTuple):
    """What all rows of one table share."""

    dataset: str
    protocol: str
    budget: str
    missing_rate: float


class RowKey(NamedTuple):
    model: str
    scorer: str
    imputer: str


class Cell(NamedTuple):
    """figure, spread: formatted. value: the figure as a number. marks: ticks and PARTIAL_MARK."""

    figure: str
    spread: str = ""
    value: float | None = None
    emphasis: Emphasis | None = None
    marks: str = ""

    @property
    def text(self) -> str:
        return f"{self.figure} ± {self.spread}" if self.spread else self.figure


@dataclass(frozen=True)
class Column:
    key: str
    label: str
    oracle: bool = False
    higher_is_better: bool = True

    @property
    def heading(self) -> str:
        return self.label + ORACLE_MARK * self.oracle


@dataclass(frozen=True)
class Row:
    """rank: None for a row that cannot be compared with the others."""

    method: RowKey
    label: str
    rank: int | None
    cells: tuple[Cell, ...]
    marks: str = ""

    @property
    def heading(self) -> str:
        return f"{self.label} {self.marks}".rstrip()

    @property
    def place(self) -> str:
        return NO_VALUE if self.rank is None else str(self.rank)


@dataclass(frozen=True)
class Table:
    """Oracle columns come last."""

    title: str
    columns: tuple[Column, ...]
    rows: tuple[Row, ...]
    notes: tuple[str, ...] = ()

    def as_frame(self) -> pd.DataFrame:
        """The cells as text, with their marks."""
        cells = [[f"{cell.text} {cell.marks}".rstrip() for cell in row.cells] for row in self.rows]
        names = pd.Index([row.heading for row in self.rows])
        return pd.DataFrame(cells, names, [column.heading for column in self.columns])

    def _repr_html_(self) -> str:
        notes = html.escape(" ".join([*self.notes, legend(self)]))
        table = self.as_frame().to_html(border=0)
        return f"<h4>{html.escape(self.title)}</h4>{table}<p><small>{notes}</small></p>"


@dataclass(frozen=True)
class Ranking:
    """Mean ranks over entities or datasets. The rows of `table` are in the order of `test`."""

    table: Table
    test: RankTest


@dataclass(frozen=True)
class Section:
    """All tables of one setting. `headline` is titled with the setting."""

    setting: Setting
    headline: Table
    without_development: Table | None
    details: tuple[Table, ...]
    over_entities: Ranking | None
    by_scorer: Table | None = None
    grid_tables: tuple[Table, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def main_tables(self) -> list[Table]:
        tables = (self.headline, self.without_development, self.by_scorer, *self.grid_tables)
        return [table for table in tables if table is not None]


@dataclass(frozen=True, eq=False, repr=False)
class Leaderboard:
    """frame: the rows of leaderboard.csv."""

    frame: pd.DataFrame
    rank_by: str
    sections: tuple[Section, ...]
    over_datasets: tuple[Ranking, ...]

    def __repr__(self) -> str:
        tables = (f"{each.title}\n{each.as_frame().to_string()}" for each in self.main_tables)
        return "\n\n".join(tables) or NO_RUNS

    def _repr_html_(self) -> str:
        return "".join(table._repr_html_() for table in self.main_tables) or NO_RUNS

    @property
    def main_tables(self) -> list[Table]:
        """What goes to the terminal and to LaTeX."""
        tables = [table for section in self.sections for table in section.main_tables]
        return tables + [ranking.table for ranking in self.over_datasets]

    @property
    def rankings(self) -> list[Ranking]:
        within = [section.over_entities for section in self.sections if section.over_entities]
        return [*within, *self.over_datasets]


def legend(table: Table) -> str:
    """What the table's marks mean. Writers explain emphasis, since each shows it its own way."""
    marks = "".join(row.marks + "".join(cell.marks for cell in row.cells) for row in table.rows)
    meanings = []
    if TICK in marks:
        meanings.append(
            f"{TICK} p < 0.05, {TICK * 2} p < 0.01: the lead over the best other model, by a "
            "paired t-test over seeds."
        )
    if any(column.oracle for column in table.columns):
        meanings.append(f"{ORACLE_MARK} Oracle figure: it was picked with the test labels.")
    if PARTIAL_MARK in marks:
        meanings.append(f"{PARTIAL_MARK} Over fewer seeds or entities than the table has.")
    if STAND_IN_MARK in marks:
        meanings.append(
            f"{STAND_IN_MARK} The method gives no residual, so this is its own score, smoothed as "
            "common smooths."
        )
    if EARLIER_MARK in marks:
        meanings.append(
            f"{EARLIER_MARK} From an earlier version of the method or its scorer: today's code "
            "may give other figures."
        )
    if IN_VIEW_MARK in marks:
        meanings.append(
            f"{IN_VIEW_MARK} Its design was first tried with the test figures of SMD, BATADAL, "
            "SKAB, TEP, the NASA series and others in view."
        )
    return " ".join(meanings)


def has_emphasis(table: Table) -> bool:
    return any(cell.emphasis for row in table.rows for cell in row.cells)
