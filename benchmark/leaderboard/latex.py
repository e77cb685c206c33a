"""leaderboard.tex: the main tables, to compile as they are or to `\\input` into a paper."""

from collections.abc import Sequence

from mtsad.benchmark.leaderboard.tables import (
    NO_RUNS,
    Cell,
    Leaderboard,
    Table,
    has_emphasis,
    legend,
)
from mtsad.benchmark.safety.escaping import latex_safe

_OPENING = r"""% Compile this file, or \input it into a paper with amssymb, booktabs, graphicx.
\expandafter\ifx\csname @nodocument\endcsname\relax
  \def\mtsadfinish{}
\else
  \documentclass{article}
  \usepackage{amssymb,booktabs,graphicx}
  \usepackage[margin=2cm]{geometry}
  \def\mtsadfinish{\end{document}}
  \begin{document}
\fi
\providecommand{\checkmark}{$\surd$}
\providecommand{\toprule}{\hline}
\providecommand{\midrule}{\hline}
\providecommand{\bottomrule}{\hline}
\providecommand{\resizebox}[3]{#3}"""
_EMPHASIS = {None: "{}", "best": r"\textbf{{{}}}", "runner-up": r"\underline{{{}}}"}


def to_latex(leaderboard: Leaderboard) -> str:
    return latex_document(leaderboard.main_tables)


def latex_document(tables: Sequence[Table]) -> str:
    return "\n\n".join([_OPENING, *([*map(_table, tables)] or [NO_RUNS]), r"\mtsadfinish"]) + "\n"


def _table(table: Table) -> str:
    oracles = sum(column.oracle for column in table.columns)
    gap = r"@{\qquad}" if oracles else ""
    alignment = "rl" + "l" * (len(table.columns) - oracles) + gap + "l" * oracles
    key = "Bold: best. Underlined: best of another model." if has_emphasis(table) else ""
    notes = [latex_safe(note) + r"\par" for note in (*table.notes, key, legend(table)) if note]
    headings = [r"\#", "Method", *(latex_safe(column.heading) for column in table.columns)]
    rows = [
        [latex_safe(row.place), latex_safe(row.heading), *map(_cell, row.cells)]
        for row in table.rows
    ]
    return "\n".join(
        [
            r"\begin{table}[htbp]",
            r"\centering\small\setlength{\tabcolsep}{4pt}",
            rf"\caption{{{latex_safe(table.title)}}}",
            r"\smallskip",
            r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
            rf"\begin{{tabular}}{{{alignment}}}",
            r"\toprule",
            _line(headings),
            r"\midrule",
            *map(_line, rows),
            r"\bottomrule",
            r"\end{tabular}}",
            r"\par\smallskip\footnotesize\raggedright",
            *notes,
            r"\end{table}",
        ]
    )


def _line(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"


def _cell(cell: Cell) -> str:
    spread = rf"{{\scriptsize\,$\pm$\,{cell.spread}}}" if cell.spread else ""
    marks = rf"\textsuperscript{{{latex_safe(cell.marks)}}}" if cell.marks else ""
    return _EMPHASIS[cell.emphasis].format(latex_safe(cell.figure)) + spread + marks
