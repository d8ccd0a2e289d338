import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from pytdi.dsp import timeshift

from fusion import Delay, InputError
from tests.support import FS, ROOT

TIME = np.arange(4000) / FS


@settings(derandomize=True, deadline=None, max_examples=150)
@given(
    frequency=st.floats(0, 1.1),
    delay=st.floats(-40, 40),
    rate=st.sampled_from([0, 1e-9, 3e-7, -2e-6, 1e-3]),
    wobble=st.sampled_from([0, 1e-6, 0.3]),
)
def test_a_delayed_sine_is_the_sine_of_the_delayed_time(frequency, delay, rate, wobble):
    delays = delay + rate * TIME + wobble * np.sin(TIME / 7)
    result = Delay(delays, FS)(np.cos(2 * np.pi * frequency * TIME))
    inner = slice(200, -200)
    # The documented bound.
    np.testing.assert_allclose(result[inner], np.cos(2 * np.pi * frequency * (TIME - delays))[inner], atol=1e-8, rtol=0)


@pytest.mark.parametrize("order", [1, 5, 31, 61])
def test_lagrange_equals_pytdi(order):
    series = np.random.default_rng(1).normal(size=TIME.size)
    delays = 8.33 + 3e-7 * TIME
    ours = Delay(delays, FS, interpolation=f"lagrange-{order}")(series)
    # Within a span the second-order term is dropped: (4e-5 π)² / 2 of white noise that reaches 4.
    np.testing.assert_allclose(ours[100:-100], timeshift(series, -delays * FS, order)[100:-100], atol=4e-8)


def test_a_frequency_is_the_derivative_of_the_delayed_phase():
    delays = 8.3 + 1e-4 * TIME
    omega = 2 * np.pi * 0.3
    result = Delay(delays, FS, rate=np.full(TIME.size, 1e-4))(1e7 + np.cos(omega * TIME))
    expected = (1 - 1e-4) * (1e7 + np.cos(omega * (TIME - delays)))
    np.testing.assert_allclose(result[100:], expected[100:], atol=1e-8, rtol=0)  # a few units in the last place


@settings(derandomize=True, deadline=None)
@given(gap=st.integers(0, 3999), delay=st.floats(-20, 20))
def test_a_gap_spreads_no_further_than_the_filter_and_nothing_is_made_up(gap, delay):
    series = np.ones(TIME.size)
    series[gap] = np.nan
    result = Delay(np.full(TIME.size, delay), FS)(series)
    source = np.arange(TIME.size) - delay * FS
    assert np.isnan(result[(np.abs(source - gap) < 0.5) | (source < -0.5) | (source > 3999.5)]).all()
    np.testing.assert_allclose(result[(np.abs(source - gap) > 17) & (source > 17) & (source < 3982)], 1, atol=1e-14)


def test_a_missing_or_absurd_delay_gives_nan():
    delays = np.full(TIME.size, 1.1)
    delays[[500, 600, 700]] = np.nan, np.inf, 1e30
    assert np.flatnonzero(np.isnan(Delay(delays, FS)(TIME)[100:-100])).tolist() == [400, 500, 600]


@pytest.mark.parametrize("name", ["kaiser-31", "lagrange-32", "cubic", "kaiser-0", "kaiser-400"])
def test_an_unknown_interpolation_is_refused(name):
    with pytest.raises(InputError, match="kaiser-N"):
        Delay(TIME, FS, interpolation=name)


def test_the_kernel_works_where_no_cache_can_be_written(tmp_path):
    shutil.copytree(ROOT / "fusion", tmp_path / "fusion", ignore=shutil.ignore_patterns("__pycache__"))
    # Files in the place of the cache folders stop even a user who may write anywhere.
    for path in (tmp_path / "home", *(init.with_name("__pycache__") for init in tmp_path.rglob("__init__.py"))):
        path.touch()
    environment = {key: value for key, value in os.environ.items() if "CACHE" not in key} | {
        "HOME": str(tmp_path / "home")
    }
    script = (
        "import fusion, numpy as np; "
        "print(fusion.__file__, round(fusion.Delay(np.full(99, .5), 1)(np.arange(99.))[50], 6))"
    )
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.stdout.split() == [str(tmp_path / "fusion/__init__.py"), "49.5"], done.stderr
