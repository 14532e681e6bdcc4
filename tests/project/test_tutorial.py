"""The tutorial notebook runs, and shows what its text says."""

from pathlib import Path

import nbformat
from nbclient import NotebookClient

PATH = Path(__file__).parents[2] / "examples" / "tutorial.ipynb"


def test_it_is_stored_without_outputs():
    assert not any(cell.get("outputs") for cell in nbformat.read(PATH, as_version=4).cells)


def test_it_runs_and_draws_its_pictures(tmp_path, monkeypatch):
    # Another test may have chosen a backend that shows nothing in a notebook.
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(PATH, as_version=4)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    printed = "".join(output.get("text", "") for output in outputs)
    assert "optimal: 6.0000" in printed
    assert "7.846153846" in printed
    pictures = sum("image/png" in output.get("data", ()) for output in outputs)
    assert pictures == sum("plots." in cell.source for cell in notebook.cells)
