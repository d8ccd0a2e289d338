"""The constants in correlated noise: against generalised least squares, and on the code errors of real receivers."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg, signal

from tests import hard_cases as hard
from tests.hard_cases import HOUR, faults, gaps, with_prnr_error
from tests.support import FOREIGN_FOLDER, FS, fast, rms

QUICK = ("fusion.tdir_ambiguity=false", "fusion.tdir_offsets=false", "fusion.tcb=false", "prn.code_length=4000 km")


@pytest.mark.parametrize("window", [None, HOUR / 2])
def test_the_error_is_near_that_of_least_squares_that_knows_the_noise(window):
    """Gauss-Markov noise of 0.3 m and 60 s, with a gap of 100 s every 20 minutes. The reference has perfect bridges."""
    base = fast(
        "duration=2 h", "prn.noise=1 cm rms", "sbr.anchor_interval=null", faults(*gaps(600, 7000, 1200)), *QUICK
    )
    seen = np.flatnonzero(np.isfinite(base.telemetry.prnr[0]))[::20]
    weights = linalg.solve(np.exp(-np.abs(seen[:, None] - seen) / (60 * FS)), np.ones(seen.size), assume_a="pos")
    kept, ours, ideal = np.exp(-1 / (60 * FS)), [], []
    for seed in range(8):
        white = np.random.default_rng(seed).normal(0, 0.3 * np.sqrt(1 - kept**2), (6, base.telemetry.size + 2000))
        noise = signal.lfilter([1], [1, -kept], white)[:, 2000:]
        ours.append(rms(replace(with_prnr_error(base, noise), window=window).residual()))
        ideal.append(noise[:, seen] @ weights / weights.sum())
    assert 0.8 < rms(np.ravel(ours)) / rms(np.ravel(ideal)) < 1.25


def test_a_day_with_hourly_gaps_has_one_constant_and_gets_its_fixes():
    case = hard.correlated_noise_and_hourly_gaps()
    one_constant = 0.3 * np.sqrt(2 * 60 / 86400)
    assert np.all(rms(case.sigma("smoother")) < 3 * one_constant) and np.nanmax(case.scores()) < 6
    assert np.count_nonzero(case.metric("sbr_fix.right") == 25) >= 4 and not case.metric("sbr_fix.wrong").any()


def test_wander_that_looks_like_a_drift_gives_no_wrong_integer():
    """Noise of 5 cm and 300 s runs straight on one link in a hundred. Its start is then not the calibration's zero."""
    base = fast("duration=20 min", *QUICK)
    start, end = np.array([[0.12, -0.13, 0.09, -0.08, 0.11, 0.0], [0.02, -0.01, -0.04, 0.03, -0.09, 0.12]])
    case = with_prnr_error(base, np.linspace(start, end, base.telemetry.size, axis=1))
    assert not case.metric("sbr_fix.wrong").any() and np.nanmax(case.scores()) < 4
    # A straight line says nothing of the mean, and the largest slow noise that is expected would make it too.
    assert np.nanmax(case.sigma("smoother")) < 0.5 and not case.ranges.crosschecks.flagged


@pytest.mark.skipif(not FOREIGN_FOLDER.is_dir(), reason="the receivers' code errors are not in LISARANGING_FOREIGN")
def test_sigma_holds_on_the_code_errors_of_real_receivers():
    with np.load(FOREIGN_FOLDER / "gnss-code-errors.npz") as file:
        arcs = list(file.values())
    scores, fixed = [], []
    for size in (450, 900, 1800):  # an arc's own mean is zero, so only parts of it are a test
        parts = [
            arc[at : at + size]
            for arc in arcs
            if arc.size >= 2 * size
            for at in range(0, arc.size - size + 1, size // 2)
        ]
        base = fast(f"duration={size / FS} s", "prn.noise=1 cm rms", "sbr.anchor_interval=30 s", *QUICK)
        for first in range(0, len(parts) - 5, 6):
            case = with_prnr_error(base, np.array(parts[first : first + 6]))
            scores += list(case.scores("smoother")[:, size // 2])
            fixed += [error for error in case.residual("sbr")[:, size // 2] if np.isfinite(error)]
    assert len(scores) > 500 and np.mean(np.array(scores) > 3) <= 0.02 and np.median(scores) > 0.15
    assert np.abs(fixed).max(initial=0) < 0.01
