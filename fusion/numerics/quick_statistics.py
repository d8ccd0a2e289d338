"""Quantiles and standard deviations that are cheap enough to take very often."""

import math

import numpy as np

from fusion.support import Floats

#: The median size of a Gaussian value with a mean of zero [sigmas].
_MEDIAN_SIZE = 0.67449
#: :func:`robust_sigma` thins a long series, but to no fewer values than this.
_SIGMA_SAMPLES = 20_000
#: :func:`row_statistics` thins a long row, but to no fewer values than this.
_ROW_SAMPLES = 1000


def quantile(values: Floats, share: float) -> float:
    """The value below which a ``share`` of the values lies; NaN if there are none, or if one is NaN.

    It equals ``numpy.quantile`` in one dimension, at a tenth of its cost on a few hundred values.
    """
    if not values.size:
        return np.nan
    place = share * (values.size - 1)
    ordered = np.sort(values)  # which is vectorised, unlike a partition at two places
    if np.isnan(ordered[-1]):
        return np.nan
    below = float(ordered[math.floor(place)])
    above = float(ordered[math.ceil(place)])
    if below == above:  # they may be infinite, and then have no difference
        return below
    return below + (place % 1) * (above - below)


def median(values: Floats) -> float:
    """The :func:`quantile` of one half."""
    return quantile(values, 0.5)


def sampling_stride(size: int) -> int:
    """How far apart the values are that :func:`robust_sigma` takes from a series of this size [samples]."""
    return max(1, size // _SIGMA_SAMPLES)


def robust_sigma(values: Floats) -> float:
    """The standard deviation of zero-mean Gaussian values, from their median size; zero if there are none."""
    sample = values[:: sampling_stride(values.size)]
    sizes = np.abs(sample[np.isfinite(sample)])
    return median(sizes) / _MEDIAN_SIZE if sizes.size else 0.0


def row_statistics(rows: Floats) -> tuple[Floats, Floats]:
    """The mean and standard deviation of each row's finite values, from a thinned sample; zero if there are none."""
    stride = max(1, rows.shape[1] // _ROW_SAMPLES)
    thinned = rows[:, ::stride]
    known = np.isfinite(thinned)
    count = np.maximum(known.sum(axis=1), 1)
    mean = thinned.sum(axis=1, where=known) / count
    variance = np.sum((thinned - mean[:, None]) ** 2, axis=1, where=known) / count
    return mean, np.sqrt(variance)
