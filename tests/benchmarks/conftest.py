"""Each benchmark times our code with pytest-benchmark, and its baseline in the same run."""

import io
import os
import subprocess
import sys
import tarfile
import time

import pytest

from scenarios import load_scenario
from sim import simulate
from tests.support import ESA_FOLDER, ROOT, Case

LAST_RELEASE = "1295b30"

_RATIOS = []
#: A process inherits its parent's peak memory, so a small one must stand between pytest and the command.
_LAUNCHER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def timed(function, *arguments):
    start = time.perf_counter()
    result = function(*arguments)
    return time.perf_counter() - start, result


@pytest.fixture(scope="session")
def orbits():
    """ESA's orbits where they are at hand; the costs hardly depend on it."""
    files = [ESA_FOLDER / f"esa-trailing.oem{number}" for number in (1, 2, 3)]
    return f"orbits={[str(path) for path in files]}" if files[0].exists() else "orbits=keplerian"


@pytest.fixture(scope="session")
def short_baseline(orbits):
    """Seconds that lisainstrument needs for 150 s of data, once it is imported and warm."""
    scenario = load_scenario("paper-day", [orbits, "duration=150 s"])
    return min(timed(simulate, scenario)[0] for _ in range(3))


@pytest.fixture(scope="session")
def reference_day(orbits, short_baseline):
    """Seconds that lisainstrument needs for a day, and that day."""
    scenario = load_scenario("prn-offsets", [orbits, "duration=1 day"])
    seconds, data = timed(simulate, scenario)
    return seconds, Case(scenario, *data)


@pytest.fixture(scope="session")
def released(tmp_path_factory):
    """A folder with the source of the last release."""
    archive = subprocess.run(["git", "archive", LAST_RELEASE], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip(f"this checkout lacks the commit {LAST_RELEASE}")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder := tmp_path_factory.mktemp("released"), filter="data")
    return folder


@pytest.fixture
def stopwatch():
    return timed


@pytest.fixture(scope="session")
def measure():
    """Run a command; return its seconds and its largest process's peak memory in GB."""

    def measure(*arguments, source=ROOT):
        start = time.perf_counter()
        command = [sys.executable, "-m", "lisaranging", *map(str, arguments)]
        launcher = [sys.executable, "-S", "-c", _LAUNCHER]
        done = subprocess.run(
            [*launcher, *command],
            cwd=source,
            env=os.environ | {"PYTHONPATH": str(source), "PYTHONDONTWRITEBYTECODE": ""},  # as after an install
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr[-2000:]
        return time.perf_counter() - start, int(done.stdout) * (1e-9 if sys.platform == "darwin" else 1024e-9)

    return measure


@pytest.fixture
def ratio(benchmark):
    """Record a ratio for the closing table, and return it."""

    def ratio(name, numerator, denominator):
        benchmark.extra_info[name] = numerator / denominator
        _RATIOS.append(f"{name}: {numerator:.4g} / {denominator:.4g} = {numerator / denominator:.3g}")
        return numerator / denominator

    return ratio


def pytest_terminal_summary(terminalreporter):
    terminalreporter.section("ratios")
    for line in _RATIOS:
        terminalreporter.line(line)
