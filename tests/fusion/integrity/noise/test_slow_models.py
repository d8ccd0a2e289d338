"""The models of slow noise, their prior, and the pooling of six links."""

import itertools

import numpy as np
import pytest
from pytest import approx

from fusion import InputError
from fusion.data import SlowNoisePrior
from fusion.integrity import SlowModels
from scenarios import load_scenario
from tests.support import C

MODELS = SlowModels.of(SlowNoisePrior(), 7200, fs=1.0)
SHAPE = MODELS.curve // MODELS.times.size
TIME = MODELS.times[MODELS.curve % MODELS.times.size]


@pytest.mark.parametrize("samples", [150, 7200])
def test_the_mean_of_a_gauss_markov_process_has_the_textbook_variance(samples):
    ratio = TIME / samples
    expected = MODELS.size**2 * 2 * ratio * (1 - ratio * (1 - np.exp(-1 / ratio)))
    np.testing.assert_allclose(MODELS.mean_variance(samples)[SHAPE == 1], expected[SHAPE == 1], rtol=0.02)


def test_the_size_is_the_rms_of_every_shape_but_flicker_noise():
    frequency = np.geomspace(1e-8, 100, 4000)
    variance = 2 * np.trapezoid(MODELS.power(frequency), frequency)
    np.testing.assert_allclose(variance[SHAPE > 0], MODELS.size[SHAPE > 0] ** 2, rtol=0.01)


def test_the_prior_is_as_stated():
    stated = SlowNoisePrior(probability=0.2, least_size="2 cm", largest_size="8 cm", longest_time="160 s")
    models = SlowModels.of(stated, 86400, fs=1.0)
    time = models.times[models.curve % models.times.size]
    inside = (models.size * C > 0.019) & (models.size * C < 0.081) & (time < 161)
    assert models.prior.sum() == approx(1.0) and models.prior[models.size == 0] == approx([0.8])
    assert models.prior[inside].sum() == approx(0.2, rel=0.011)
    assert time.max() > 60000 and models.size.max() * C > 50


def test_pooling_is_the_sum_over_every_assignment_of_models_to_links():
    prior = np.array([0.5, 0.3, 0.2])
    models = SlowModels(np.ones(1), np.zeros(3, int), np.zeros(3), prior, shared=0.9)
    likelihood = np.random.default_rng(0).lognormal(0, 2, (6, 3))
    given_common = 0.9 * np.eye(3) + 0.1 * prior
    joint = np.zeros((6, 3))
    for common, *own in itertools.product(range(3), repeat=7):
        joint[range(6), own] += prior[common] * np.prod(given_common[common, own] * likelihood[range(6), own])
    pooled = models.pool(np.log(likelihood))
    assert pooled.log_evidence == approx(np.log(joint[0].sum()))
    np.testing.assert_allclose(pooled.probability, joint / joint[0].sum())


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("fusion.slow_noise.least_size=1 m", "largest_size"),
        ("fusion.slow_noise.shortest_time=2 h", "longest_time"),
        ("fusion.slow_noise.probability=1", "probability"),
        ("fusion={method: paper, slow_noise: {shared: 0}}", "cannot follow slow_noise"),
    ],
)
def test_a_prior_that_makes_no_sense_is_refused(override, words):
    with pytest.raises(InputError, match=words):
        load_scenario("demo", [override])
