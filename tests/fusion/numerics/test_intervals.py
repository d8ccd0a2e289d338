import numpy as np
import pytest

from fusion.numerics import quantile, runs, runs_across_gaps


@pytest.mark.parametrize("size", [1, 2, 7, 600, 20_001])
def test_a_quantile_is_numpys(size):
    values = np.random.default_rng(size).normal(size=size)
    for share in (0, 0.25, 0.3, 0.5, 1):
        assert quantile(values, share) == pytest.approx(np.quantile(values, share), abs=1e-15)
    values[0] = np.nan
    assert np.isnan(quantile(values, 0.25)) and np.isnan(quantile(values[:0], 0.5))


@pytest.mark.parametrize(
    ("mask", "spans"), [("", []), ("000", []), ("111", [(0, 3)]), ("1011", [(0, 1), (2, 4)]), ("010", [(1, 2)])]
)
def test_runs(mask, spans):
    assert runs(np.array([digit == "1" for digit in mask], dtype=bool)) == spans


def test_runs_are_joined_across_short_gaps_only():
    mask = np.array([0, 1, 0, 0, 1, 1, 0, 0, 0, 1], bool)
    assert runs_across_gaps(mask, 2) == [slice(1, 6), slice(9, 10)] and runs_across_gaps(mask[:1], 2) == []
