"""numba's disk cache, across processes."""

import ast
import os
import shutil
import subprocess
import sys

import numba

from fusion.support import on_compiling
from tests.support import ROOT

#: The filter's loop takes the prior of the rate from another file. With one PRNR sample, that sets the next variance.
FILTER = """
import numba, numpy as np
from fusion.reduction import kalman
ones = np.ones(6)
prnr, rates = np.full((6, 2), 8.0), np.full((6, 2), np.nan)
noise = kalman.FilterNoise(ones, ones, 0 * ones, 0 * ones)
variance = kalman.reduce_ranging_noise(prnr, rates, np.zeros((6, 2), bool), 1.0, noise)[1]
hits = sum(kalman._filter_links.stats.cache_hits.values())
print(round(float(variance[0, 1]), 2), hits, repr(numba.config.CACHE_DIR))
"""


def python(script, folder, **variables):
    environment = {key: value for key, value in os.environ.items() if not key.startswith("NUMBA")} | variables
    done = subprocess.run([sys.executable, "-c", script], cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_an_edit_in_another_file_renews_a_loop_and_numbas_setting_is_left_alone(tmp_path):
    shutil.copytree(ROOT / "fusion", tmp_path / "fusion", ignore=shutil.ignore_patterns("__pycache__"))
    assert [python(FILTER, tmp_path) for _ in range(2)] == [["0.5", "0", "''"], ["0.5", "1", "''"]]
    with (tmp_path / "fusion/numerics/tracking.py").open("a") as file:
        file.write("RATE_PRIOR = 1.0\n")
    assert python(FILTER, tmp_path) == ["0.67", "0", "''"]  # a variance of 2 meets one of 1


def foreign_names(path):
    """What a file's loops take from files that the cache does not watch, also by way of its own constants."""
    defined = {}
    imported = {}
    waiting = []
    for node in ast.parse(path.read_bytes()).body:
        if isinstance(node, ast.ImportFrom):
            imported |= dict.fromkeys((alias.asname or alias.name for alias in node.names), node.module)
        elif isinstance(node, ast.FunctionDef):
            defined[node.name] = node.body
            if any(ast.unparse(each).startswith("compiled") for each in node.decorator_list):
                waiting += node.body
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            names = [each for each in ast.walk(node) if isinstance(each, ast.Name)]
            defined |= {name.id: [node.value] for name in names if isinstance(name.ctx, ast.Store)}
    used = set()
    while waiting:
        for name in {each.id for each in ast.walk(waiting.pop()) if isinstance(each, ast.Name)} - used:
            used.add(name)
            waiting += defined.get(name, [])
    watched = ("fusion.numerics", "fusion.support", "numpy", "math")
    return [name for name in used & set(imported) if not imported[name].startswith(watched)]


def test_loops_use_only_what_the_cache_watches(tmp_path):
    (tmp_path / "bad.py").write_text("from sim import A\nB = 2 * A\n@compiled\ndef loop(x):\n    return B * x\n")
    assert foreign_names(tmp_path / "bad.py") == ["A"]
    paths = [path for package in ("fusion", "sim", "validation") for path in (ROOT / package).rglob("*.py")]
    assert {
        path.name: names for path in paths if "@compiled" in path.read_text() and (names := foreign_names(path))
    } == {}


def test_everything_runs_uncompiled_for_a_debugger():
    script = (
        "import lisaranging; "
        "lisaranging.scenario_test('ambiguity', overrides=['engine=fast', 'duration=150 s'])(); print('passed')"
    )
    assert python(script, ROOT, NUMBA_DISABLE_JIT="1") == ["passed"]


def test_compiling_is_announced_once():
    calls = []
    loop = numba.njit(lambda x: x + 1)
    with on_compiling(lambda: calls.append("first")):
        assert (loop(1), loop(1.5)) == (2, 2.5)
    with on_compiling(lambda: calls.append("second")):
        loop(1)
    assert calls == ["first"]
