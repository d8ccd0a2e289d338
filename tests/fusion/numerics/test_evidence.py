"""Bayes factors, the sigma of a mixture, and the density of a Gaussian on the integers, against brute force."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from scipy.special import logsumexp

from fusion.numerics import held_variance, log_bayes_factor, log_density_at_integers, log_prior_odds


@pytest.mark.parametrize("errors", [[0.5], [4.0], [1.0, -3.0, 2.5], [0.1, 0.2]])
def test_the_bayes_factor_is_that_of_the_best_scale(errors):
    scales = np.hypot(1, np.linspace(0, 10, 10001))[:, None]
    best = stats.norm.logpdf(errors, scale=scales).sum(axis=1).max() - stats.norm.logpdf(errors).sum()
    assert log_bayes_factor(np.sum(np.square(errors)), len(errors)) == approx(best, abs=1e-5)


@pytest.mark.parametrize("freedom", [1, 4])
def test_chance_makes_a_fault_likelier_than_not_at_its_false_alarm_rate(freedom):
    gains = np.random.default_rng(0).chisquare(freedom, 100_000)
    alarms = np.count_nonzero(log_bayes_factor(gains, freedom) + log_prior_odds(0.01, freedom) > 0)
    assert alarms == approx(1000, abs=4 * np.sqrt(1000))


def test_a_mixture_passes_its_held_sigmas_as_often_as_a_gaussian():
    chance, variances = np.array([0.9, 0.095, 0.005]), np.array([1.0, 4.0, 1e6])
    sigma = np.sqrt(held_variance(chance, variances))
    assert chance @ stats.norm.sf(2.5 * sigma / np.sqrt(variances)) == approx(stats.norm.sf(2.5), rel=1e-3)
    assert sigma < 2  # the mixture's own is 71


@pytest.mark.parametrize("sigma", [0.01, 0.2, 0.34, 0.35, 0.6, 30.0])
def test_the_density_at_the_integers_is_their_sum(sigma):
    means = np.linspace(-1, 1, 21)
    summed = logsumexp(stats.norm.logpdf(np.arange(-300, 301)[:, None], means, sigma), axis=0)
    assert log_density_at_integers(means, np.full(21, sigma**2)) == approx(summed, abs=1e-3)
