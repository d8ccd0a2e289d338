"""numba's disk cache, across processes."""

import os
import subprocess
import sys

import numba

from fusion.support import on_compiling
from tests.support import ROOT

CALLER = """
import parts
from fusion.support import compiled
from parts import SCALE, shift

@compiled
def loop(x):
    return SCALE * shift(x) + parts.TABLE[1]
"""
PARTS = """
import numpy as np
from fusion.support import compiled

SCALE, STEP, TABLE = {scale}, {step}, np.array([0, {entry}])

@compiled
def shift(x):
    return x {sign} STEP
"""
#: Each version is imported afresh, as by a new process; all that they share is the cache on disk.
DRIVER = """
import importlib, os, pathlib, sys
for text in sys.argv[1:]:
    pathlib.Path("parts.py").write_text(text)
    os.utime("parts.py", (0, 0))  # an upgrade may keep both the size and the time
    for name in ("parts", "caller"):
        sys.modules.pop(name, None)
    importlib.invalidate_caches()
    loop = importlib.import_module("caller").loop
    print(loop(10), sum(loop.stats.cache_hits.values()))
"""


def test_an_edit_in_another_file_renews_the_callers_and_nothing_else_does(tmp_path):
    (tmp_path / "caller.py").write_text(CALLER)
    first = {"scale": 2, "step": 1, "entry": 0, "sign": "+"}
    versions = [
        PARTS.format(**first | edit) for edit in ({}, {}, {"scale": 3}, {"step": 2}, {"sign": "-"}, {"entry": 7})
    ]

    def run(*texts):
        environment = os.environ | {"PYTHONPATH": str(ROOT)}
        command = [sys.executable, "-B", "-c", DRIVER, *texts]
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout.splitlines()

    assert run(versions[0]) == ["22 0"]
    assert run(*versions[1:]) == ["22 1", "33 0", "24 0", "18 0", "29 0"]


def test_loops_with_vector_instructions_are_compiled_only_once(tmp_path):
    script = """
import numpy as np
from fusion.numerics import correlate
correlate(np.ones(64), np.ones(4), 32, result := np.empty(32))
print(result[0], sum(correlate.stats.cache_hits.values()))
"""
    environment = os.environ | {"PYTHONPATH": str(ROOT), "NUMBA_CACHE_DIR": str(tmp_path)}
    printed = [subprocess.check_output([sys.executable, "-c", script], env=environment, text=True) for _ in range(2)]
    assert printed == ["4.0 0\n", "4.0 1\n"]


def test_compiling_is_announced_once():
    calls, loop = [], numba.njit(lambda x: x + 1)
    with on_compiling(lambda: calls.append("first")):
        assert (loop(1), loop(1.5)) == (2, 2.5)
    with on_compiling(lambda: calls.append("second")):
        loop(1)
    assert calls == ["first"]
