"""The shipped notebook, in a real Jupyter kernel."""

import base64

import nbclient
import nbformat

from tests.support import ROOT


def test_the_notebook_runs_and_shows_short_results_and_figures(tmp_path, monkeypatch):
    for name in ("IPYTHONDIR", "JUPYTER_RUNTIME_DIR"):
        monkeypatch.setenv(name, str(tmp_path / name))
    notebook = nbformat.read(ROOT / "docs/notebook.ipynb", 4)
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells)
    more = [
        "import sys; 'matplotlib.pyplot' in sys.modules",
        "import matplotlib.pyplot as plt; plt.close(plt.figure()); figure",
    ]
    notebook.cells += map(nbformat.v4.new_code_cell, more)
    nbclient.NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    outputs = [output for output in outputs if "TqdmWarning" not in output.get("text", "")]  # a library's, at import
    assert [output for output in outputs if output.output_type != "execute_result"] == []
    run, asd, sweep, table, figure, has_pyplot, with_pyplot = (output.data for output in outputs)
    for shown, word in ((run, "smoother"), (sweep, "0.3 m rms")):
        for form in ("text/plain", "text/html"):
            assert "PASSED" in shown[form] and word in shown[form]
        assert len(shown["text/plain"]) < 1500 and "<table>" in shown["text/html"]
    assert "plugin_bold.rms.12 [m]" in table["text/html"] and has_pyplot["text/plain"] == "False"
    for shown in (asd, figure, with_pyplot):
        assert base64.b64decode(shown["image/png"]).startswith(b"\x89PNG")
    pdf = (tmp_path / "bold.pdf").read_bytes()
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf
