import numpy as np
import pytest

from fusion.reduction.kalman import IDLE, FilterNoise, advance, reduce_ranging_noise
from tests.fusion.filterpy_reference import filterpy_states
from tests.support import FS


@pytest.mark.parametrize("rate_sigma", [5.2e-13, 7.4e-14])
def test_the_states_equal_filterpy(two_hours, rate_sigma):
    span = slice(100, 5100)
    prnr = two_hours.ranges.estimates["prnr"].pseudorange[[0, 3], span]
    rates = two_hours.ranges.tdi_delay_rate[[0, 3], span]
    expected = filterpy_states(prnr, rates, 1 / FS, 3e-9, rate_sigma)
    six = np.ones(6)
    never = np.zeros((6, 5000), bool)
    rows = (np.tile(each, (3, 1)) for each in (prnr, rates))
    value, variance = reduce_ranging_noise(
        *rows, never, FS, FilterNoise(3e-9 * six, rate_sigma * six, 0 * six, 0 * six)
    )
    for link in range(2):
        now = IDLE
        derivatives = []
        for sample in zip(prnr[link], rates[link], strict=True):
            now = advance(now, *sample, 3e-9**2, rate_sigma**2, 1 / FS, 0.0)
            derivatives.append((now.slope + now.state[1], now.state[2]))
        rate, acceleration = np.transpose(derivatives)
        # FilterPy holds the whole 10 s in one float, and each of its 5000 steps rounds it by up to 9e-16 s.
        np.testing.assert_allclose(value[4 + link], expected[link], atol=5000 * 9e-16, rtol=0)
        np.testing.assert_allclose(rate, expected[2 + link], atol=1e-4 * rate_sigma, rtol=0)
        np.testing.assert_allclose(acceleration, expected[4 + link], atol=1e-4 * rate_sigma, rtol=0)
        np.testing.assert_allclose(variance[4 + link], expected[6 + link], rtol=1e-6)
