import numpy as np
import pytest

from fusion.numerics import quantile


@pytest.mark.parametrize("size", [1, 2, 7, 600, 20_001])
def test_a_quantile_is_numpys(size):
    values = np.random.default_rng(size).normal(size=size)
    for share in (0, 0.25, 0.3, 0.5, 1):
        assert quantile(values, share) == pytest.approx(np.quantile(values, share), abs=1e-15)
    values[0] = np.nan
    assert np.isnan(quantile(values, 0.25)) and np.isnan(quantile(values[:0], 0.5))
