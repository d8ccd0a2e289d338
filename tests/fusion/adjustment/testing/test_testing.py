"""The adjustment's tests, its integers and its batches, on made-up records."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from scipy.optimize import brentq

from fusion.adjustment.model.assumptions.offsets import CALIBRATIONS, CalibrationHolds, DriftAsStated
from fusion.adjustment.model.assumptions.rates import RateBiasAsStated
from fusion.adjustment.model.building import build_model
from fusion.adjustment.model.inputs import AnchorsOf, PrnrOf
from fusion.adjustment.model.unknowns import Constant, SbrInteger
from fusion.adjustment.results.fixes import withheld_integers
from fusion.adjustment.results.remarks import about_findings
from fusion.adjustment.testing.calibration_placement import place_calibrations
from fusion.adjustment.testing.detectability import detectable_calibration_errors, detectable_steps
from fusion.adjustment.testing.integers import SbrIntegers
from fusion.numerics import Row, System
from tests.fusion.adjustment.made_up import BLOCK, PRNR_NOISE, RANGES, MadeUp, on_link, range_at, seen_step

WITH_TDIR = MadeUp(tdir_sigma=0.2)
#: The sigma of the PRNR less TDIR on that record: four blocks, and 7200 samples.
OFFSET_SIGMA = np.sqrt(0.2**2 / 4 + PRNR_NOISE**2 / 7200)


def fallen(solver):
    return solver.fallen


def offsets(*sizes):
    return lambda k, time: sizes[k] + 0 * time


def test_the_gain_is_the_square_of_the_error_in_sigmas():
    model = build_model(replace(WITH_TDIR, offset=on_link(0, lambda time: 1.0)).layout(), None, 4.0)
    residuals = System(model.common + model.batches[0]).residuals({})
    gain = residuals.gain([CalibrationHolds(0)])
    assert np.abs(gain.errors) == approx([1.0])
    assert gain.squares == approx(1 / OFFSET_SIGMA**2, rel=1e-3)
    assert residuals.gain(CALIBRATIONS).freedom == 6


@pytest.mark.parametrize(("error", "threshold", "falls"), [(3.9, 4, False), (4.1, 4, True), (4.9, 5, False)])
def test_a_calibration_falls_from_the_chosen_number_of_sigmas_on(error, threshold, falls):
    solver = replace(WITH_TDIR, offset=on_link(0, lambda time: error * OFFSET_SIGMA)).tested(threshold)
    assert (CalibrationHolds(0) in fallen(solver)) == falls


def test_the_gain_of_an_assumption_that_holds_has_the_chi_squared_distribution():
    model = build_model(WITH_TDIR.layout(), None, 4.0)
    rows = model.common + model.batches[0]
    random = np.random.default_rng(1)
    gains = []
    for _ in range(200):
        noisy = [replace(row, value=row.value + random.normal(0, row.sigma)) for row in rows]
        gains.append(System(noisy).residuals({}).gain(CALIBRATIONS)[0])
    assert stats.kstest(gains, stats.chi2(6).cdf).pvalue > 1e-3


def sigma_of_range(solver, k=0, time=1000):
    return range_at(solver.last_batch().solve(solver.loosened), solver.layout.links[k], time)[1]


def test_sigma_rises_smoothly_through_the_threshold():
    """It begins to rise at 3 sigma, with the root of the probability, and ends at TDIR's own sigma."""
    errors = np.arange(2.0, 6.0, 0.1)
    sigmas = [
        sigma_of_range(replace(WITH_TDIR, offset=offsets(z * OFFSET_SIGMA, 0, 0, 0, 0, 0)).tested()) for z in errors
    ]
    assert sigmas[0] == sigmas[9] == approx(PRNR_NOISE / np.sqrt(7200), rel=0.05)
    assert sigmas[-1] == approx(0.1, rel=0.05)
    assert np.diff(sigmas).min() >= 0 and np.diff(np.square(sigmas)).max() < 0.35 * sigmas[-1] ** 2


def test_without_tdir_a_drift_of_the_offset_and_a_bias_of_the_rates_are_told_as_rivals():
    solver = MadeUp(offset=on_link(0, lambda time: 1e-4 * time)).tested()
    (finding,) = solver.findings
    (told,) = about_findings(solver)
    assert fallen(solver) == {DriftAsStated(0), RateBiasAsStated(0)}
    assert [cause.probability for cause in finding] == approx([0.5, 0.5], abs=0.01)
    assert "cannot tell between" in told and "8.64 m/day on link 12 (50 %)" in told and "0.0001 m/s" in told


def test_the_range_has_the_mean_and_the_sigma_of_two_rivals_mixture():
    """By 7000 s the range has moved by 0.7 m or not at all, with even odds."""
    solver = MadeUp(offset=on_link(0, lambda time: 1e-4 * time)).tested()
    value, sigma = range_at(solver.last_batch().solve(solver.loosened), solver.layout.links[0], 7000)
    assert (value - RANGES[0], sigma) == approx((0.35, 0.35), rel=0.02)


def test_an_input_that_no_fault_explains_is_named_and_counts_for_less():
    """The PRNR's eight means alternate by ±0.3 m, where each has a sigma of 2 cm."""
    solver = replace(WITH_TDIR, offset=on_link(1, lambda time: 0.3 * (-1) ** (time // 900))).tested()
    assert list(solver.misfits) == [PrnrOf(1)] and solver.misfits[PrnrOf(1)] == approx(15, rel=0.15)
    assert any("misfit of the PRNR of link 23" in told for told in about_findings(solver))
    assert sigma_of_range(solver, 1) > 0.05


def test_anchors_that_no_fault_explains_give_no_integer():
    """They step by a third of a cycle at a knot, where the range runs on."""
    error = on_link(2, lambda time: 0.04 * (time > 6 * 3600))
    solver = MadeUp(duration=24 * BLOCK, has_anchors=True, anchor_error=error).tested()
    assert list(solver.misfits) == [AnchorsOf(2)] and not solver.findings
    assert SbrInteger(2, 0) in withheld_integers(solver, np.zeros(6, bool))


def test_the_anchors_decide_between_those_rivals():
    solver = MadeUp(offset=on_link(0, lambda time: 1e-4 * time), has_anchors=True).tested()
    assert fallen(solver) == {DriftAsStated(0)}


def test_calibrations_that_misfit_only_together_all_fall():
    # Each has a χ² of 9, below its threshold of 16. Together they have 54, and the threshold for six is 29.
    solver = replace(WITH_TDIR, offset=offsets(*[3 * OFFSET_SIGMA] * 6)).tested()
    assert fallen(solver) == set(CALIBRATIONS)


def test_a_calibration_that_nothing_checks_loses_its_credit_as_the_others_fall():
    """Its sigma is 200 m times the root of its probability. The odds are 1/6, 1, 6 and 36 from two on, less 1/21."""
    unchecked = replace(WITH_TDIR, tdir_sigma=[0.2, 0.2, 0.2, 0.2, 0.2, np.inf])
    assert sigma_of_range(unchecked.tested(), 5) < 0.01
    for count in range(2, 6):
        solver = replace(unchecked, offset=offsets(*[50.0] * count, *[0.0] * (6 - count))).tested()
        odds = 6.0 ** (count - 3) - 1 / 21.3
        assert sigma_of_range(solver, 5) > 0.9 * 200 * np.sqrt(odds / (1 + odds))
    assert CalibrationHolds(5) in fallen(solver)


def test_one_wrong_calibration_leaves_those_standing_that_the_anchors_confirm():
    solver = replace(WITH_TDIR, has_anchors=True, offset=offsets(5, 0, 0, 0, 0, 0)).tested()
    assert solver.loosened.keys() & set(CALIBRATIONS) == {CalibrationHolds(0)}


@pytest.mark.parametrize(("before", "after", "interval"), [(0.0, 3.0, 0), (-3.0, 0.0, 1)])
def test_the_calibration_is_placed_in_the_interval_where_tdir_finds_no_offset(before, after, interval):
    offset = on_link(0, lambda time: np.where(time < 3600, before, after))
    solver, intervals = place_calibrations(replace(WITH_TDIR, offset=offset, steps=[seen_step(0, 3600, 3)]).tested())
    value, _ = range_at(solver.last_batch().solve(solver.loosened), solver.layout.links[0], 1000)
    assert intervals == [interval, 0, 0, 0, 0, 0]
    assert fallen(solver) == set()
    assert value == approx(RANGES[0], abs=0.01)


def test_a_calibration_that_fits_no_interval_falls():
    offset = on_link(0, lambda time: np.where(time < 3600, 2.0, 5.0))
    solver, _ = place_calibrations(replace(WITH_TDIR, offset=offset, steps=[seen_step(0, 3600, 3)]).tested())
    assert fallen(solver) == {CalibrationHolds(0)}


def test_if_nothing_places_the_calibration_sigma_is_half_the_step():
    made_up = MadeUp(offset=on_link(0, lambda time: 3.0 * (time > 3600)), steps=[seen_step(0, 3600, 3)])
    solver, _ = place_calibrations(made_up.tested())
    _, sigma = range_at(solver.last_batch().solve(solver.loosened), solver.layout.links[0], 1000)
    assert sigma == approx(3 * np.sqrt(1 / 4 - 0.001), rel=1e-3)  # a probability of 0.001 is neglected


def test_the_detectable_offset_is_missed_once_in_a_thousand():
    solver = WITH_TDIR.tested()
    threshold = stats.chi2(6).isf(2 * stats.norm.sf(4))
    in_sigmas = brentq(lambda error: stats.ncx2(6, error**2).cdf(threshold) - 1e-3, 1, 20)
    detectable = detectable_calibration_errors(solver, solver.last_batch())
    assert detectable == approx(np.full(6, in_sigmas * OFFSET_SIGMA), rel=1e-3)


def test_without_tdir_no_offset_is_detectable():
    solver = MadeUp(has_anchors=True).tested()
    assert np.isinf(detectable_calibration_errors(solver, solver.last_batch())).all()


def test_the_detectable_step_follows_from_the_two_means_and_the_bridge():
    solver = MadeUp(gaps={0: [(3200, 4000)]}).tested()
    bridge = solver.layout.links[0].arcs.bridge_sigma[1] * 299792458
    step_sigma = np.sqrt(2 * PRNR_NOISE**2 / 3200 + bridge**2)
    expected = (4 + stats.norm.isf(1e-3)) * step_sigma
    assert detectable_steps(solver, solver.last_batch()) == approx([expected, 0, 0, 0, 0, 0], rel=1e-2)


def test_an_integers_probability_is_its_share_of_the_gaussian():
    integer = SbrInteger(0, 0)
    candidate = SbrIntegers(System([Row({integer: 1.0}, 7.3, 0.3)]).solve({})).singles()[integer]
    likelihood = stats.norm(7.3, 0.3).pdf(np.arange(20))
    assert candidate.integer == 7
    assert candidate.probability == approx(likelihood[7] / likelihood.sum(), rel=1e-3)


def test_the_difference_of_two_integers_can_be_sure_while_neither_is():
    first = SbrInteger(0, 0)
    second = SbrInteger(0, 1)
    rows = [Row({first: 1.0}, 7.3, 2.0), Row({second: 1.0, first: -1.0}, -1.98, 0.03)]
    integers = SbrIntegers(System(rows).solve({}))
    (difference,) = integers.differences()
    assert difference.integer == -2
    assert difference.probability == approx(1.0)
    assert integers.singles()[second].probability == approx(stats.norm(7.3, 2.0).pdf(7), rel=0.02)


def test_batches_give_what_one_large_solve_gives():
    def wobble(k, time):
        return 0.01 * np.sin(time / 5000 + k)

    solver = MadeUp(duration=170 * BLOCK, offset=wobble, tdir_sigma=0.2).tested()
    whole = System(solver.common + [row for batch in solver.batches for row in batch]).solve({})
    assert len(solver.batches) == 3
    assert solver.findings == []
    for _, system in solver.systems():
        constants = [{unknown: 1.0} for unknown in system.columns if isinstance(unknown, Constant)]
        value, variance = system.solve({}).of(constants)
        assert value == approx(whole.of(constants)[0], abs=1e-6)
        assert variance == approx(whole.of(constants)[1], rel=1e-4)
