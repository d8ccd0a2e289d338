"""Fusion with whichever links and observables are left."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from fusion import LINKS, InputError
from tests.hard_cases import faults, jump, lost
from tests.support import PAPER_OFFSETS_M, C, assert_unit_scatter, fast, rms, simulated, trials

NO_ANCHORS = "sbr.anchor_interval=null"
MANY_GAPS = faults("{kind: gap, at: 200 s, duration: 100 s, every: 300 s}")


def with_offsets(*overrides):
    return simulated("prn-offsets", "engine=fast", "duration=30 min", NO_ANCHORS, *overrides)


def test_z_alone_measures_its_four_offsets():
    case = with_offsets(faults(lost(12)))
    fit = case.ranges.crosschecks.offsets.fit()
    assert np.isnan(fit.offset).tolist() == [True, False, False, False, False, True]
    assert np.nanmax(np.abs(fit.offset * C - PAPER_OFFSETS_M) / (fit.sigma * C)) < 4
    assert case.ranges.crosschecks.flagged == list(LINKS[1:])  # 21 too, which nothing checks


@pytest.mark.parametrize("link", [12, 23, 31])
@pytest.mark.parametrize("lock", ["six", "three", "N1-12", "N2-23", "N3-12", "N6-31"])
def test_offsets_and_a_lost_link_under_any_lock(lock, link):
    case = with_offsets(faults(lost(link)), f"instrument.lock={lock}", "fusion.tcb=false")
    for each in (case, case.fused_with("fusion.correct_offsets=true")):
        assert np.nanmax(each.scores()) < 5 and np.isfinite(each.residual()).mean() > 0.83


def test_an_unchecked_link_loses_credit_with_the_first_that_is_contradicted():
    case = fast(NO_ANCHORS, faults(lost(12)), "prn.offsets={31: 40 m, 21: 30 m}")
    assert case.ranges.crosschecks.flagged == ["31"] and np.nanmax(case.scores()) < 5
    assert rms(case.sigma())[5] > 6  # a fifth of its error, where the calibration alone would give millimetres


def test_fragments_add_up_and_show_an_arms_offsets():
    case = fast("duration=2 h", NO_ANCHORS, MANY_GAPS, "prn.offsets={23: 50 m, 32: 50 m}")
    assert case.ranges.crosschecks.flagged == ["23", "32"] and np.nanmax(case.scores()) < 5


def test_the_covariance_of_fragments_matches_their_scatter():
    cases = trials(8, "duration=80 min", NO_ANCHORS, MANY_GAPS, "fusion.tcb=false", "fusion.tdir_ambiguity=false")
    fits = [fit for case in cases for fit in case.ranges.crosschecks.offsets.chunks(1200)]
    scores = [np.linalg.solve(np.linalg.cholesky(fit.covariance), fit.offset) for fit in fits]
    assert_unit_scatter(scores, 6 * len(fits))


@pytest.mark.parametrize("tdir", ["true", "false"])
def test_a_lost_arm_and_a_small_clock_jump_cost_no_other_link(tdir):
    case = fast(faults(lost(23, 32), jump(2000, 3)), f"fusion.tdir_ambiguity={tdir}", "prn.code_length=1000 km")
    remaining = case.residual()[[0, 2, 3, 5]]
    assert np.isfinite(remaining).mean(axis=1).min() > 0.99 and rms(remaining).max() < 1e-3


def test_gor_takes_each_side_of_a_large_jump_from_its_own_time_correlations():
    case = fast(faults(jump(2000, 2.7e6)), "fusion.tdir_ambiguity=false", "prn.code_length=1000 km")
    assert case.metric("prn_fix.right").tolist() == [2, 1, 2, 2, 1, 2] and np.nanmax(case.scores()) < 5


def without(telemetry, links=(), signals=()):
    names = ("prnr", "isi_carrier", "isi_sideband", "rfi_carrier", "rfi_sideband", "tmi_carrier")
    gone = np.isin(range(6), links)[:, None]
    series = {
        name: np.where(gone | name.startswith(tuple(signals)), np.nan, getattr(telemetry, name)) for name in names
    }
    return replace(telemetry, **series, **{name: None for name in ("anchors", "ground") if name in signals})


def first_quarter(hour):
    return replace(hour, telemetry=hour.telemetry.crop(0, 3600), truth=hour.truth.crop(0, 3600))


def test_every_subset_of_links(fast_hour):
    short = first_quarter(fast_hour)
    for links in (each for count in range(1, 6) for each in itertools.combinations(range(6), count)):
        case = replace(short, telemetry=without(short.telemetry, links))
        valid = np.isfinite(case.residual()).mean(axis=1)
        assert np.nanmax(case.scores()) < 5 and np.delete(valid, links).min() > 0.98, links


def test_every_subset_of_observables(fast_hour):
    short = first_quarter(fast_hour)
    kinds = ("prnr", "isi_sideband", "rfi", "anchors", "ground")
    for gone in (set(each) for count in range(1, 6) for each in itertools.combinations(kinds, count)):
        case = replace(short, telemetry=without(short.telemetry, signals=gone))
        if "ground" in gone or ("prnr" in gone and gone & {"isi_sideband", "rfi"}):
            with pytest.raises(InputError, match="ground data" if "ground" in gone else "range rates|the RFI"):
                _ = case.ranges
        else:
            assert np.nanmax(case.scores()) < 5 and np.isfinite(case.residual()).mean() > 0.98, gone
