"""The shipped notebook, in a real Jupyter kernel."""

import base64

import nbclient
import nbformat
from nbformat.v4 import new_code_cell, new_notebook

from tests.support import ROOT


def shown_by(notebook, folder):
    """Run a notebook; return what its cells show. They must print nothing else."""
    nbclient.NotebookClient(
        notebook, timeout=600, kernel_name="python3", resources={"metadata": {"path": folder}}
    ).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    outputs = [output for output in outputs if "TqdmWarning" not in output.get("text", "")]  # a library's, at import
    assert [output for output in outputs if output.output_type != "execute_result"] == []
    return [output.data for output in outputs]


def test_the_notebook_runs_and_shows_short_results_and_figures(tmp_path, monkeypatch):
    for name in ("IPYTHONDIR", "JUPYTER_RUNTIME_DIR"):
        monkeypatch.setenv(name, str(tmp_path / name))
    notebook = nbformat.read(ROOT / "docs/notebook.ipynb", 4)
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells)
    notebook.cells.append(new_code_cell("import matplotlib.pyplot as plt; plt.close(plt.figure()); figure"))
    run, asd, sweep, table, figure, with_pyplot = shown_by(notebook, tmp_path)
    # lisaorbits imports pyplot, so it takes a kernel that has simulated nothing to do without.
    cells = (
        "import reports; reports.sweep_figure('runs/notebook-sweep')",
        "import sys; 'matplotlib.pyplot' in sys.modules",
    )
    without_pyplot, has_pyplot = shown_by(new_notebook(cells=list(map(new_code_cell, cells))), tmp_path)
    for shown, verdict, word in ((run, "PASSED", "smoother"), (sweep, "no expectations", "0.3 m rms")):
        for form in ("text/plain", "text/html"):
            assert verdict in shown[form] and word in shown[form]
        assert shown["text/plain"].count("\n") < 30 and "<table>" in shown["text/html"]
    assert "plugin_bold.rms.12 [m]" in table["text/html"] and has_pyplot["text/plain"] == "False"
    for shown in (asd, figure, with_pyplot, without_pyplot):
        assert base64.b64decode(shown["image/png"]).startswith(b"\x89PNG")
    pdf = (tmp_path / "bold.pdf").read_bytes()
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf
