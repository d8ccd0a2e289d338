"""A user's plugins, stages and scripts in sweeps: what reaches the workers, and what an edit renews."""

import importlib
import subprocess
import sys
import threading

import pytest

import lisaranging
from fusion import InputError
from lisaranging.parallel import usermodules
from validation import SweepResults

BASE = "paper-datasets"
pytestmark = pytest.mark.usefixtures("no_report")

HELPER_USERS = {
    "at the top": "import helper\n\ndef shift():\n    return helper.shift()\n",
    "a constant": "from helper import SHIFT\n\ndef shift():\n    return SHIFT\n",
    "inside a function": "def shift():\n    import helper\n    return helper.shift()\n",
    "by its name": "import importlib\n\ndef shift():\n    return importlib.import_module('helper').shift()\n",
    "through a package": "import tools.outer\n\ndef shift():\n    return tools.outer.shift()\n",
    "beside a lock": "import locked\n\ndef shift():\n    return locked.helper.shift()\n",
}
SHIFTED = """
from fusion import Estimate
from fusion.reduction import smooth

def shifted(telemetry, ranges):
    smoother = ranges.estimates["smoother"]
    return Estimate(smoother.pseudorange + shift() / 299792458, smoother.sigma)

def stage(observables):
    import dataclasses
    return smooth(dataclasses.replace(observables, prnr=observables.prnr + shift() / 299792458))
"""


@pytest.fixture
def project(tmp_path, monkeypatch):
    """A user's folder. The function that is returned sets the shift [m] in its helper."""
    (tmp_path / "tools").mkdir()
    (tmp_path / "tools/outer.py").write_text("def shift():\n    from . import inner\n    return inner.shift()\n")
    (tmp_path / "tools/inner.py").write_text("from helper import shift\n")
    (tmp_path / "locked.py").write_text("import threading\nimport helper\nLOCK = threading.Lock()\n")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield lambda shift: (tmp_path / "helper.py").write_text(
        f"class Kind:\n    pass\n\nSHIFT = {shift}\n\ndef shift():\n    return Kind() and SHIFT\n"
    )
    usermodules.forget(["mine", "helper", "locked", "tools", "tools.outer", "tools.inner"])


def shift_of(results):
    metrics = results.points[0].metrics
    return metrics["plugin_shifted.bias.12"].mean - metrics["smoother.bias.12"].mean


@pytest.mark.parametrize("use", HELPER_USERS)
def test_an_edit_to_a_helper_reaches_the_workers_and_renews_the_trials(cluster, tmp_path, project, computed, use):
    (tmp_path / "mine.py").write_text(HELPER_USERS[use] + SHIFTED)
    for shift, fresh in ((1, 2), (None, 0), (2, 2)):
        computed.clear()
        if shift:
            project(expected := shift)
        results = lisaranging.sweep(BASE, "out", client=cluster, plugins=["mine:shifted"], trials=2)
        assert results.passed, results.failures
        assert shift_of(results) == pytest.approx(expected, abs=1e-5) and len(computed) == fresh


def test_the_same_holds_for_a_stage_and_compare_names_the_edit(cluster, tmp_path, project):
    (tmp_path / "mine.py").write_text(HELPER_USERS["inside a function"] + SHIFTED)
    found = []
    for shift in (0, 5):
        project(shift)
        found.append(lisaranging.sweep(BASE, "out", client=cluster, stages=["noise_reduction=mine:stage"], trials=1))
    before, after = (each.points[0].metrics["smoother.bias.12"].mean for each in found)
    assert after - before == pytest.approx(5, abs=1e-3)
    assert lisaranging.compare(*found).differences == ["code of stage noise_reduction: changed"]


def test_a_function_runs_as_it_is_in_memory_and_a_stale_import_is_told(cluster, tmp_path, project, caplog):
    (tmp_path / "mine.py").write_text(HELPER_USERS["at the top"] + SHIFTED)
    project(1)
    sys.path.append(str(tmp_path))
    mine = importlib.import_module("mine")

    def shift():
        return round(shift_of(lisaranging.sweep(BASE, "out", client=cluster, plugins=[mine.shifted], trials=1)))

    assert shift() == 1
    mine.helper.SHIFT = 3
    assert shift() == 3 and not caplog.text
    project(20)
    assert shift() == 3 and "Edited since the import: helper" in caplog.text
    importlib.reload(mine.helper)
    caplog.clear()
    assert shift() == 20 and not caplog.text


def test_a_plugin_that_cannot_travel_is_refused_before_any_work(tmp_path):
    lock = threading.Lock()
    with pytest.raises(InputError, match="cannot be sent to the workers"):
        lisaranging.sweep(BASE, tmp_path / "out", plugins={"held": lambda *given: lock}, trials=1)
    assert not (tmp_path / "out").exists()


def test_a_script_needs_no_main_guard_and_resumes_in_a_new_process(tmp_path, project):
    project(2)
    (tmp_path / "script.py").write_text(
        HELPER_USERS["at the top"] + SHIFTED + "import lisaranging\nprint('started')\nsteps = set()\n"
        f"results = lisaranging.sweep('{BASE}', 'out', plugins=[shifted], trials=1, workers=1,\n"
        "    progress=lambda step, done: steps.add(step))\n"
        "print(results.passed, 'Trials' in steps, __spec__)\n"
    )
    for computes in (True, False):
        done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True, timeout=300)
        assert done.stdout.split() == ["started", "True", str(computes), "None"], done.stderr
    assert shift_of(SweepResults.read("out")) == pytest.approx(2, abs=1e-5)
