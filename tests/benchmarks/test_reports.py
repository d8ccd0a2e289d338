"""A sweep's report, against that of the first release on the same stored sweep."""

import os
import shutil
import subprocess
import sys

from tests.support import ROOT

SWEEP = "import lisaranging; lisaranging.sweep('sweep-ranging-noise', 'sweep', trials=2, workers=1)"
#: Imports are left out, as at the end of a sweep. The first report of a process is the one that is timed.
REPORT = """
import time, astropy.units, reports.pages
start = time.perf_counter()
reports.pages.write_report('sweep')
print(time.perf_counter() - start)
"""


def test_a_sweeps_report(benchmark, ratio, released, tmp_path):
    def python(source, script):
        shutil.rmtree(tmp_path / "sweep/figures", ignore_errors=True)
        environment = os.environ | {"PYTHONPATH": str(source)}
        return subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, env=environment)

    def both():
        return [float(python(source, REPORT)) for source in (released, ROOT)]

    python(released, SWEEP)
    rounds = [both(), both(), benchmark.pedantic(both, rounds=1)]
    assert len(list(tmp_path.glob("sweep/figures/*.pdf"))) == len(list(tmp_path.glob("sweep/figures/*.png"))) >= 15
    assert ratio("A sweep's report, the first release over ours", *map(min, zip(*rounds, strict=True))) >= 4
