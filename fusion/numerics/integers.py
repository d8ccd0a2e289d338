"""Whole periods that a wrapped range is missing, and how sure one can be of them."""

import numpy as np

from fusion.support import Floats


def resolve_integer(value: float, sigma: float) -> tuple[int, float, float]:
    """Round a Gaussian measurement of an integer; return it, its probability, and the rms error of choosing it."""
    nearest = round(value)
    if sigma > 3:  # the sum over integers is an integral
        return nearest, float(1 / (np.sqrt(2 * np.pi) * sigma)), float(sigma)
    others = np.arange(-30, 31)
    exponent = -0.5 * ((value - nearest - others) / max(sigma, 1e-9)) ** 2
    weights = np.exp(exponent - exponent.max())
    weights /= weights.sum()
    return nearest, float(weights[30]), float(np.sqrt(weights @ others**2))


def wrap(value: Floats, period: float | Floats) -> Floats:
    """The value modulo the period, within half a period of zero."""
    return value - period * np.rint(value / period)
