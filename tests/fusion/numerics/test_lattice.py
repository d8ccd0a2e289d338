"""Integer least squares, against enumeration and against Monte Carlo."""

import itertools

import numpy as np
import pytest
from scipy import stats

from fusion.numerics.lattice import IntegerSearch


def correlated(seed, sigmas):
    """A covariance with these principal sigmas, in random directions."""
    axes = stats.ortho_group.rvs(len(sigmas), random_state=seed)
    return axes * np.square(sigmas) @ axes.T


def singles(posterior):
    """Each integer's likeliest value, and the probability of that."""
    return posterior.likeliest(np.eye(posterior.values.shape[1]))


@pytest.mark.parametrize("seed", range(5))
def test_the_posterior_is_that_of_trying_every_integer(seed):
    covariance = correlated(seed, [0.05, 0.15, 0.4, 0.9])
    measured = np.random.default_rng(seed).multivariate_normal([3, -2e6, 0, 71], covariance)
    grid = np.rint(measured) + np.array(list(itertools.product(range(-6, 7), repeat=4)))
    weight = stats.multivariate_normal(measured, covariance).pdf(grid)
    density = weight.sum()
    weight = weight / density
    found = IntegerSearch(covariance)(measured)
    integer, probability = singles(found)
    assert found.log_density == pytest.approx(np.log(density), abs=1e-4)
    marginals = [np.bincount((column - column.min()).astype(int), weight) for column in grid.T]
    np.testing.assert_array_equal(integer, grid.min(axis=0) + np.argmax(marginals, axis=1))
    np.testing.assert_allclose(probability, np.max(marginals, axis=1), atol=1e-6)


@pytest.mark.parametrize("widest", [0.5, 1.5, 30.0])
def test_fixes_are_wrong_as_often_as_they_say(widest):
    covariance = correlated(1, [0.05, 0.08, 0.1, 0.15, 0.3, widest])
    search = IntegerSearch(covariance)
    draws = np.random.default_rng(2).multivariate_normal(np.zeros(6), covariance, 800)
    integers, probabilities = np.transpose([singles(search(draw)) for draw in draws], (1, 2, 0))
    for k in range(6):
        risk = 1 - probabilities[k]
        wrong = np.count_nonzero(integers[k])
        assert abs(wrong - risk.sum()) < 4 * np.sqrt(risk @ (1 - risk)) + 1


def test_it_beats_rounding():
    covariance = correlated(3, [0.03, 0.05, 0.06, 0.1, 0.4, 0.8])
    search = IntegerSearch(covariance)
    draws = np.random.default_rng(4).multivariate_normal(np.zeros(6), covariance, 800)
    right_by_search = np.mean([not singles(search(draw))[0].any() for draw in draws])
    right_by_rounding = np.mean(~np.rint(draws).any(axis=1))
    assert right_by_search > 0.9
    assert right_by_rounding < 0.5


def test_a_subset_is_fixed_when_the_rest_is_unknown():
    search = IntegerSearch(np.diag([0.05, 40.0, 0.08, 3.0]) ** 2)
    integer, probability = singles(search(np.array([4.04, 7.3, -1.1, 0.4])))
    assert integer[[0, 2]].tolist() == [4, -1] and probability[[0, 2]].min() > 0.999
    np.testing.assert_allclose(probability[[1, 3]], stats.norm.pdf(0, 0, [40, 3]), rtol=0.02)


def test_the_misfit_is_the_squared_distance_to_the_nearest_integers():
    search = IntegerSearch(np.eye(3) * 0.02**2)
    assert search(np.array([1.3, -0.04, 0])).squares == pytest.approx(15**2 + 2**2)
