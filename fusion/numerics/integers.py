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


def wrap(value: Floats, period: float | Floats) -> Floats:
    """The value modulo the period, within half a period of zero."""
    return value - period * np.rint(value / period)
