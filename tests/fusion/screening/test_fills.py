import itertools

import numpy as np

from fusion.screening.fills import repeating


def test_the_shortest_repeat_is_found_wherever_it_lies():
    noise = 1e7 + np.random.default_rng(1).normal(size=3000)
    noise[100:110] = np.nan
    assert not repeating(noise, 2e7).any()
    for source, target in itertools.product([0, 1, 2, 500], [1500, 1501, 1502, 2994]):
        row = noise.copy()
        row[target : target + 6] = row[source : source + 6]
        expected = np.zeros(noise.size, dtype=bool)
        expected[source : source + 6] = True
        expected[target : target + 6] = True
        np.testing.assert_array_equal(repeating(row, 2e7), expected)
