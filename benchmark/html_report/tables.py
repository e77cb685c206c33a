"""The leaderboard's tables as HTML. They can be read without scripts, which only sort them."""

import html

from mtsad.benchmark.html_report.shell import html_list, html_safe
from mtsad.benchmark.leaderboard.tables import Cell, Row, Section, Table, legend

_EMPHASIS = {None: "{}", "best": "<b>{}</b>", "runner-up": "<u>{}</u>"}


def html_section(section: Section) -> str:
    """The headline and its significance stand open, and the other tables are folded."""
    tables = [section.headline, section.without_development, *section.grid_tables]
    blocks = [html_table(table) for table in tables if table]
    for table in section.details:
        is_significance = any(column.key == "p_value" for column in table.columns)
        blocks.append(html_table(table) if is_significance else _folded(table.title, table))
    if section.over_entities:
        blocks.append(_folded("Mean ranks over entities", section.over_entities.table))
    return "\n".join(blocks)


def html_table(table: Table) -> str:
    return f"<h3>{html_safe(table.title)}</h3>{_body(table)}"


def _folded(title: str, table: Table) -> str:
    return f"<details><summary>{html_safe(title)}</summary>{_body(table)}</details>"


def _body(table: Table) -> str:
    headings = [_heading("#", "ascending", sorted_now=True), _heading("Method", "ascending")]
    headings += [
        _heading(column.heading, "descending" if column.higher_is_better else "ascending")
        for column in table.columns
    ]
    notes = [*table.notes, legend(table)]
    return (
        f'<div class="scroller"><table class="sortable"><thead><tr>{"".join(headings)}</tr></thead>'
        f"<tbody>{''.join(map(_row, table.rows))}</tbody></table></div>{html_list(notes)}"
    )


def _heading(text: str, best_first: str, sorted_now: bool = False) -> str:
    state = f' aria-sort="{best_first}"' if sorted_now else ""
    return (
        f'<th scope="col" data-first="{best_first}"{state}><button>{html_safe(text)}</button></th>'
    )


def _row(row: Row) -> str:
    place = _cell(Cell(row.place, value=row.rank))
    cells = "".join(map(_cell, row.cells))
    return f'<tr>{place}<th scope="row">{html_safe(row.heading)}</th>{cells}</tr>\n'


def _cell(cell: Cell) -> str:
    content = _EMPHASIS[cell.emphasis].format(html.escape(cell.figure))
    content += f"<small> ± {cell.spread}</small>" if cell.spread else ""
    content += f" <mark>{cell.marks}</mark>" if cell.marks else ""
    value = "" if cell.value is None else f' data-value="{cell.value:.7g}"'
    return f"<td{value}>{content}</td>"
