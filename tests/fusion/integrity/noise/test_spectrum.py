"""The variance of a mean, from one record of the noise."""

import numpy as np
import pytest
from scipy.signal import lfilter

from fusion.integrity.noise.spectrum import Coefficients, Spectrum
from fusion.integrity.noise.spectrum_fit import fit_spectrum
from tests.support import assert_unit_scatter, rms

SIZE = 2000
TRIALS = 150


def gauss_markov(rng, time):
    """A series of unit variance, with a correlation ``time`` in samples."""
    pole = np.exp(-1 / time)
    return lfilter([1], [1, -pole], rng.normal(size=SIZE) * np.sqrt([1] + [1 - pole**2] * (SIZE - 1)))


def means_and_sigmas(noise, stated=1.0):
    """For many records of unit white noise plus ``noise``: their means, and the sigmas that the fit gives those."""
    rng = np.random.default_rng(0)
    records = [rng.normal(size=SIZE) + noise(rng) for _ in range(TRIALS)]
    sigmas = [fit_spectrum(Coefficients.of(x, 1), stated, 1e-6).mean_variance(SIZE) ** 0.5 for x in records]
    return np.mean(records, axis=1), np.array(sigmas)


@pytest.mark.parametrize("stated", [1, 0.01, 100])
def test_white_noise_gives_the_textbook_sigma_whatever_is_stated(stated):
    means, sigmas = means_and_sigmas(lambda rng: 0, stated)
    assert sigmas.mean() == pytest.approx(1 / np.sqrt(SIZE), rel=0.1)
    assert_unit_scatter(means / sigmas, TRIALS)


def test_on_a_few_samples_the_stated_level_prevails():
    spectrum = fit_spectrum(Coefficients.of(np.array([0.1, -0.3, 0.2, 0.4]), 1), 1.0, 1e-6)
    assert spectrum.mean_variance(4) == pytest.approx(1 / 4, rel=0.15)


@pytest.mark.parametrize(
    "noise",
    [
        lambda rng: 3 * gauss_markov(rng, 2),
        lambda rng: 3 * gauss_markov(rng, 15),
        lambda rng: gauss_markov(rng, SIZE / 3),
        lambda rng: np.cumsum(rng.normal(size=SIZE)) / 30,
        lambda rng: np.sin(np.arange(SIZE) / rng.uniform(15, 40) + rng.uniform(0, 7)),
    ],
    ids=["fast", "slower", "as slow as the record", "random walk", "sine"],
)
def test_coloured_noise_gets_a_sigma_that_holds_and_is_of_use(noise):
    means, sigmas = means_and_sigmas(noise)
    assert np.count_nonzero(np.abs(means) > 3 * sigmas) <= 4  # Gaussian errors give more with a chance of 1e-4
    assert rms(sigmas) < 3 * rms(means)


def test_the_variance_of_a_mean_follows_the_spectrum():
    edges = np.append(0, np.geomspace(1e-6, 0.5, 400))
    time = 50
    samples = np.array([20, 200, 5000])
    centres = np.append(np.sqrt(edges[1:] * edges[:-1]), 0.5)
    lorentzian = Spectrum(edges, 2 * time / (1 + (2 * np.pi * centres * time) ** 2))
    expected = 2 * time / samples * (1 - time / samples * (1 - np.exp(-samples / time)))
    np.testing.assert_allclose(lorentzian.mean_variance(samples), expected, rtol=0.01)
