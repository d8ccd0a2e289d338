import numpy as np
import pytest

from sim.normals import fill_normal
from sim.randomness import drawn, white


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_white_noise_is_numpys_stream_with_its_tails(dtype):
    ours = white(3, "test", 6, -5000, 300_000, dtype)
    theirs = drawn(3, "test", -5000, 300_000, lambda rng, size: rng.standard_normal((6, size), dtype))
    assert ours.dtype == dtype and np.count_nonzero(np.abs(theirs) > 3.66) > 300
    np.testing.assert_allclose(ours, theirs, atol=1e-6 if dtype is np.float32 else 1e-13, rtol=0)


def test_a_block_leaves_the_others_alone():
    noise, seeds = np.zeros((2, 3, 5)), np.random.SeedSequence(1)
    fill_normal(seeds, noise, 1)
    np.testing.assert_allclose(noise[:, 1], np.random.Generator(np.random.SFC64(seeds)).standard_normal((2, 5)))
    assert not noise[:, [0, 2]].any()
