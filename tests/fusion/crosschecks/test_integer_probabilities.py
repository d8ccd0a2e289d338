"""What fusion says of its own uncertainty: an integer's probability, and when an offset is worth a flag."""

import numpy as np
import pytest
from scipy import stats

from fusion.numerics import resolve_integer
from tests.support import C, fast


@pytest.mark.parametrize("sigma", [0.05, 0.2, 1.0, 2.9, 3.1, 40.0])
@pytest.mark.parametrize("value", [7.0, 7.3, 6.55])
def test_an_integers_probability_is_its_share_of_the_gaussian_likelihoods(value, sigma):
    others = np.arange(-1000, 1001)
    share = stats.norm.pdf(7 + others, value, sigma) / stats.norm.pdf(7 + others, value, sigma).sum()
    # Beyond three periods the sum is taken as an integral, which leaves out (0.5 / 3)² / 2 = 1.4 %.
    expected = pytest.approx((7, share[1000], np.sqrt(share @ others**2)), rel=0.014 if sigma > 3 else 1e-9)
    assert resolve_integer(value, sigma) == expected


def test_an_offset_that_the_calibration_allows_for_is_not_flagged():
    checks = fast("calibration.errors.prn_offset=100 m", "prn.offsets.23=2 km").ranges.crosschecks
    fit = checks.offsets.fit()
    assert np.sum(np.abs(fit.offset) > 10 * fit.sigma) >= 4 and fit.sigma.max() * C < 5
    assert checks.flagged == ["23"]
    assert fit.significant(np.full(6, 100 / C), 5).tolist() == [False, True, False, False, False, False]
