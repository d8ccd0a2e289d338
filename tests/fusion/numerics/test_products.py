import numpy as np
import pytest

from fusion.numerics.products import GROUP, combine, correlate


@pytest.mark.parametrize("count", [1, 4, 12, 32, 2049])
@pytest.mark.parametrize("size", [1, GROUP, 3 * GROUP + 1])
def test_correlate_is_numpys_and_keeps_within_whole_groups(count, size):
    rng, room = np.random.default_rng(count), -(-size // GROUP) * GROUP
    series, taps, result = rng.normal(size=room + count + 50), rng.normal(size=count), np.full(room + 8, 7.0)
    series[room + count - 1 :] = np.nan
    correlate(series, taps, size, result)
    np.testing.assert_allclose(result[:room], np.correlate(series, taps)[:room], atol=1e-12)
    assert np.all(result[room:] == 7.0)


def test_combine_is_a_matrix_product():
    rng, result = np.random.default_rng(0), np.empty(24)
    rows, weights = rng.normal(size=(18, 24)), rng.normal(size=18)
    combine(rows.ravel(), weights, result)
    np.testing.assert_allclose(result, weights @ rows, atol=1e-13)
