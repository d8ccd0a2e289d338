"""Quantiles and standard deviations that are cheap enough to take very often."""

import math

import numpy as np

from fusion.support import Floats


def quantile(values: Floats, share: float) -> float:
    """As numpy's for one dimension, at a tenth of its cost on a few hundred values; NaN if there are none."""
    if not values.size:
        return np.nan
    place = share * (values.size - 1)
    ordered = np.sort(values)  # which is vectorised, unlike a partition at two places
    if np.isnan(ordered[-1]):
        return np.nan
    below, above = float(ordered[math.floor(place)]), float(ordered[math.ceil(place)])
    return below if below == above else below + place % 1 * (above - below)


def median(values: Floats) -> float:
    """The :func:`quantile` of one half."""
    return quantile(values, 0.5)


def sampling_stride(size: int) -> int:
    """:func:`robust_sigma` looks only at values this far apart."""
    return max(1, size // 20_000)


def robust_sigma(values: Floats) -> float:
    """The standard deviation of zero-mean Gaussian values, from their median size; zero if there are none."""
    sample = values[:: sampling_stride(values.size)]
    sizes = np.abs(sample[np.isfinite(sample)])
    return median(sizes) / 0.67449 if sizes.size else 0.0


def row_statistics(rows: Floats) -> tuple[Floats, Floats]:
    """The mean and standard deviation of each row's finite values, from a thinned sample; zero if there are none."""
    known = np.isfinite(thinned := rows[:, :: max(1, rows.shape[1] // 1000)])
    count = np.maximum(known.sum(axis=1), 1)
    mean = thinned.sum(axis=1, where=known) / count
    return mean, np.sqrt(np.sum((thinned - mean[:, None]) ** 2, axis=1, where=known) / count)
