import numpy as np
import pytest
from scipy.ndimage import median_filter

from fusion.numerics import line_sums, running_median, running_sum


@pytest.mark.parametrize("size", [1, 2, 9, 31, 32, 33, 5000])
@pytest.mark.parametrize("width", [1, 15, 49])
@pytest.mark.parametrize("digits", [0, 12], ids=["ties", "distinct"])
def test_the_running_median_is_scipys(size, width, digits):
    values = np.random.default_rng(size).normal(size=size).round(digits)
    # scipy's filter of one dimension mirrors a series only once, so the reference has two.
    expected = median_filter(values[None], (1, width), mode="mirror")[0]
    np.testing.assert_array_equal(running_median(values, width), expected)


def test_the_running_sum_is_numpys_after_a_zero():
    values = np.random.default_rng(0).normal(size=100)
    np.testing.assert_array_equal(running_sum(values), np.append(0.0, np.cumsum(values)))


def test_line_sums_give_the_weighted_fit_without_the_gaps():
    rng = np.random.default_rng(0)
    values = rng.normal(size=1001) + 0.01 * np.arange(1001)
    weights = rng.uniform(size=1001)
    values[100:400] = np.nan
    places = np.flatnonzero(np.isfinite(values))
    slope, start = np.polyfit(places, values[places], 1, w=np.sqrt(weights[places]))
    sums = line_sums(values, weights)
    assert sums.weight == pytest.approx(weights[places].sum())
    assert (sums.right_side / sums.spread, sums.mean) == pytest.approx((slope, start + slope * sums.centre))
    assert line_sums(values[100:400], weights[100:400]) == (0, 0, 0, 0, 0)
