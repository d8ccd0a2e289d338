"""What one link's slowest cosine coefficients say of each model of slow noise, with a drift as its rival.

The coefficients of a stationary noise are nearly independent Gaussians, each with the spectrum's power as its variance
(Whittle's likelihood). Frequencies are in cycles per sample.
"""

from dataclasses import dataclass

import numpy as np

from fusion.integrity.noise.slow_models import SlowModels
from fusion.integrity.noise.spectrum import Spectrum
from fusion.numerics import log_bayes_factor
from fusion.support import Floats, Seconds, Variances

#: The models are weighed on so many of the lowest octaves. Above them, each octave has coefficients enough to speak
#: for itself.
_SLOW_OCTAVES = 5
#: The coefficients are summed up in so many bands to an octave, which resolves every shape.
_BANDS_IN_AN_OCTAVE = 3


@dataclass(frozen=True)
class Transform:
    """The cosine transform of one link's residual, as a line and what remains. Arrays go by coefficient.

    Attributes
    ----------
    amplitude
        That of the residual less its line [s]. Its square is a power.
    of_time, slope
        That of the time [samples], and the line's slope [s/sample].
    known
        The power that the integrated rates add [s²].
    """

    frequency: Floats
    amplitude: Seconds
    of_time: Floats
    slope: float
    known: Variances


@dataclass(frozen=True)
class DriftPrior:
    """The stated ``sigma`` of the offset's drift [s/sample], and the prior log-odds of a drift beyond it."""

    sigma: float
    log_odds: float


@dataclass(frozen=True)
class SlowEvidence:
    """By model: the ``log_likelihood`` of one link's slowest coefficients, and the flat ``floor`` beneath it [s²].

    Those coefficients lie below the frequency ``edge``.
    """

    log_likelihood: Floats
    floor: Variances
    edge: float


def _log_likelihood(given: Transform, band: Floats, power: Variances, drift: DriftPrior) -> Floats:
    """By model, ``ln L = −Σ (ln P + y² / P) / 2`` for the coefficients ``y``, summed over a drift and none.

    ``band`` has a row of ones and zeros for each band, and ``power`` holds the models' ``P`` in each band [s²].
    """
    count = band.sum(axis=1)
    variance = power + band @ given.known / count
    weight = 1 / variance
    information = weight @ (band @ given.of_time**2)
    further_slope = weight @ (band @ (given.of_time * given.amplitude)) / information
    squares = weight @ (band @ given.amplitude**2) - further_slope**2 * information
    with_the_best_line = -(np.log(variance) @ count + squares) / 2

    widening = 1 + drift.sigma**2 * information
    gain = (given.slope + further_slope) ** 2 * information / widening
    without_drift = -gain / 2
    with_drift = drift.log_odds + log_bayes_factor(gain, 1, relative_to_best=True)
    return with_the_best_line - np.log(widening) / 2 + np.logaddexp(without_drift, with_drift)


def weigh_models(given: Transform, faster: Spectrum, models: SlowModels, drift: DriftPrior) -> SlowEvidence:
    """Hold each model against the slowest coefficients. The ``faster`` spectrum holds above them.

    Beneath each model lies a flat floor. With equal prior odds, it is either what the model leaves of the level just
    above these coefficients, or the lowest level above them. The second holds if a spectral line lies just above.
    """
    if given.frequency.size < 2:
        return SlowEvidence(np.zeros(models.size.size), np.full(models.size.size, faster.level[0]), 0.0)
    lowest = given.frequency.min()
    octave = np.log2(given.frequency / lowest * (1 + 1e-9))  # rounding must not lower an octave's first coefficient
    octave_count = min(_SLOW_OCTAVES, max(int(octave.max()), 1))
    edge = lowest * (2**octave_count - 0.5)
    number = (octave * _BANDS_IN_AN_OCTAVE).astype(int)
    band = (number == np.unique(number[octave < octave_count])[:, None]).astype(float)
    power = models.power(band @ given.frequency / band.sum(axis=1))

    above = np.sqrt(2) * edge
    lowest_level = min([faster.at(above), *faster.level[faster.edges > above]])
    remainder = np.maximum(faster.at(above) - models.power(np.array([above]))[:, 0], lowest_level)
    with_remainder = _log_likelihood(given, band, power + remainder[:, None], drift)
    with_lowest = _log_likelihood(given, band, power + lowest_level, drift)
    log_likelihood = np.logaddexp(with_remainder, with_lowest)
    floor = lowest_level + np.exp(with_remainder - log_likelihood) * (remainder - lowest_level)
    return SlowEvidence(log_likelihood - log_likelihood.max(), floor, edge)
