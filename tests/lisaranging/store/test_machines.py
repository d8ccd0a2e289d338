"""Clusters' file systems, files that change under a command, Ctrl-C, and the caller's own process."""

import errno
import os
import shutil
import signal
import subprocess
import sys
import sysconfig
import time

import h5py
import numpy as np
import pytest

import lisaranging
from fusion import InputError, Ranges
from fusion.windows import StoredRanges
from lisaranging.store.trials import TrialStore
from tests.support import DATA, command, fast

SWEEP = ("sweep", "paper-datasets", "--workers", 1, "--no-report")


@pytest.fixture(scope="module")
def limited(tmp_path_factory):
    """The environment of a process whose file system lacks what the further variables say."""
    if sys.platform != "linux" or not shutil.which("cc"):
        pytest.skip("the stand-in for a cluster's file system needs Linux and a C compiler")
    library = tmp_path_factory.mktemp("shim") / "limited.so"
    subprocess.run(["cc", "-shared", "-fPIC", "-o", library, DATA / "limited_filesystem.c"], check=True)
    return os.environ | {"LD_PRELOAD": str(library)}


@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK, 524])
def test_a_run_works_without_locks_and_says_so(limited, tmp_path, number):
    arguments = ("run", "ambiguity", "--set=engine=fast", "--no-report", "--out", tmp_path)
    done = command(*arguments, env=limited | {"LOCK_ERRNO": str(number)})
    assert done.returncode == 0 and done.stderr.count("has no locks") == 1, done.stderr


def test_a_sweep_resumes_without_locks_and_without_mapped_files(limited, tmp_path):
    for variables, computes in (({"LOCK_ERRNO": str(errno.ENOLCK)}, True), ({}, False)):
        done = command(*SWEEP, "--trials", 2, "--out", tmp_path, env=limited | variables | {"NO_MMAP": "1"})
        assert done.returncode == 0 and ("Trials\n" in done.stderr) == computes, done.stderr


def test_removal_is_advised_only_for_a_damaged_store(tmp_path):
    (tmp_path / "damaged").write_bytes(b"not a database" * 100)
    with pytest.raises(InputError, match="Remove it"):
        TrialStore(tmp_path / "damaged")
    (tmp_path / "folder").mkdir()
    with pytest.raises(InputError, match="Its trials are kept"):
        TrialStore(tmp_path / "folder")


def test_hdf5s_errno_524_gets_the_hint_on_file_locking(tmp_path, monkeypatch):
    def refuse(*arguments, **options):
        raise OSError(524, "Unable to open file (unable to lock file, errno = 524, error message = 'Unknown error')")

    (tmp_path / "ranges.h5").touch()
    monkeypatch.setattr(h5py, "File", refuse)
    with pytest.raises(InputError, match="HDF5_USE_FILE_LOCKING=FALSE"):
        Ranges.read(tmp_path / "ranges.h5")


@pytest.mark.parametrize("replace", [os.replace, shutil.copyfile, lambda source, target: target.unlink()])
def test_an_input_that_changes_between_windows_is_named(fast_hour, tmp_path, replace):
    path = tmp_path / "telemetry.h5"
    other = tmp_path / "other.h5"
    fast_hour.telemetry.write(path)
    fast("seed=2").telemetry.write(other)
    pending = [other]

    def progress(step, done):
        if step.startswith("Windows") and pending:
            replace(pending.pop(), path)

    with pytest.raises(InputError, match=r"telemetry\.h5 was changed, replaced or removed"):
        lisaranging.fuse_file(path, tmp_path / "out.h5", overrides=["streaming.window=30 min"], progress=progress)
    assert not (tmp_path / "out.h5").exists()


@pytest.mark.parametrize("platform", ["linux", "win32"])
def test_lazy_ranges_never_give_another_files_values(fast_hour, tmp_path, monkeypatch, platform):
    path = tmp_path / "ranges.h5"
    other = tmp_path / "other.h5"
    fast_hour.ranges.crop(0, 500).write(path)
    fast_hour.ranges.crop(500, 1000).write(other)
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", platform)
        stored = StoredRanges.read(path)
    np.testing.assert_array_equal(stored.sigma, fast_hour.ranges.sigma[:, :500])
    shutil.copyfile(other, path)
    with pytest.raises(InputError, match=r"ranges\.h5 was changed"):
        _ = stored.pseudorange


@pytest.mark.parametrize(("line", "delay"), [("Trials\n", 0.3), ("Trials\n", 1.5), ("Trials: 10%\n", 0)])
def test_ctrl_c_in_a_sweep_is_told_in_one_line(tmp_path, line, delay):
    # Under ``python -m``, an interrupt that lands in an import's ``exec`` ends by the signal, whoever catches it.
    program = shutil.which("lisaranging", path=sysconfig.get_path("scripts"))
    arguments = [program, *map(str, SWEEP), "--trials", "100", "--out", tmp_path]
    with subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True, start_new_session=True) as process:
        assert line in iter(process.stderr.readline, "")
        time.sleep(delay)
        os.killpg(process.pid, signal.SIGINT)  # as a terminal does, to the workers too
        rest = [line for line in process.stderr.read().splitlines() if line and not line.startswith("Trials")]
    assert rest == ["Stopped. The same command resumes."] and process.returncode == 130


def test_a_report_can_be_left_out_and_no_earlier_one_stays(tmp_path):
    options = {"overrides": ["engine=fast"], "report": False}
    lisaranging.run("ambiguity", tmp_path, **options)
    assert not (tmp_path / "report.html").exists() and not (tmp_path / "figures").exists()
    assert lisaranging.report(tmp_path).exists()
    (tmp_path / "figures/mine.csv").write_text("x,y\n")
    lisaranging.run("ambiguity", tmp_path, **options)
    assert not (tmp_path / "report.html").exists() and [path.name for path in tmp_path.glob("figures/*")] == [
        "mine.csv"
    ]


def test_the_callers_process_is_left_as_it_was(tmp_path):
    (tmp_path / "work").mkdir()
    (tmp_path / "work/helper.py").write_text("NAME = 'smoother'\n")
    (tmp_path / "work/mine.py").write_text(
        "def same(telemetry, ranges):\n    import helper\n    return ranges.estimates[helper.NAME]\n"
    )
    (tmp_path / "script.py").write_text("""
import gc, os, signal, sys, threading, time
import distributed, matplotlib, numba, threadpoolctl, scipy.linalg
import lisaranging

def state():
    settings = dict(dict.items(matplotlib.rcParams))
    handlers = signal.getsignal(signal.SIGINT), signal.pthread_sigmask(signal.SIG_BLOCK, [])
    collector = gc.isenabled(), gc.get_threshold(), gc.get_freeze_count()
    return list(sys.path), dict(os.environ), settings, handlers, collector, threadpoolctl.threadpool_info()

before = state()
lisaranging.run("ambiguity", "run", overrides=["engine=fast"], plugins=["mine:same"], report=False)
lisaranging.sweep("paper-datasets", "sweep", trials=1, workers=1, plugins=["mine:same"], report=False)
threads = [threading.Thread(target=lisaranging.report, args=[folder]) for folder in ("run", "sweep")]
for thread in threads:
    thread.start()
    time.sleep(0.15)
for thread in threads:
    thread.join()
print([str(new)[-300:] for old, new in zip(before, state()) if old != new])
""")
    done = subprocess.run([sys.executable, "../script.py"], cwd=tmp_path / "work", capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("[]\n", "")
    assert len(list(tmp_path.glob("work/*/report.html"))) == 2
