"""Whole periods that a wrapped range is missing, and how sure one can be of them."""

from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True)
class Fix:
    """The integer ambiguity of one link over the samples ``start`` to ``stop``.

    Attributes
    ----------
    integer
        The likeliest number of periods to add; None if nothing measures it.
    probability
        That it is right, given the noise and the calibration's uncertainty.
    trusted
        Whether it passed every check. An SBR fix is applied only then.
    measured
        By method: the ambiguity before rounding, and its standard uncertainty, in periods.
    note
        Why it is not trusted, or what else deserves to be known.
    """

    link: str
    start: int
    stop: int
    integer: int | None
    probability: float
    trusted: bool
    measured: dict[str, tuple[float, float]] = field(default_factory=dict)
    note: str = ""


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
