"""The spectrum behind a noise's cosine transform, down to the variance of its mean.

The error of a mean is the one Fourier coefficient that a record cannot show, so it must be inferred from those above
it. The octaves form a hidden Markov chain from high frequencies to low: the spectrum is white, or from one octave to
the next it stays flat, rises or falls. A forward filter gives the distribution of the lowest octave's level and trend.
"""

import numpy as np

from fusion.integrity.noise.spectrum import Coefficients, Octaves, Spectrum
from fusion.numerics import held_variance, median
from fusion.support import Floats, Integers, compiled

# The chain's grid of levels
#: The grid's spacing, in the logarithm of a variance.
_GRID = 0.04
#: The grid reaches this factor below the octaves' median power, and this factor above the largest.
_GRID_BELOW = 30
_GRID_ABOVE = 1e3

# The chain's trends. Each table has a row for each: white so far, flat, three kinds of rise, and fall.
_WHITE = 0
_STEEP_RISE = 4
#: The least and the largest change of a level's logarithm over one octave.
_LOG_CHANGES = [
    [0, 0],  # white so far
    [0, 0],  # flat
    [0.1, 0.9],  # a gentle rise
    [0.9, 1.7],  # a rise like a random walk's, which gains ln 4 = 1.39
    [1.7, 8],  # a steep rise: a drift gains 2.77, and a spectral line more
    [-6, -0.1],  # a fall, as after a spectral line
]
#: The chance that a row's trend is followed by a column's in the octave below. The first row is so unwilling that
#: white noise gains under 5 % of sigma from the chance of a change.
_TRANSITIONS = np.array(
    [
        [0.9965, 0.0, 0.002, 0.0012, 0.0002, 0.0001],
        [0.0, 0.975, 0.015, 0.007, 0.001, 0.002],
        [0.0, 0.50, 0.39, 0.10, 0.002, 0.008],
        [0.0, 0.03, 0.22, 0.73, 0.01, 0.01],
        [0.0, 0.10, 0.05, 0.10, 0.05, 0.70],
        [0.0, 0.67, 0.015, 0.01, 0.005, 0.30],
    ]
)
#: By the trend below 1/T: the least and the largest factor by which the mean's level exceeds the lowest measured one.
#: 10 is that of a Gauss-Markov process twice as slow as the record is long. What is slower passes for an offset.
_FACTORS_BEYOND = [[1, 1], [1, 1], [1, 3], [2, 10], [2, 10], [1, 1]]
#: Those two tables of changes, in steps of the grid.
_CHANGES = np.rint(np.array(_LOG_CHANGES) / _GRID).astype(np.int64)
_CHANGES_BEYOND = np.rint(np.log(_FACTORS_BEYOND) / _GRID).astype(np.int64)

# The priors
#: The chance that the highest octave is white at the stated level.
_AS_STATED = 0.9
#: The rest is spread evenly over the levels, and over the trends in these shares.
_OTHERWISE = np.array([0.75, 0.05, 0.05, 0.05, 0.05, 0.05])
#: In each octave, every level gets this chance for whatever the chain did not foresee.
_UNFORESEEN = 1e-13


@compiled
def _spread_levels(belief: Floats, changes: Integers) -> Floats:
    """The belief by trend and level, with each trend's spread evenly over its least to largest change of level."""
    size = belief.shape[1]
    spread = belief.copy()
    sums = np.zeros(size + 1)
    for trend in range(len(belief)):
        least = changes[trend, 0]
        most = changes[trend, 1]
        if least == 0 and most == 0:
            continue
        for k in range(size):
            sums[k + 1] = sums[k] + belief[trend, k]
        for k in range(size):
            lower = min(max(k - most, 0), size)
            upper = min(max(k + 1 - least, 0), size)
            spread[trend, k] = max(sums[upper] - sums[lower], 0.0) / (most - least + 1)
    return spread


def _likelihoods(octaves: Octaves, levels: Floats) -> Floats:
    """By octave, the likelihood of each level over that of the best.

    ``n`` Gaussian coefficients of variance ``E`` and mean power ``P`` have ``ln L = -n (ln E + P / E) / 2``. ``E`` is
    the level, plus as much of the known power as brings it nearest to ``P``.
    """
    power = octaves.power[:, None]
    expected = np.clip(power, levels, levels + octaves.known[:, None])
    exponent = -0.5 * octaves.number[:, None] * (np.log(expected) + power / expected)
    exponent -= exponent.max(axis=1, keepdims=True)
    return np.exp(exponent, where=exponent > -200, out=np.zeros_like(exponent))


def _filter_octaves(octaves: Octaves, levels: Floats, stated_index: int) -> Floats:
    """Each octave's expected level, given itself and those above it. The lowest gets the one that holds the mean."""
    belief = np.outer(_OTHERWISE, np.full(levels.size, (1 - _AS_STATED) / levels.size))
    belief[_WHITE, stated_index] += _AS_STATED
    likelihood = _likelihoods(octaves, levels)

    fitted = np.empty(octaves.power.size)
    for octave in reversed(range(fitted.size)):
        belief[_STEEP_RISE] += _UNFORESEEN
        belief *= likelihood[octave]
        belief /= belief.sum()
        fitted[octave] = np.sum(belief @ levels)
        changes = _CHANGES if octave else _CHANGES_BEYOND
        belief = _spread_levels(_TRANSITIONS.T @ belief, changes)
    fitted[0] = held_variance(belief.sum(axis=0), levels)
    return fitted


def fit_spectrum(coefficients: Coefficients, stated: float, least: float) -> Spectrum:
    """The spectrum behind some coefficients, given the white level that is stated and the least that is allowed."""
    stated = max(stated, least)
    if not coefficients.power.size:
        return Spectrum.flat(stated)
    octaves = coefficients.octaves()

    lowest = max(least, min(stated, median(octaves.power) / _GRID_BELOW))
    steps_below = int(np.log(stated / lowest) / _GRID)
    steps_above = int(np.log(_GRID_ABOVE * max(octaves.power.max() / stated, 1)) / _GRID)
    levels = stated * np.exp(_GRID * np.arange(-steps_below, steps_above))
    return Spectrum(np.append(0.0, octaves.edges[1:]), _filter_octaves(octaves, levels, steps_below))
