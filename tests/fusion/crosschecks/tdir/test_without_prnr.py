"""Ranges from GOR, TDIR and the sidebands alone."""

from dataclasses import replace

import numpy as np
import pytest

from fusion import Flag, InputError, Ranges, fuse
from tests.hard_cases import HOUR, faults, jump, lost
from tests.support import assert_unit_scatter, fast, rms, simulated, trials

NO_PRNR = "prn.enabled=false"
NO_ANCHORS = "sbr.anchor_interval=null"


def test_telemetry_takes_none_for_its_prnr(fast_hour, tmp_path):
    case = replace(fast_hour, telemetry=replace(fast_hour.telemetry, prnr=None, code_length=None))
    assert np.nanmax(case.scores()) < 4 and np.isfinite(case.residual()).mean() > 0.99
    assert np.all(case.ranges.flags[:, 100:-100] & Flag.UNCHECKED)
    assert "rest on TDI ranging" in str(case.results.warnings)
    case.ranges.write(tmp_path / "ranges.h5")
    assert Ranges.read(tmp_path / "ranges.h5").crosschecks.offsets is None


def test_errors_follow_tdirs_law_and_their_sigmas():
    """The field's figure for TDIR is 0.3 m √(day/T), and an hour loses a tenth to its ends."""
    cases = list(trials(20, NO_PRNR, "duration=1 h", "fusion.tcb=false"))
    errors = np.array([case.residual()[:, 7200] for case in cases])
    sigmas = np.array([case.sigma()[:, 7200] for case in cases])
    assert rms(errors.ravel()) < 0.4 * np.sqrt(24)
    assert_unit_scatter(errors / sigmas, 100)  # the closure takes one of each trial's six


def test_tones_and_anchors_give_sbr():
    case = simulated("self-calibration", "engine=fast", "duration=6 h", NO_PRNR, "validation.tdi=false")
    assert rms(case.residual()).max() < 1e-3 and case.metric("sbr_fix.right").tolist() == [1] * 6
    assert all(fix.verified for fix in case.ranges.crosschecks.sbr_fixes)
    assert np.isnan(case.ranges.crosschecks.self_calibration.offset).all()


@pytest.mark.parametrize(
    ("overrides", "window", "valid"),
    [
        ((faults(jump(3000, 3)),), None, 0.95),
        ((faults(jump(3000, 100)), NO_ANCHORS), None, 0.8),
        ((faults(jump(3000, -2e5, 2)), NO_ANCHORS, "instrument.lock=N4-23"), None, 0.85),
        ((faults(jump(3590, 2e3, 3)), NO_ANCHORS), HOUR, 0.75),
        ((faults("{kind: gap, at: 200 s, duration: 100 s, every: 600 s}"), NO_ANCHORS), HOUR, 0.8),
        ((faults(lost(12)), "instrument.lock=six"), None, 0.66),
        (("duration=5 min",), None, 0.95),
    ],
)
def test_jumps_gaps_and_windows(overrides, window, valid):
    case = replace(fast(NO_PRNR, "duration=2 h", *overrides), window=window)
    assert np.nanmax(case.scores()) < 5 and np.isfinite(case.residual()).mean() > valid


def test_a_window_without_a_prnr_keeps_the_constants_of_the_others():
    case = replace(
        fast("duration=3 h", faults("{kind: gap, at: 3000 s, duration: 5000 s, signals: [prnr]}")), window=HOUR
    )
    assert rms(case.residual()).max() < 1e-3 and np.isfinite(case.residual()).mean() > 0.999


def test_one_link_without_a_prnr_has_a_range_but_no_offset():
    case = fast(faults("{kind: gap, at: 0 s, duration: 1 h, signals: [prnr], links: [23]}"), "prn.offsets={12: 40 m}")
    assert np.isnan(case.ranges.crosschecks.offsets.fit().offset).tolist() == [False, True, False, False, False, False]
    assert case.ranges.crosschecks.flagged == ["12"] and np.nanmax(case.scores()) < 5 and rms(case.residual())[1] < 6


@pytest.mark.parametrize(
    ("missing", "message"), [("ground", "ground data"), ("isi_sideband", "range rates"), ("rfi_carrier", "the RFI")]
)
def test_what_else_is_missing_is_named(fast_hour, missing, message):
    telemetry = fast_hour.telemetry.crop(0, 4000)
    gone = None if missing == "ground" else np.full(telemetry.prnr.shape, np.nan)
    with pytest.raises(InputError, match=f"No link has 20 seconds of usable PRNR.*{message}"):
        fuse(replace(telemetry, prnr=None, **{missing: gone}))
