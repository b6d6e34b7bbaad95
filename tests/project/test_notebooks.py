import os
from pathlib import Path

import nbformat
import pytest
from jupyter_client import AsyncKernelManager
from nbclient import NotebookClient
from nbclient.util import run_sync

NOTEBOOKS = sorted((Path(__file__).parents[2] / "notebooks").glob("*.ipynb"))
SMALLER = {
    "N_ROWS = 2_000_000": "N_ROWS = 260_000",
    'load_sample_image("china.jpg")': 'load_sample_image("china.jpg")[::4, ::4]',
}


@pytest.fixture(scope="module")
def kernel(tmp_path_factory):
    """One kernel for all notebooks, since imports take much of each one's time."""
    manager = AsyncKernelManager()
    environment = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    environment["HF_HUB_DISABLE_PROGRESS_BARS"] = "1"  # or a first download would show one
    run_sync(manager.start_kernel)(cwd=str(tmp_path_factory.mktemp("notebooks")), env=environment)
    yield manager
    run_sync(manager.shutdown_kernel)(now=True)


def pictures(notebook):
    outputs = (output for cell in notebook.cells for output in cell.get("outputs", ()))
    return sum("image/png" in output.get("data", {}) for output in outputs)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs_and_is_stored_with_its_pictures(path, kernel):
    notebook = nbformat.read(path, as_version=4)
    stored = pictures(notebook)
    for cell in notebook.cells:
        for large, small in SMALLER.items():
            cell.source = cell.source.replace(large, small)
    # No notebook may lean on the names of another.
    notebook.cells.insert(0, nbformat.v4.new_code_cell("%reset -sf"))
    client = NotebookClient(notebook, km=kernel, timeout=300)
    try:
        client.execute()
    finally:
        client.kc.stop_channels()
    assert pictures(notebook) == stored > 0
    is_verbose = any("verbose=True" in cell.source for cell in notebook.cells)
    assert ("%|" in nbformat.writes(notebook)) == is_verbose
