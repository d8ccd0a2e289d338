import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from fusion.treatment.unwrapping import NO_TRACK, WrappedPrnr, unwrap
from tests.support import FS, C

TIME = np.arange(12000) / FS


def tracked(true_m, code_m, gaps=()):
    """Wrap a range and unwrap it. Returns the result [m], each sample's code arc, and the rejected samples."""
    prnr = np.tile(np.mod(true_m, code_m) / C, (6, 1))
    for gap in gaps:
        prnr[:, gap] = np.nan
    tracks = unwrap(WrappedPrnr(prnr, FS, code_m / C, 6.32e-14))
    return tracks.prnr[0] * C, tracks.number[0], np.isfinite(prnr[0]) & np.isnan(tracks.prnr[0])


def noisy(seed, rate, start=2.5e9):
    return start + rate * TIME + 2e-6 * TIME**2 + np.random.default_rng(seed).normal(0, 0.3, TIME.size)


def assert_one_integer(unwrapped, true, code):
    turns = ((true - unwrapped) / code)[np.isfinite(unwrapped)]
    np.testing.assert_allclose(turns, round(turns[0]), atol=1e-6, rtol=0)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    seed=st.integers(0, 1000),
    rate=st.floats(-300, 300),
    code=st.sampled_from([1e3, 1e4, 4e5]),
    gaps=st.lists(st.tuples(st.integers(2000, 9000), st.integers(1, 2500)), max_size=3),
    outliers=st.lists(
        st.tuples(st.integers(0, 11), st.integers(1, 20), st.floats(0.01, 0.5), st.booleans()),
        max_size=5,
        unique_by=lambda o: o[0],
    ),
)
def test_gaps_and_outliers_never_change_the_integer(seed, rate, code, gaps, outliers):
    true = noisy(seed, rate)
    given_m = true.copy()
    spoiled = np.zeros(TIME.size, bool)
    for place, length, size, sign in outliers:
        given_m[1000 * place : 1000 * place + length] += size * code * (1 if sign else -1)
        spoiled[1000 * place : 1000 * place + length] = True
    missing = [slice(start, start + length) for start, length in gaps]
    unwrapped, number, _ = tracked(given_m, code, missing)
    assert_one_integer(unwrapped, true, code)
    assert number.max() == 0
    assert np.isnan(unwrapped[spoiled]).all()
    for gap in missing:
        spoiled[gap] = True
    assert np.isfinite(unwrapped[~spoiled]).mean() > 0.97  # only spans too short to check are dropped


def test_jitter_across_the_wrap_point_makes_no_false_wraps():
    true = 6250 * 4e5 + np.random.default_rng(0).normal(0, 0.3, TIME.size)
    unwrapped, number, outlier = tracked(true, 4e5)
    assert np.abs(np.diff(np.mod(true, 4e5))).max() > 3.9e5
    assert_one_integer(unwrapped, true, 4e5)
    assert (number == 0).all() and not outlier.any()


@pytest.mark.parametrize("jump", [5.0, -1e3, 1.9e5])
def test_a_jump_starts_a_new_code_arc(jump):
    _, number, _ = tracked(noisy(3, 90) + jump * (TIME >= 1000), 4e5)
    np.testing.assert_array_equal(number, TIME >= 1000)


def test_noise_without_a_signal_gives_no_code_arc():
    _, number, outlier = tracked(np.random.default_rng(0).uniform(0, 4e5, TIME.size), 4e5)
    assert (number == NO_TRACK).all() and outlier.all()
