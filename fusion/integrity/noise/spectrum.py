"""A noise's spectrum, measured in octaves down to 1/T, and the variance of its mean.

The error of a mean is the one Fourier coefficient that a record cannot show, so it must be inferred from those above
it. The octaves form a hidden Markov chain from high frequencies to low: the spectrum is white, or from one octave to
the next it stays flat, rises or falls. A forward filter gives the distribution of the lowest octave's level and trend.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np
from scipy import fft
from scipy.optimize import brentq
from scipy.special import ndtr, sici

from fusion.numerics import median
from fusion.support import Floats, Integers, Variances, compiled

#: The chain's grid, in the logarithm of a variance.
_GRID = 0.04
#: By state (white so far, flat, three kinds of rise, fall): the least and the largest change over one octave.
#: A random walk gains ln 4 = 1.39 and a drift 2.77; a line is a large rise and then a fall.
_CHANGES = np.rint(np.array([[0, 0], [0, 0], [0.1, 0.9], [0.9, 1.7], [1.7, 8], [-6, -0.1]]) / _GRID).astype(np.int64)
#: The first row is so unwilling that white noise gains under 5 % of sigma from the chance of a change.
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
#: By the state of the octave below 1/T: how far the variance of the mean may exceed the lowest measured level.
#: 10 is that of a Gauss-Markov process twice as slow as the record is long. What is slower passes for an offset.
_BEYOND = np.rint(np.log([[1, 1], [1, 1], [1, 3], [2, 10], [2, 10], [1, 1]]) / _GRID).astype(np.int64)
#: The prior chance that the stated level is right.
_AS_STATED = 0.9
#: A level that is not known exactly makes the error's tails heavy. Sigma is such that this many of it still hold.
_HELD_SIGMAS = 2.5
#: The lengths of the averages, in samples, between which their variance is interpolated.
_AVERAGED = np.geomspace(1e7, 1, 57)


@dataclass(frozen=True)
class Coefficients:
    """Squared cosine-transform coefficients, scaled so that white noise gives the variance of one sample.

    ``frequency`` is in cycles per sample. ``known`` is how much other causes may have added to each.
    """

    frequency: Floats
    power: Floats
    known: Floats

    @classmethod
    def of(cls, means: Floats, block: float, known: Callable[[Floats], Floats] = np.zeros_like) -> Self:
        """From consecutive means of ``block`` samples each."""
        frequency = np.arange(1, means.size) / (2 * means.size * block)
        power = block * fft.dct(means - means[0], norm="ortho")[1:] ** 2 if means.size else frequency
        return cls(frequency, power, known(frequency))

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """Those of several stretches."""
        return cls(*(np.concatenate([np.empty(0), *(getattr(p, f.name) for p in parts)]) for f in fields(cls)))

    def octaves(self) -> tuple[Floats, Floats, Floats, Floats]:
        """From the lowest upwards: each octave's lower edge, its count, its mean power, and its mean known power."""
        lowest = self.frequency.min()
        octave = np.log2(self.frequency / lowest * (1 + 1e-9)).astype(int)
        count = np.bincount(octave).astype(float)
        power, known = (np.bincount(octave, values) / np.maximum(count, 1) for values in (self.power, self.known))
        return lowest * (2.0 ** np.arange(count.size) - 0.5), count, power, known


@dataclass(frozen=True)
class Spectrum:
    """From each of ``edges`` [cycles per sample] up to the next: the variance of white noise with that density."""

    edges: Floats
    level: Floats

    @property
    def white(self) -> float:
        """The level at the highest frequencies."""
        return float(self.level[-1])

    def at(self, frequency: float) -> float:
        """The level at one frequency."""
        return float(self.level[np.searchsorted(self.edges, frequency, side="right") - 1])

    def mean_variance(self, samples: Floats | float) -> Floats:
        """The variance of the mean of so many consecutive samples: the spectrum weighed with ``sinc²``."""
        phase = np.pi * np.multiply.outer(samples, self.edges[1:])
        above = 1 - 2 / np.pi * (sici(2 * phase)[0] - np.sin(phase) ** 2 / phase)
        return (self.level[0] + above @ np.diff(self.level)) / samples

    def covariance_of_means(self, start: Floats, stop: Floats) -> Floats:
        """The covariance of the means from each of some samples to a later one, from the variances of their sums."""
        edges, place = np.unique(np.round([start, stop], 6), return_inverse=True)
        lag = np.maximum(np.abs(edges[:, None] - edges), 1e-9)
        of_sum, (first, last) = lag**2 * self.mean_variance(lag), place.reshape(2, -1)
        across = of_sum[np.ix_(first, last)]
        covariance = (across + across.T - of_sum[np.ix_(first, first)] - of_sum[np.ix_(last, last)]) / 2
        covariance += np.diag(1e-6 * self.level.max() * (stop - start) + 1e-5 * self.white)  # for the rounding
        return covariance / np.outer(stop - start, stop - start)

    def colouring(self, white_variance: Variances) -> Floats | float:
        """By how much the true variance of an average exceeds the one that white noise would give it."""
        if np.ptp(self.level) < 0.2 * self.white:
            return float(self.level.max()) / self.white
        return np.interp(white_variance, self.white / _AVERAGED, self.mean_variance(_AVERAGED) * _AVERAGED / self.white)


@compiled
def _spread_levels(belief: Floats, changes: Integers, total: Floats) -> None:
    """Spread each state's belief evenly over its changes of level, in place. ``total`` is room for a running sum."""
    size = belief.shape[1]
    for state in range(len(belief)):
        least, most = changes[state, 0], changes[state, 1]
        if least == 0 and most == 0:
            continue
        for k in range(size):
            total[k + 1] = total[k] + belief[state, k]
        for k in range(size):
            upper, lower = min(max(k + 1 - least, 0), size), min(max(k - most, 0), size)
            belief[state, k] = max(total[upper] - total[lower], 0.0) / (most - least + 1)


def _held_variance(chance: Floats, levels: Floats) -> float:
    """The variance of the Gaussian that passes ``_HELD_SIGMAS`` as often as a mixture of Gaussians does."""
    likely = chance > 1e-9 * chance.sum()
    chance, levels = chance[likely] / chance.sum(), levels[likely]

    def excess(logarithm: float) -> float:
        return chance @ ndtr(-_HELD_SIGMAS * np.sqrt(np.exp(logarithm) / levels)) - ndtr(-_HELD_SIGMAS)

    return float(np.exp(brentq(excess, np.log(levels[0]) - 1, np.log(levels[-1]) + 1, xtol=1e-4)))


def _filter_octaves(count: Floats, power: Floats, known: Floats, levels: Floats, stated: int) -> Floats:
    """Each octave's expected level, given itself and those above it. The lowest gets the one that holds the mean."""
    belief = np.full((len(_CHANGES), levels.size), 0.05 * (1 - _AS_STATED) / levels.size)
    belief[0] *= 15
    belief[0, stated] += _AS_STATED
    expected = np.clip(power[:, None], levels, levels + known[:, None])
    exponent = -0.5 * count[:, None] * (np.log(expected) + power[:, None] / expected)
    exponent -= exponent.max(axis=1, keepdims=True)
    likelihood = np.exp(exponent, where=exponent > -200, out=np.zeros_like(exponent))
    result, room = np.empty(count.size), np.zeros(levels.size + 1)
    for octave in reversed(range(count.size)):
        belief[4] += 1e-13  # whatever the chain did not foresee
        belief *= likelihood[octave]
        belief /= belief.sum()
        result[octave] = np.sum(belief @ levels)
        belief = _TRANSITIONS.T @ belief
        _spread_levels(belief, _CHANGES if octave else _BEYOND, room)
    result[0] = _held_variance(belief.sum(axis=0), levels)
    return result


def fit_spectrum(coefficients: Coefficients, stated: float, least: float) -> Spectrum:
    """The spectrum behind some coefficients, given the white level that is stated and the least that is allowed."""
    stated = max(stated, least)
    if not coefficients.power.size:
        return Spectrum(np.zeros(1), np.array([stated]))
    edges, count, power, known = coefficients.octaves()
    lowest = max(least, min(stated, median(power) / 30))
    below, above = (int(np.log(ratio) / _GRID) for ratio in (stated / lowest, 1e3 * max(power.max() / stated, 1)))
    levels = stated * np.exp(_GRID * np.arange(-below, above))
    return Spectrum(np.append(0.0, edges[1:]), _filter_octaves(count, power, known, levels, below))
