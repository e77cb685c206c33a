"""The examples, run as the notebooks that they open as."""

from pathlib import Path

import jupytext
import pytest
from nbclient import NotebookClient

EXAMPLES = Path(__file__).parents[1] / "examples"
SHOWN = {
    "compare_methods": ["forest", "<iframe"],
    "add_a_method": ["Ours", "Largest step", "begin{tabular}"],
    "explain_an_alarm": ["Threshold", "verdict", "<iframe"],
}


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.py")), ids=lambda path: path.stem)
def test_an_example_runs_and_shows_its_results(path, tmp_path):
    notebook = jupytext.read(path)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    shown = str([cell.get("outputs") for cell in notebook.cells])
    assert all(text in shown for text in SHOWN[path.stem])
    assert "failed:" not in shown
