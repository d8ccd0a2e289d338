"""Whole periods that a wrapped range is missing, and how sure one can be of them."""

from typing import NamedTuple

import numpy as np

from fusion.support import Floats

#: Beyond this sigma, the sum of a Gaussian over the integers is taken for its integral.
_WIDE_SIGMA = 3
#: Otherwise the sum takes this many integers on each side of the nearest, which is ten sigmas or more.
_REACH = 30
#: A smaller sigma is raised to this, so that zero divides nothing.
_LEAST_SIGMA = 1e-9
#: At this variance, three terms of the sum over the integers and two of its Fourier series are both good to 1e-4.
_BOTH_SUMS_HOLD = 0.12


class ResolvedInteger(NamedTuple):
    """The likeliest integer, the probability that it is right, and the rms error of choosing it."""

    integer: int
    probability: float
    rms_error: float


def resolve_integer(value: float, sigma: float) -> ResolvedInteger:
    """Round a measurement of an integer that has a Gaussian error of ``sigma``.

    If all integers were equally likely before, ``n`` has a probability proportional to ``exp(-(value - n)² / 2σ²)``.
    """
    nearest = round(value)
    if sigma > _WIDE_SIGMA:
        return ResolvedInteger(nearest, float(1 / (np.sqrt(2 * np.pi) * sigma)), float(sigma))
    errors = np.arange(-_REACH, _REACH + 1)
    exponent = -0.5 * ((value - nearest - errors) / max(sigma, _LEAST_SIGMA)) ** 2
    weights = np.exp(exponent - exponent.max())
    weights /= weights.sum()
    return ResolvedInteger(nearest, float(weights[_REACH]), float(np.sqrt(weights @ errors**2)))


def log_density_at_integers(mean: Floats, variance: Floats) -> Floats:
    """For each of some Gaussians, the logarithm of its density summed over all integers, which is zero if it is wide.

    It says how much likelier a measurement is if what it measures is whole, than if that may have any value. A narrow
    Gaussian is summed as it is, and a wide one by Poisson's formula: ``1 + 2 Σ exp(−2 π² n² σ²) cos(2π n μ)``.
    """
    miss = np.abs(mean - np.rint(mean))
    neighbours = np.exp((2 * miss - 1) / (2 * variance)) + np.exp((-2 * miss - 1) / (2 * variance))
    narrow = np.log1p(neighbours) - (miss**2 / variance + np.log(2 * np.pi * variance)) / 2
    wide_variance = np.maximum(variance, _BOTH_SUMS_HOLD)
    wide = np.log1p(2 * np.exp(-2 * np.pi**2 * wide_variance) * np.cos(2 * np.pi * miss))
    return np.where(variance < _BOTH_SUMS_HOLD, narrow, wide)


def wrap(value: Floats, period: float | Floats) -> Floats:
    """The value modulo the period, within half a period of zero."""
    return value - period * np.rint(value / period)
