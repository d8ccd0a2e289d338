"""Six made-up links whose PRNR is white or has slow noise, against a sum over every model and integer."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from fusion.adjustment.model.slow_noise import SlowNoiseMixture
from fusion.adjustment.model.unknowns import SbrInteger, SlowNoise
from fusion.adjustment.testing.noise_averaging import average_over_noise, with_all_models
from fusion.integrity import SlowModels
from fusion.numerics import Row, System

CYCLE = 0.125
WHITE = 0.01
SLOW = np.array([0.0, 0.03, 0.2])
PRIOR = np.array([0.9, 0.07, 0.03])
MIXTURE = SlowNoiseMixture(
    models=SlowModels(np.ones(1), np.zeros(3, int), SLOW, PRIOR, shared=0.0),
    log_likelihood=np.zeros((6, 3)),
    of_spectrum=np.full(6, WHITE**2),
    least=np.full(6, 1e-8),
    further=np.tile(SLOW**2, (6, 1)),
)


def averaged(misfit):
    """The PRNR's mean misses the anchors by ``misfit`` on the first link, and by nothing on the others."""
    rows = [MIXTURE.row(k) for k in range(6)]
    rows += [Row({SlowNoise(k): 1.0, SbrInteger(k, 0): CYCLE}, 0.0 if k else misfit, WHITE) for k in range(6)]
    return average_over_noise(System(rows), MIXTURE, MIXTURE.sigmas(np.tile(PRIOR, (6, 1))))


def by_model_and_integer(misfit):
    return PRIOR[:, None] * stats.norm.pdf(misfit, np.arange(-20, 21) * CYCLE, np.hypot(WHITE, SLOW)[:, None])


@pytest.mark.parametrize("misfit", [0.0, 0.025, 0.05])
def test_the_models_and_the_evidence_are_those_of_the_whole_sum(misfit):
    joint = by_model_and_integer(misfit)
    found = averaged(misfit)
    assert found.probability[0] == approx(joint.sum(axis=1) / joint.sum(), rel=0.01)
    expected = np.log(joint.sum() / by_model_and_integer(0.0).sum())
    assert found.log_evidence - averaged(0.0).log_evidence == approx(expected, abs=0.01)


def chances_of_a_wrong_integer(misfit):
    """As found, and by the whole sum."""
    joint = by_model_and_integer(misfit)
    found = averaged(misfit)
    candidate = found.integers.singles()[SbrInteger(0, 0)]
    candidate = with_all_models(candidate, found.integers.fit, MIXTURE, found.probability, found.loosened)
    return 1 - candidate.probability, 1 - joint[:, 20].sum() / joint.sum()


@pytest.mark.parametrize("misfit", [0.0, 0.01])
def test_an_integer_loses_the_probability_that_the_wider_models_give_to_its_neighbours(misfit):
    found, expected = chances_of_a_wrong_integer(misfit)
    assert found == approx(expected, rel=0.02)


@pytest.mark.parametrize("misfit", [0.02, 0.04])
def test_an_integer_that_is_far_from_trust_errs_on_the_side_of_doubt(misfit):
    """The sigma that covers a wide model is then so large that it alone gives the neighbours more than their due."""
    found, expected = chances_of_a_wrong_integer(misfit)
    assert found > expected > 0.01
