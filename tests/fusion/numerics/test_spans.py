import numpy as np
import pytest

from fusion.numerics import runs, runs_across_gaps


@pytest.mark.parametrize(
    ("mask", "spans"), [("", []), ("000", []), ("111", [(0, 3)]), ("1011", [(0, 1), (2, 4)]), ("010", [(1, 2)])]
)
def test_runs(mask, spans):
    assert runs(np.array([digit == "1" for digit in mask], dtype=bool)) == spans


def test_runs_are_joined_across_short_gaps_only():
    mask = np.array([0, 1, 0, 0, 1, 1, 0, 0, 0, 1], bool)
    assert runs_across_gaps(mask, 2) == [slice(1, 6), slice(9, 10)] and runs_across_gaps(mask[:1], 2) == []
