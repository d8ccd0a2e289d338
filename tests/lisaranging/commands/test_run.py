"""``run`` and ``simulate``: their folders, their windows, and what survives an interruption."""

import json
import signal
import subprocess
import sys
import time

import h5py
import numpy as np
import pytest

import lisaranging
from fusion import LINKS, InputError, Ranges, Telemetry
from fusion.support import FORMAT_VERSION
from fusion.windows import tasks
from lisaranging.store import folders
from sim import Truth
from tests.support import PAPER_OFFSETS_M, C, by_link, command, rms
from validation import RunResults

SHORT = ("engine=fast", "duration=20 min", "expect={all: null, best: {rms: {max: 1 mm}}}")
WINDOWS = ("engine=fast", "duration=3 h", "streaming.window=1 h", "expect=null")


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run") / "résultats du jour"
    settings = (*SHORT, "description='<script>alert(1)</script> & $x^$'", "prn.offsets.12=0.1 mm")
    return folder, command("run", "demo", *(f"--set={each}" for each in settings), "--out", folder)


@pytest.fixture
def no_report(monkeypatch):
    monkeypatch.setattr("lisaranging.commands.run.write_report", lambda folder: None)


def test_a_run_prints_its_verdict_and_fills_its_folder(finished):
    folder, done = finished
    assert done.returncode == 0, done.stderr
    assert "best.rms" in done.stdout and "PASSED" in done.stdout and str(folder / "report.html") in done.stdout
    assert "Simulation" in done.stderr
    expected = {"scenario.yaml", "telemetry.h5", "truth.h5", "ranges.h5", "metrics.json", "report.html", "figures"}
    assert expected <= {path.name for path in folder.iterdir()}
    assert not list(folder.glob(".unfinished*")) and not list(folder.rglob("*.tmp"))


def test_the_files_have_the_documented_layout(finished):
    folder, _ = finished
    with h5py.File(folder / "ranges.h5") as ranges, h5py.File(folder / "truth.h5") as truth:
        for link in LINKS:
            assert ranges[f"pseudorange/{link}"].shape == ranges[f"sigma/{link}"].shape == (4800,)
            assert ranges[f"prn_offset/{link}"].shape == ranges[f"prn_offset_sigma/{link}"].shape == ()
            assert rms(ranges[f"pseudorange/{link}"][()] - truth[f"pseudorange/{link}"][()]) * C < 1e-3
    for name in ("telemetry", "truth", "ranges", "curves"):
        with h5py.File(folder / f"{name}.h5") as file:
            provenance = json.loads(file.attrs["provenance"])
            keys = []
            assert (file.attrs["format"], file.attrs["format_version"]) == (f"lisaranging-{name}", FORMAT_VERSION)
            assert provenance["seed"] == 1 and "lisainstrument" in provenance["versions"]
            file.visit(keys.append)
            unitless = {key for key in keys if isinstance(file[key], h5py.Dataset) and "unit" not in file[key].attrs}
            assert unitless <= {"calibration", "crosschecks"}


def test_the_report_opens_with_the_verdict_and_shows_text_as_text(finished):
    page = (finished[0] / "report.html").read_text()
    assert page.index("PASSED") < page.index("<table")
    assert "<script" not in page and "&lt;script&gt;alert(1)" in page
    assert "http:" not in page and "https:" not in page and page.count("data:image/png") >= 3


def test_the_resolved_scenario_gives_the_same_numbers(finished, tmp_path, no_report):
    again = lisaranging.run(finished[0] / "scenario.yaml", tmp_path)
    assert again.metrics == RunResults.read(finished[0]).metrics


def test_fusing_the_stored_telemetry_gives_the_stored_ranges(finished, tmp_path):
    folder = finished[0]
    ranges = lisaranging.fuse_file(
        folder / "telemetry.h5", tmp_path / "ranges.h5", calibration=folder / "calibration.yaml"
    )
    stored = Ranges.read(folder / "ranges.h5")
    np.testing.assert_array_equal(ranges.pseudorange, stored.pseudorange)
    assert ranges.crosschecks.sbr_fixes == stored.crosschecks.sbr_fixes


def test_report_redraws_from_the_stored_results_alone(finished, tmp_path):
    for name in ("metrics.json", "curves.h5", "scenario.yaml"):
        (tmp_path / name).write_bytes((finished[0] / name).read_bytes())
    assert lisaranging.report(tmp_path).read_text() == (finished[0] / "report.html").read_text()


def test_a_different_run_is_not_overwritten_without_force(tmp_path, no_report):
    lisaranging.run("demo", tmp_path, overrides=SHORT)
    before = (tmp_path / "metrics.json").read_bytes()
    (tmp_path / "notes.txt").write_text("mine")
    lisaranging.run("demo", tmp_path, overrides=SHORT)
    for attempt in (lisaranging.run, lisaranging.simulate):
        with pytest.raises(InputError, match="--force"):
            attempt("demo", tmp_path, overrides=(*SHORT, "seed=2"))
    assert (tmp_path / "metrics.json").read_bytes() == before
    lisaranging.simulate("demo", tmp_path, overrides=(*SHORT, "seed=2"), force=True)
    assert not (tmp_path / "metrics.json").exists() and not (tmp_path / "ranges.h5").exists()
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_a_users_own_files_are_not_overwritten(tmp_path):
    (tmp_path / "scenario.yaml").write_text("extends: demo")
    with pytest.raises(InputError, match="--force"):
        lisaranging.run(tmp_path / "scenario.yaml", tmp_path)


def test_one_folder_takes_one_writer(tmp_path):
    with folders.staged(tmp_path, "a", "b", {}, False), pytest.raises(InputError, match="Another lisaranging command"):
        lisaranging.run("demo", tmp_path, overrides=SHORT)


def test_a_full_disk_is_told_and_harms_no_earlier_result(finished, tmp_path, no_report):
    resource = pytest.importorskip("resource")
    lisaranging.run("demo", tmp_path, overrides=SHORT)
    before = {path: path.read_bytes() for path in tmp_path.glob("*.*")}

    def limit():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (500_000, 500_000))

    done = command(
        "run",
        "demo",
        *(f"--set={each}" for each in SHORT),
        "--set=seed=2",
        "--force",
        "--out",
        tmp_path,
        preexec_fn=limit,
    )
    assert done.returncode == 2 and "File too large" in done.stderr and "Traceback" not in done.stderr
    assert all(path.read_bytes() == content for path, content in before.items())


def test_a_run_that_would_not_fit_the_disk_is_refused_at_the_start(tmp_path, monkeypatch):
    monkeypatch.setattr(folders.shutil, "disk_usage", lambda path: type("Usage", (), {"free": 5e9}))
    with pytest.raises(InputError, match=r"needs 79\.\d GB .* 5\.0 GB are free"):
        lisaranging.run("paper-day", tmp_path / "year", overrides=["engine=fast", "duration=365 day"])
    assert not (tmp_path / "year").exists()


@pytest.mark.parametrize("engine", ["fast", "lisainstrument"])
def test_windows_join_without_a_seam(tmp_path, no_report, engine):
    results = lisaranging.run("demo", tmp_path, overrides=(*WINDOWS, "duration=2 h", f"engine={engine}"))
    ranges = Ranges.read(tmp_path / "ranges.h5")
    truth = Truth.read(tmp_path / "truth.h5")
    residual = (ranges.pseudorange - truth.pseudorange)[:, :-18] * C
    assert residual.shape == (6, 28800 - 18) and np.abs(residual[:, :-20]).max() < 1.5e-3
    np.testing.assert_allclose(by_link(results, "best.rms"), rms(residual))
    assert [(fix.start, fix.stop) for fix in ranges.crosschecks.sbr_fixes if fix.link == "12"] == [
        pytest.approx((0, 28800), abs=60)
    ]
    assert not (tmp_path / "telemetry.h5").exists()
    assert np.all(by_link(results, "offset.sigma") < 0.45 * np.sqrt(12))


def test_telemetry_of_several_windows_is_kept_on_request(tmp_path):
    from scenarios import load_scenario
    from sim import simulate

    stored = Telemetry.read(lisaranging.simulate("demo", tmp_path, overrides=WINDOWS) / "telemetry.h5")
    whole, _ = simulate(load_scenario("demo", WINDOWS))
    np.testing.assert_allclose(stored.isi_carrier, whole.isi_carrier, atol=2e-7, rtol=0)
    np.testing.assert_array_equal(stored.anchors.time, whole.anchors.time)
    np.testing.assert_array_equal(stored.monitors.time, whole.monitors.time)
    assert stored.calibration == whole.calibration


def test_an_offset_that_only_the_whole_run_reveals_stops_every_windows_sbr(tmp_path, no_report):
    # 36 sideband cycles: 2.3 sigma in each hour, and 7 sigma in ten.
    overrides = (
        *WINDOWS,
        "duration=10 h",
        f"prn.offsets.23={36 * C / 2.401e9} m",
        "validation.tdi=false",
        "streaming.series=none",
    )
    results = lisaranging.run("demo", tmp_path, overrides=overrides)
    assert by_link(results, "sbr_fix.refused").tolist() == [0, 10, 0, 0, 0, 0]
    assert not by_link(results, "sbr_fix.wrong").any()
    stored = Ranges.read(tmp_path / "ranges.h5")
    assert stored.pseudorange.shape == (6, 0) and stored.crosschecks.flagged == ["23"]


def test_the_whole_runs_offsets_correct_every_window(tmp_path, no_report):
    results = lisaranging.run("prn-offsets", tmp_path, overrides=(*WINDOWS, "fusion.correct_offsets=true"))
    subtracted = np.array(Ranges.read(tmp_path / "ranges.h5").crosschecks.subtracted) * C
    np.testing.assert_allclose(by_link(results, "best.bias"), PAPER_OFFSETS_M - subtracted, atol=0.02)
    assert np.all(np.abs(subtracted - PAPER_OFFSETS_M) < 4 * by_link(results, "offset.sigma"))
    assert by_link(results, "offset.sigmas").max() < 4


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
def test_an_interrupted_run_resumes_to_the_same_numbers(tmp_path, no_report, monkeypatch, stop):
    overrides = (*WINDOWS, "duration=8 h", "validation.tdi=false")
    arguments = [
        sys.executable,
        "-m",
        "lisaranging",
        "run",
        "demo",
        *(f"--set={each}" for each in overrides),
        "--out",
        tmp_path / "cut",
    ]
    with subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True) as process:
        while process.poll() is None and not list(tmp_path.glob("cut/.unfinished-*/.windows/00001-summary.pickle")):
            time.sleep(0.01)
        process.send_signal(stop)
        assert "Traceback" not in process.communicate()[1]
    with pytest.raises(InputError, match="no finished run"):
        lisaranging.report(tmp_path / "cut")
    whole = lisaranging.run("demo", tmp_path / "whole", overrides=overrides)
    fused = []
    fuse = tasks.first_pass
    monkeypatch.setattr(tasks, "first_pass", lambda *given: fused.append(1) or fuse(*given))
    assert lisaranging.run("demo", tmp_path / "cut", overrides=overrides).metrics == whole.metrics
    assert len(fused) <= 6


def test_an_interrupt_that_lands_in_a_finaliser_still_stops_the_run(tmp_path):
    (tmp_path / "unlucky.py").write_text(
        "import signal, weakref\n"
        "def estimate(telemetry, ranges):\n"
        "    weakref.finalize(set(), signal.raise_signal, signal.SIGINT)\n"
        "    return ranges.estimates['smoother']\n"
    )
    options = ("--set=engine=fast", "--set=duration=1 h", "--plugin=unlucky:estimate", "--out=cut")
    done = command("run", "demo", *options, cwd=tmp_path)
    assert done.returncode == 130 and "Traceback" not in done.stderr
    assert not (tmp_path / "cut/metrics.json").exists()


def test_windows_side_by_side_give_the_same_numbers(tmp_path, no_report):
    alone = lisaranging.run("demo", tmp_path / "alone", overrides=WINDOWS)
    assert (
        lisaranging.run("demo", tmp_path / "together", overrides=(*WINDOWS, "streaming.windows_at_once=3")).metrics
        == alone.metrics
    )
