import numpy as np
import pytest

from sim.randomness import white


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_span_of_white_noise_does_not_depend_on_what_is_asked_for_with_it(dtype):
    whole = white(3, "test", 6, -5000, 9000, dtype)
    part = white(3, "test", 6, 100, 4200, dtype)
    assert whole.dtype == dtype
    np.testing.assert_array_equal(whole[:, 5100:9200], part)


def test_a_seed_keeps_the_data_that_it_had_in_the_second_release():
    np.testing.assert_allclose(
        white(3, "test", 6, 2047, 2049)[5], [0.10586712578199195, -0.40088519269119083], rtol=1e-12
    )
