import nbformat
import pytest

from notebooks.refresh import NOTEBOOKS, execute


def n_figure(notebook):
    outputs = [one for cell in notebook.cells for one in cell.get("outputs", ())]
    return sum("image/png" in one.get("data", ()) for one in outputs)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs_and_was_stored_with_its_figures(path):
    notebook = nbformat.read(path, as_version=4)
    assert notebook.cells[0].source.startswith("TRACE = None")
    stored = n_figure(notebook)
    execute(notebook)
    assert n_figure(notebook) == stored > 0
