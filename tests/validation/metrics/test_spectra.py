import numpy as np
import pytest
from scipy import signal

from fusion import InputError
from validation import asd
from validation.metrics.spectra import log_binned
from validation.results.points import binomial_rate

FS = 4.0


@pytest.fixture
def red_noise():
    """A first-order filter on white noise, and its exact ASD."""
    series = signal.lfilter([1], [1, -0.99], np.random.default_rng(0).normal(0, 1e-5, 400_000))
    return series, lambda f: 1e-5 * np.sqrt(2 / FS) / np.abs(1 - 0.99 * np.exp(-2j * np.pi * f / FS))


@pytest.mark.parametrize("gaps", [False, True])
def test_a_known_spectrum_is_recovered_under_a_large_offset_and_drift(red_noise, gaps):
    series, model = red_noise
    series = series + 2.5e9 + 90 * np.arange(series.size) / FS
    if gaps:
        series[[50_000, 200_000]] = np.nan
        series[200_001:] += 4e5  # a step in a gap must stay out of every segment
    frequency, found = asd(series, FS)
    for low, high in ((1e-3, 1e-2), (1e-2, 0.1), (0.1, 1)):
        inside = (frequency >= low) & (frequency < high)
        error = 0.5 / np.sqrt((high - low) * series.size / FS / 2)
        assert np.sqrt(np.mean((found / model(frequency))[inside] ** 2)) == pytest.approx(1, abs=4 * error)


def test_it_equals_scipys_welch(red_noise):
    np.testing.assert_allclose(
        asd(red_noise[0], FS, 4096)[1] ** 2,
        signal.welch(red_noise[0], FS, nperseg=4096, detrend="linear")[1][3:-1],
        rtol=1e-9,
    )


def test_a_series_without_a_whole_segment_is_refused():
    with pytest.raises(InputError, match="without a gap"):
        asd(np.tile([1.0, np.nan], 500), FS)


def test_logarithmic_bins_keep_the_mean_power():
    frequency = np.arange(3, 8192) / 4096
    centres, power = log_binned(frequency, 5 * frequency)
    assert centres.size < 140
    np.testing.assert_allclose(power, 5 * centres)


@pytest.mark.parametrize("hits", [0, 7, 200])
def test_binomial_intervals_equal_scipys(hits):
    from scipy.stats import binomtest

    rate = binomial_rate(hits, 200)
    assert (rate.low, rate.high) == pytest.approx(binomtest(hits, 200).proportion_ci(0.99), abs=1e-9)
