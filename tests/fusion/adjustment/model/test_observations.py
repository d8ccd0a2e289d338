"""Each observation alone, on a made-up record. The expected values are those of the textbook."""

import numpy as np
import pytest
from pytest import approx
from scipy.constants import c

from fusion import LINKS, Fix
from fusion.adjustment.model.assumptions.offsets import NoStep
from fusion.adjustment.model.assumptions.rates import BridgeHolds
from fusion.adjustment.model.observations.anchors import Anchors
from fusion.adjustment.model.observations.closure import Closure
from fusion.adjustment.model.observations.continuity import Continuity, OffsetSteps
from fusion.adjustment.model.observations.prnr import Prnr
from fusion.adjustment.model.observations.tdir import GivenOffsets, ShortTdir, Tdir
from fusion.adjustment.model.slow_noise import SlowNoiseMixture
from fusion.adjustment.model.unknowns import (
    ClosureError,
    Constant,
    Drift,
    Offset,
    SbrInteger,
    Slope,
    Stepped,
    TimeTagError,
)
from fusion.adjustment.summaries.joining import Measured
from fusion.data import ClosurePoints
from tests.fusion.adjustment.made_up import (
    BLOCK,
    CODE_LENGTH,
    CYCLE,
    PRNR_NOISE,
    RANGES,
    RATES,
    MadeUp,
    on_link,
    rows_of,
    seen_step,
    solve_for,
    tdir_blocks,
)

#: The data hold no noise, so values are right to rounding [m].
ROUNDING = 1e-6
KNOT = 6 * 3600


def guess(layout, k, subarc=0):
    return layout.links[k].guess(subarc) * c


def test_the_prnr_gives_a_constant_with_the_standard_error_of_a_mean():
    layout = MadeUp(duration=6400).layout()
    value, sigma = solve_for(rows_of(Prnr(0), layout), Constant)
    assert guess(layout, 0) + value[Constant(0, 0)] == approx(RANGES[0], abs=ROUNDING)
    assert sigma[Constant(0, 0)] == approx(PRNR_NOISE / np.sqrt(6400), rel=1e-4)


def test_a_gap_in_the_prnr_costs_its_share_of_the_samples():
    layout = MadeUp(duration=6400, gaps={0: [(1600, 4800)]}).layout()
    _, sigma = solve_for(rows_of(Prnr(0), layout), Offset)
    assert sigma[Offset(0)] == approx(PRNR_NOISE / np.sqrt(3200), rel=1e-4)


def test_the_prnr_gives_a_drift_as_a_line_through_eight_means_does():
    layout = MadeUp(duration=6400, offset=on_link(0, lambda time: 1e-4 * time)).layout()
    value, sigma = solve_for(rows_of(Prnr(0), layout), Offset, Drift)
    centres = np.arange(400, 6400, 800)
    assert value[Drift(0)] == approx(1e-4)
    assert sigma[Drift(0)] == approx(PRNR_NOISE / np.sqrt(800 * np.sum((centres - 3200) ** 2)), rel=1e-4)


def test_the_prnr_gives_a_step_as_the_difference_of_two_means():
    made_up = MadeUp(duration=6400, offset=on_link(0, lambda time: 2.0 * (time > 1600)), steps=[seen_step(0, 1600, 2)])
    value, sigma = solve_for(rows_of(Prnr(0), made_up.layout()), Offset, Stepped)
    assert value[Stepped(0, 1)] == approx(2.0, abs=ROUNDING)
    assert sigma[Stepped(0, 1)] == approx(PRNR_NOISE * np.sqrt(1 / 1600 + 1 / 4800), rel=1e-4)


def test_noise_that_is_slower_than_the_record_keeps_its_whole_size():
    assert SlowNoiseMixture.of(MadeUp(slow_noise=0.3).layout()).row(0).sigma == approx(0.3, rel=1e-4)


@pytest.mark.parametrize("offset", [0.0, 0.04, 0.3, -1.0])
def test_the_anchors_give_the_range_up_to_whole_cycles(offset):
    layout = MadeUp(has_anchors=True, offset=on_link(0, lambda time: offset)).layout()
    value, _ = solve_for(rows_of(Anchors.of(layout, 0), layout), Constant)
    cycles = (RANGES[0] - guess(layout, 0) - value[Constant(0, 0)]) / CYCLE
    assert cycles == approx(round(-offset / CYCLE), abs=1e-5)


def test_a_larger_integer_means_a_longer_range():
    layout = MadeUp(has_anchors=True).layout()
    *_, row = rows_of(Anchors.of(layout, 0), layout)
    assert -row.terms[SbrInteger(0, 0)] / row.terms[Constant(0, 0)] == approx(CYCLE)


def test_the_anchors_follow_a_range_through_several_cycles():
    layout = MadeUp(has_anchors=True, motion=on_link(0, lambda time: 1e-4 * time)).layout()
    value, _ = solve_for(rows_of(Anchors.of(layout, 0), layout), Constant, Slope)
    assert value[Slope(0, 0)] == approx(1e-4)


def test_a_wrong_time_tag_moves_the_anchors_by_the_range_rate():
    layout = MadeUp(has_anchors=True, anchor_error=lambda k, time: RATES[k] * 2e-3).layout()
    rows = [row for k in range(6) for row in rows_of(Anchors.of(layout, k), layout)]
    value, _ = solve_for(rows, TimeTagError)
    assert value[TimeTagError()] == approx(2e-3)


def test_anchors_that_slip_against_the_rates_are_left_out():
    layout = MadeUp(has_anchors=True, anchor_error=on_link(0, lambda time: CYCLE / 3 * (time > 3000))).layout()
    assert not rows_of(Anchors.of(layout, 0), layout)
    assert rows_of(Anchors.of(layout, 1), layout)


def tdir_rows(made_up):
    layout = made_up.layout()
    return layout, rows_of(Tdir(layout.record.tdir, layout.record.tdir_residual), layout)


def test_tdir_gives_the_ranges_whatever_the_prnrs_offsets_are():
    layout, rows = tdir_rows(MadeUp(duration=9 * BLOCK, offset=lambda k, time: 30.0 * k + 1e-4 * time, tdir_sigma=0.6))
    value, sigma = solve_for(rows, Constant)
    for k in range(6):
        assert guess(layout, k) + value[Constant(k, 0)] == approx(RANGES[k], abs=ROUNDING)
        assert sigma[Constant(k, 0)] == approx(0.6 / 3)


def test_tdir_says_nothing_of_a_link_that_it_does_not_see():
    _, rows = tdir_rows(MadeUp(tdir_sigma=[np.inf, 1, 1, 1, 1, 1]))
    assert {unknown.link for row in rows for unknown in row.terms} == {1, 2, 3, 4, 5}


def test_a_block_of_tdir_whose_centre_lies_in_a_gap_is_left_out():
    _, rows = tdir_rows(MadeUp(duration=5 * BLOCK, gaps={0: [(2600, 2800)]}, tdir_sigma=0.6))
    _, sigma = solve_for(rows, Constant)
    assert sigma[Constant(1, 0)] == approx(0.6 / 2)


@pytest.mark.parametrize(("drift", "expected"), [(1e-7, 5.0 + 1e-7 * 8 * BLOCK), (1e-3, 5.0 + 1e-3 * 2 * BLOCK)])
def test_given_offsets_are_averaged_or_else_followed_to_this_records_middle(drift, expected):
    time = np.arange(0.5, 16) * BLOCK
    blocks = tdir_blocks(time, np.tile(5.0 + drift * time[:, None], 6), 0.4)
    value, _ = solve_for(rows_of(GivenOffsets(blocks, 4.0), MadeUp(duration=4 * BLOCK).layout()), Offset)
    assert [value[Offset(k)] for k in range(6)] == approx([expected] * 6, abs=ROUNDING)


def counted_by_tdir(trusted=True):
    """A fix whose TDIR range is 40 ± 4 m shorter than the PRNR with its 20 code lengths."""
    return Fix(LINKS[0], 0, 7200, 20, 1.0, trusted, {"tdir": (20 - 40 / CODE_LENGTH, 4 / CODE_LENGTH)})


def test_short_tdir_gives_the_offset_with_twice_its_sigma():
    value, sigma = solve_for(rows_of(ShortTdir([counted_by_tdir()]), MadeUp().layout()), Offset)
    assert value == {Offset(0): approx(40.0)}
    assert sigma == {Offset(0): approx(8.0)}


def test_short_tdir_says_nothing_with_a_doubtful_integer_or_across_a_step():
    assert not rows_of(ShortTdir([counted_by_tdir(trusted=False)]), MadeUp().layout())
    assert not rows_of(ShortTdir([counted_by_tdir()]), MadeUp(steps=[seen_step(0, 3000, 2)]).layout())


@pytest.mark.parametrize(
    ("offsets", "expected"),
    [({}, 0.0), ({"12": 1.0}, -1.0), ({"21": 1.0}, 1.0), ({"12": 1.0, "21": 1.0}, 0.0), ({"23": 1, "13": -2}, -3.0)],
)
def test_the_closure_shows_what_differs_between_the_two_directions(offsets, expected):
    signs = np.array([1 if link in ("12", "23", "31") else -1 for link in LINKS])
    samples = np.tile([[1000.0], [6000.0]], 6)
    points = ClosurePoints(samples, np.full(2, -signs @ RANGES / c), np.full(2, 0.01 / c), np.full(2, 1e-7 / c))
    layout = MadeUp(offset=lambda k, time: offsets.get(LINKS[k], 0.0) + 0 * time).layout()
    rows = rows_of(Closure([Measured(points, np.zeros(6))]), layout)
    value, _ = solve_for([row for row in rows if not row.label], ClosureError)
    assert list(value.values()) == approx([expected] * 2, abs=ROUNDING)


def test_the_range_runs_on_through_a_knot():
    rows = rows_of(Continuity(0), MadeUp(duration=KNOT + BLOCK).layout())
    (at_knot,) = [row for row in rows if Constant(0, 1) in row.terms]
    assert at_knot.terms == {Constant(0, 0): 1.0, Slope(0, 0): KNOT, Constant(0, 1): -1.0}
    assert at_knot.value == 0
    assert at_knot.sigma < 1e-5


def test_a_gap_is_bridged_but_after_a_jump_the_range_is_free():
    layout = MadeUp(gaps={0: [(3000, 3100)], 1: [(3000, 3100)]}, jumps={1: [(3000, 3100)]}).layout()
    bridged = rows_of(Continuity(0), layout)[-1]
    jumped = rows_of(Continuity(1), layout)[-1]
    assert bridged.label == BridgeHolds(0, 1)
    assert bridged.sigma < 0.1
    assert list(jumped.terms) == [Constant(1, 1)]
    assert jumped.sigma > 1e5


def test_a_step_is_as_measured_or_zero_within_its_size_or_assumed_absent():
    steps = [seen_step(0, 1000, 2.0, sigma=0.1), seen_step(0, 2000, -5.0, cause="either")]
    layout = MadeUp(steps=steps, gaps={0: [(4000, 6000)]}).layout()
    rows = rows_of(OffsetSteps(0), layout)
    value, sigma = solve_for(rows, Stepped)
    assert list(value.values()) == approx([2.0, 2.0, 2.0])
    assert list(sigma.values()) == approx([0.3, np.hypot(0.3, 5), np.hypot(0.3, 5)], rel=1e-4)
    assert [row.label for row in rows] == [None, None, NoStep(0, 3)]
