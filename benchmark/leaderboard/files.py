"""The files of a leaderboard."""

from pathlib import Path

import pandas as pd

from mtsad.benchmark.leaderboard.latex import to_latex
from mtsad.benchmark.leaderboard.markdown import to_markdown
from mtsad.benchmark.leaderboard.tables import Leaderboard
from mtsad.benchmark.safety.atomic_write import write_atomically
from mtsad.benchmark.safety.escaping import spreadsheet_safe

PLOT_FILE = "critical-difference.svg"
_TEXT_COLUMNS = ("dataset", "protocol", "budget", "model", "scorer", "imputer", "data_warnings")


def write_leaderboard(leaderboard: Leaderboard, folder: Path | str) -> None:
    """leaderboard.csv, .md and .tex; with several entities or datasets, critical-difference.svg."""
    folder = Path(folder)
    write_atomically(folder / "leaderboard.csv", _to_csv(leaderboard.frame))
    write_atomically(folder / "leaderboard.md", to_markdown(leaderboard, PLOT_FILE))
    write_atomically(folder / "leaderboard.tex", to_latex(leaderboard))
    if leaderboard.rankings:
        # Only here, because importing matplotlib takes longer than all the rest.
        from mtsad.benchmark.leaderboard.plot import critical_difference_svg

        write_atomically(folder / PLOT_FILE, critical_difference_svg(leaderboard.rankings))
    else:
        (folder / PLOT_FILE).unlink(missing_ok=True)


def _to_csv(frame: pd.DataFrame) -> str:
    guarded = {
        column: frame[column].map({name: spreadsheet_safe(name) for name in frame[column].unique()})
        for column in _TEXT_COLUMNS
    }
    # With this line ending, a name that holds either kind of line break is quoted.
    return frame.assign(**guarded).to_csv(index=False, lineterminator="\r\n")
