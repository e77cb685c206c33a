"""leaderboard.md: every table."""

from mtsad.benchmark.leaderboard.tables import NO_RUNS, Cell, Leaderboard, Table, legend
from mtsad.benchmark.safety.escaping import markdown_safe

# GitHub strips <u>, but keeps <ins> and underlines it.
_EMPHASIS = {None: "{}", "best": "**{}**", "runner-up": "<ins>{}</ins>"}


def to_markdown(leaderboard: Leaderboard, plot_file: str) -> str:
    key = "In each column the best figure is bold and the best of another model is underlined."
    blocks = ["# Leaderboard", key if leaderboard.sections else NO_RUNS]
    for section in leaderboard.sections:
        blocks += markdown_table(section.headline, "##")
        ranks = section.over_entities.table if section.over_entities else None
        for table in (*section.main_tables[1:], ranks, *section.details):
            blocks += markdown_table(table, "###") if table else []
    for ranking in leaderboard.over_datasets:
        blocks += markdown_table(ranking.table, "##")
    if leaderboard.rankings:
        blocks += ["## Critical difference", f"![Mean ranks of the methods]({plot_file})"]
    return "\n\n".join(blocks) + "\n"


def markdown_table(table: Table, level: str) -> list[str]:
    lines = [
        ["#", "Method", *(markdown_safe(column.heading) for column in table.columns)],
        ["--:", ":--", *[":--"] * len(table.columns)],
        *([row.place, markdown_safe(row.heading), *map(_cell, row.cells)] for row in table.rows),
    ]
    blocks = [
        f"{level} {markdown_safe(table.title)}",
        "\n".join(f"| {' | '.join(line)} |" for line in lines),
        "\n".join(f"- {markdown_safe(note)}" for note in (*table.notes, legend(table)) if note),
    ]
    return [block for block in blocks if block]


def _cell(cell: Cell) -> str:
    return f"{_EMPHASIS[cell.emphasis].format(cell.text)} {cell.marks}".rstrip()
