"""A file fused in windows, against the same data fused whole and against the truth."""

import pickle
import signal
import subprocess
import sys
import time
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

import lisaranging
from fusion import Calibration, Flag, FusionSettings, InputError, Ranges, fuse
from fusion.data import SERIES
from fusion.pipeline import first_pass
from fusion.windows import cut_windows, tasks
from tests.support import C, assert_unit_scatter, fast, fused_in_windows, rms, trials
from validation.metrics.diagnostics import diagnose

HALF_HOURS = ["streaming.window=30 min"]
JOINS = np.array([7200, 14400, 21600, 28800])
QUICK = FusionSettings(tdir_ambiguity=False, tdir_offsets=False)


@pytest.fixture(scope="module")
def case():
    """Four windows and a short one, without anchors."""
    made = fast("duration=130 min")
    return replace(made, telemetry=replace(made.telemetry, anchors=None))


@pytest.fixture
def in_windows(tmp_path):
    def in_windows(telemetry, *overrides, **options):
        telemetry.write(tmp_path / "in.h5")
        given = [*HALF_HOURS, *overrides]
        return lisaranging.fuse_file(tmp_path / "in.h5", tmp_path / "out.h5", overrides=given, force=True, **options)

    return in_windows


def without(telemetry, span, names=SERIES, fill=np.nan):
    gap = np.zeros(telemetry.size, dtype=bool)
    gap[span] = True
    return replace(telemetry, **{name: np.where(gap, fill, getattr(telemetry, name)) for name in names})


def record_first_passes(monkeypatch):
    """A list that gains an entry whenever a window is drafted from now on."""
    calls = []

    def recorded(*arguments):
        calls.append(1)
        return first_pass(*arguments)

    monkeypatch.setattr(tasks, "first_pass", recorded)
    return calls


def scores(ranges, case):
    return np.abs(ranges.pseudorange - case.truth.pseudorange) / ranges.sigma


@pytest.mark.parametrize("anchors", [False, True])
def test_the_joins_do_not_show(case, in_windows, anchors):
    case = fast("duration=130 min") if anchors else case
    ranges = in_windows(case.telemetry)
    whole = case.ranges
    np.testing.assert_array_equal(np.isnan(ranges.pseudorange), np.isnan(whole.pseudorange))
    assert ranges.crosschecks.warnings == [] and np.nanmax(scores(ranges, case)) < 5
    assert np.nanmax(np.abs(ranges.pseudorange - whole.pseudorange) / whole.sigma) < 0.5
    np.testing.assert_allclose(ranges.sigma, whole.sigma, rtol=0.2)
    # From one sample to the next the error moves by the jitter of some µm; unjoined windows differ by 5 mm.
    steps = np.diff(ranges.pseudorange - case.truth.pseudorange)
    assert np.all(np.abs(steps[:, JOINS - 1]).max(axis=1) < 5 * rms(steps))
    np.testing.assert_allclose(ranges.sigma[:, JOINS - 1], ranges.sigma[:, JOINS], rtol=0.01)
    np.testing.assert_allclose(ranges.tdi_delay - ranges.pseudorange, whole.tdi_delay - whole.pseudorange, atol=1e-14)
    assert ranges.crosschecks.noise.prnr_count.sum() > 0.9 * whole.crosschecks.noise.prnr_count.sum()


@pytest.mark.parametrize("shared", [0.0, 0.02])
def test_sigma_after_carrying_matches_the_scatter(shared):
    """With ``shared`` [m], the integration constants' error is mostly a calibration error common to all windows."""
    found = []
    for case in trials(8, "duration=90 min"):
        telemetry = replace(case.telemetry, anchors=None)
        if shared:
            error = np.random.default_rng(case.scenario.seed).normal(0, shared / C, (6, 1))
            telemetry = replace(telemetry, prnr=(telemetry.prnr + error) % telemetry.code_length)
            delays = telemetry.calibration.model_dump()["delays"] | {"prn_offset": {"all": {"sigma": shared / C}}}
            telemetry = replace(telemetry, calibration=Calibration.model_validate({"delays": delays}))
        ranges = fused_in_windows(telemetry, QUICK, 1800)
        found.append(((ranges.pseudorange - case.truth.pseudorange) / ranges.sigma)[:, [7200, 10800]])
    for scores in np.reshape(found, (-1, 2)).T:  # at a join, and between two
        assert_unit_scatter(scores, 48)


@pytest.mark.parametrize("known", [slice(0, 4000), slice(27000, None)], ids=["from the first", "from the last"])
def test_one_windows_integers_serve_all(case, in_windows, known):
    ground = case.telemetry.ground
    vague = replace(ground, clock_offset=ground.clock_offset + np.c_[[1e-3, 0, -1e-3]], clock_sigma=np.full(3, 3e-3))
    blind = np.ones(case.telemetry.size, dtype=bool)
    blind[known] = False
    ranges = in_windows(without(replace(case.telemetry, ground=vague), blind, ["tmi_carrier"]))
    fixes = ranges.crosschecks.prn_fixes
    assert all(fix.trusted for fix in fixes) and sum("carried over" in fix.note for fix in fixes) >= 18
    assert np.nanmax(ranges.sigma) * C < 0.03 and np.nanmax(scores(ranges, case)) < 5
    assert not (ranges.flags & Flag.PRN_DOUBTFUL).any()


@pytest.mark.parametrize(("size", "hidden"), [(0.8, False), (0.8, True), (300.0, False)])
def test_a_step_of_the_prnr_reaches_the_sigma_of_all_windows(case, in_windows, size, hidden):
    prnr = case.telemetry.prnr.copy()
    prnr[1, 14400 if hidden else 10000 :] += size / C
    telemetry = replace(case.telemetry, prnr=prnr % case.telemetry.code_length)
    ranges = in_windows(without(telemetry, slice(13500, 15300), ["prnr"]) if hidden else telemetry)
    assert np.nanmax(scores(ranges, case)) < 5 and np.nanmax(ranges.sigma[[0, 2]]) * C < 0.03
    ((link, _, found),) = ranges.crosschecks.prnr_steps
    assert link == "23" and found * C == pytest.approx(size, abs=0.1)
    assert (np.nanmedian(ranges.sigma[1, :3000]) * C < 0.03) == (size > 100)  # TDIR tells the calibrated interval


def test_a_dead_window_costs_that_window(case, in_windows, tmp_path):
    ranges = in_windows(without(case.telemetry, slice(6000, 16000), fill=0.0))
    assert np.isnan(ranges.pseudorange[:, 6100:15900]).all() and np.nanmax(scores(ranges, case)) < 5
    assert np.isfinite(ranges.pseudorange[:, np.r_[100:5900, 16100:31100]]).all()
    assert any("No ranges from 1800 s to 3600 s" in warning for warning in ranges.crosschecks.warnings)
    np.testing.assert_array_equal(Ranges.read(tmp_path / "out.h5").tcb.time, np.arange(0, 7800, 30))


def test_a_mistake_in_the_whole_file_stops_it_early(case, in_windows, tmp_path, monkeypatch):
    fused = record_first_passes(monkeypatch)
    with pytest.raises(InputError, match="not in seconds"):
        in_windows(replace(case.telemetry, prnr=case.telemetry.prnr * C))
    assert len(fused) == 3 and [path.name for path in tmp_path.iterdir()] == ["in.h5"]


def test_no_window_is_fused_twice_unless_the_disk_is_short(case, in_windows, monkeypatch):
    fused = record_first_passes(monkeypatch)
    once = in_windows(case.telemetry).pseudorange
    assert len(fused) == 5
    monkeypatch.setattr("lisaranging.commands.fuse.has_room_for_drafts", lambda *given: False)
    np.testing.assert_array_equal(in_windows(case.telemetry).pseudorange, once)
    assert len(fused) == 15


def test_windows_meet_on_half_hours_since_the_epoch():
    windows = cut_windows(40_000, 3600, 4, first_sample=5000)
    assert [5000 + window.start for window in windows] == [5000, 21600, 36000] and windows[-1].stop == 40_000


def test_the_ranges_of_a_long_file_stay_on_disk_until_they_are_used(case, in_windows, tmp_path):
    ranges = in_windows(case.telemetry)
    stored = Ranges.read(tmp_path / "out.h5")
    assert not list(tmp_path.glob(".*"))
    (tmp_path / "out.h5").unlink()
    tracemalloc.start()
    cropped = ranges.crop(7000, 9000).crop(100, 500)
    np.testing.assert_array_equal(cropped.estimates["prnr"].sigma, stored.estimates["prnr"].sigma[:, 7100:7500])
    np.testing.assert_array_equal(cropped.time, stored.time[7100:7500])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < stored.pseudorange.nbytes
    for copy in (pickle.loads(pickle.dumps(ranges)), replace(ranges, epoch=0.0), ranges):
        assert isinstance(copy, Ranges) and type(copy.flags) is np.ndarray
        np.testing.assert_array_equal(copy.estimates["smoother"].pseudorange, stored.pseudorange)


def test_diagnostics_do_not_depend_on_the_pieces(case, monkeypatch):
    ranges = fuse(without(case.telemetry.crop(0, 9000), slice(2900, 3100)))
    whole = diagnose(ranges)
    monkeypatch.setattr("validation.metrics.diagnostics._AT_ONCE", 3000)
    pieces = diagnose(ranges)
    np.testing.assert_allclose(pieces.innovation, whole.innovation, rtol=1e-9)
    np.testing.assert_allclose(pieces.innovation_rms, 0.3, rtol=0.04)
    for found, expected in zip(pieces.flagged["NO_RATE"], whole.flagged["NO_RATE"], strict=True):
        np.testing.assert_array_equal(found, expected)


def test_a_killed_fusion_resumes_to_the_same_numbers(case, in_windows, tmp_path, monkeypatch):
    whole = in_windows(case.telemetry)
    arguments = ["fuse", tmp_path / "in.h5", "--out", tmp_path / "cut.h5", "--set", *HALF_HOURS]
    with subprocess.Popen([sys.executable, "-m", "lisaranging", *arguments], stderr=subprocess.PIPE) as process:
        while process.poll() is None and not list(tmp_path.glob(".cut.h5.unfinished-*/00001-summary.pickle")):
            time.sleep(0.005)
        process.send_signal(signal.SIGKILL)
        assert b"Windows: 20%" in process.communicate()[1] and not (tmp_path / "cut.h5").exists()
    fused = record_first_passes(monkeypatch)
    resumed = lisaranging.fuse_file(tmp_path / "in.h5", tmp_path / "cut.h5", overrides=HALF_HOURS)
    assert len(fused) <= 3
    np.testing.assert_array_equal(resumed.pseudorange, whole.pseudorange)
    np.testing.assert_array_equal(resumed.sigma, whole.sigma)
