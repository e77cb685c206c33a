"""A reproduced table as Markdown for people and as CSV for programs."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from mtsad.benchmark.leaderboard.markdown import markdown_table
from mtsad.benchmark.leaderboard.tables import Table
from mtsad.benchmark.reproduce.comparison import Comparison
from mtsad.benchmark.reproduce.figures import PublishedTable, published_table
from mtsad.benchmark.reproduce.plan import TablePlan
from mtsad.benchmark.safety.escaping import markdown_safe, one_line, spreadsheet_safe

FORMAT_VERSION = 1
_FIGURES = ("mean", "std", "published", "published_std", "difference")


def to_frame(plan: TablePlan, comparisons: Sequence[Comparison]) -> pd.DataFrame:
    published = published_table(plan.preset)
    frame = pd.DataFrame([_record(plan, published, cell) for cell in comparisons])
    return frame.astype(dict.fromkeys(_FIGURES, "float64"))


def _record(plan: TablePlan, table: PublishedTable, cell: Comparison) -> dict[str, Any]:
    mean, std, seeds, entities = cell.ours or (None, None, 0, 0)
    published, published_std = map(table.fraction, cell.published or ("", ""))
    return {
        "table": plan.preset.name,
        "dataset": cell.dataset,
        "row": cell.row,
        "column": cell.column,
        "protocol": plan.preset.paper.datasets[cell.dataset].protocol,
        "budget": plan.budget,
        "model": cell.model,
        "scorer": cell.scorer,
        "imputer": cell.imputer,
        "missing_rate": cell.missing_rate,
        "metric": cell.metric,
        "status": cell.status,
        "mean": mean,
        "std": std,
        "n": seeds,
        "entities": entities,
        "published": published,
        "published_std": published_std,
        "difference": None if mean is None or published is None else mean - published,
        "oracle": cell.oracle,
        "caveats": " | ".join(map(one_line, cell.caveats)),
        "format_version": FORMAT_VERSION,
    }


def to_csv(frame: pd.DataFrame) -> str:
    guarded = frame.map(lambda cell: spreadsheet_safe(cell) if isinstance(cell, str) else cell)
    return guarded.to_csv(index=False, lineterminator="\n")


def to_markdown(plan: TablePlan, tables: Sequence[Table]) -> str:
    preset = plan.preset
    source = "design is" if preset.on else "published figures are"
    blocks = [
        f"# {markdown_safe(f'{preset.title}: {preset.table.summary}')}",
        markdown_safe(f"The {source} from {preset.paper.citation}."),
        *(block for table in tables for block in markdown_table(table, "##")),
    ]
    if plan.absent:
        problems = (f"- {markdown_safe(problem)}" for problem in plan.absent.values())
        blocks += ["## Not run", "\n".join(problems)]
    return "\n\n".join(blocks) + "\n"
