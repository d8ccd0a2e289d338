"""A noise's cosine transform, its spectrum in octaves down to 1/T, and the variance of its mean.

Frequencies are in cycles per sample. A power or a level is the variance of one sample of the white noise that has the
same spectral density.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import fft
from scipy.special import sici

from fusion.support import Floats, Mask, Variances

#: The lengths of the averages [samples] between which their variance is interpolated.
_AVERAGED = np.geomspace(1e7, 1, 57)
#: A spectrum counts as flat if its levels differ by less than this share of the white one.
_FLAT = 0.2


class Octaves(NamedTuple):
    """From the lowest octave upwards: its lower edge, its number of coefficients, and their mean powers.

    ``known`` is the part of ``power`` that other causes may have added.
    """

    edges: Floats
    number: Floats
    power: Floats
    known: Floats


@dataclass(frozen=True)
class Coefficients:
    """Squared cosine-transform coefficients, scaled so that white noise gives the variance of one sample.

    ``frequency`` is in cycles per sample. ``known`` is how much other causes may have added to each ``power``.
    """

    frequency: Floats
    power: Floats
    known: Floats

    @classmethod
    def of(cls, means: Floats, length: float) -> Self:
        """Transform consecutive means of ``length`` samples each. The coefficient of their own mean is left out."""
        if not means.size:
            return cls.join([])
        frequency = np.arange(1, means.size) / (2 * means.size * length)
        power = length * fft.dct(means - means[0], norm="ortho")[1:] ** 2
        return cls(frequency, power, np.zeros_like(frequency))

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """The coefficients of several spans together; none if there are no spans."""
        nothing = np.empty(0)
        return cls(
            frequency=np.concatenate([nothing, *(part.frequency for part in parts)]),
            power=np.concatenate([nothing, *(part.power for part in parts)]),
            known=np.concatenate([nothing, *(part.known for part in parts)]),
        )

    def only(self, kept: Mask) -> Self:
        """Some of the coefficients."""
        return type(self)(self.frequency[kept], self.power[kept], self.known[kept])

    def octaves(self) -> Octaves:
        """Average the coefficients in octaves, counted from the lowest frequency."""
        lowest = self.frequency.min()
        octave = np.log2(self.frequency / lowest * (1 + 1e-9)).astype(int)  # rounding must not lower an octave's first
        number = np.bincount(octave).astype(float)
        return Octaves(
            edges=lowest * (2.0 ** np.arange(number.size) - 0.5),
            number=number,
            power=np.bincount(octave, self.power) / np.maximum(number, 1),
            known=np.bincount(octave, self.known) / np.maximum(number, 1),
        )


@dataclass(frozen=True)
class Spectrum:
    """A spectrum that has a constant ``level`` from each of ``edges`` [cycles per sample] up to the next."""

    edges: Floats
    level: Floats

    @classmethod
    def flat(cls, variance: float) -> Self:
        """The spectrum of white noise with this variance of a sample."""
        return cls(np.zeros(1), np.array([variance]))

    @property
    def white(self) -> float:
        """The level at the highest frequencies."""
        return float(self.level[-1])

    def at(self, frequency: float) -> float:
        """The level at one frequency."""
        return float(self.level[np.searchsorted(self.edges, frequency, side="right") - 1])

    def largest_above(self, frequency: float) -> float:
        """The largest level from one frequency upwards."""
        return float(self.level[np.searchsorted(self.edges, frequency, side="right") - 1 :].max())

    def mean_variance(self, samples: Floats | float) -> Floats:
        """The variance of the mean of ``n`` consecutive samples: the spectrum weighed with ``sinc²(n f)``.

        With ``x = π n f``, the share of that weight above ``f`` is ``1 - (2/π) (Si(2x) - sin²(x) / x)``.
        """
        phase = np.pi * np.multiply.outer(samples, self.edges[1:])
        sine_integral, _ = sici(2 * phase)
        share_above = 1 - 2 / np.pi * (sine_integral - np.sin(phase) ** 2 / phase)
        return (self.level[0] + share_above @ np.diff(self.level)) / samples

    def covariance_of_means(self, start: Floats, stop: Floats) -> Floats:
        """The covariance of the means over some spans, each from a sample ``start`` to a later one, ``stop``.

        If ``V(n)`` is the variance of a sum of ``n`` samples, the sums from ``a`` to ``b`` and from ``c`` to ``d`` have
        the covariance ``(V(|a - d|) + V(|b - c|) - V(|a - c|) - V(|b - d|)) / 2``.
        """
        edges, edge_index = np.unique(np.round([start, stop], 6), return_inverse=True)
        first, last = edge_index.reshape(2, -1)
        lag = np.maximum(np.abs(edges[:, None] - edges), 1e-9)
        sum_variance = lag**2 * self.mean_variance(lag)

        across = sum_variance[np.ix_(first, last)]
        of_sums = (across + across.T - sum_variance[np.ix_(first, first)] - sum_variance[np.ix_(last, last)]) / 2
        length = stop - start
        of_sums += np.diag(1e-6 * self.level.max() * length + 1e-5 * self.white)  # for the rounding
        return of_sums / np.outer(length, length)

    def colouring(self, white_variance: Variances) -> Floats | float:
        """The factor by which an average's true variance exceeds the ``white_variance`` that white noise gives it."""
        if np.ptp(self.level) < _FLAT * self.white:
            return float(self.level.max()) / self.white
        if_white = self.white / _AVERAGED
        factor = self.mean_variance(_AVERAGED) * _AVERAGED / self.white
        return np.interp(white_variance, if_white, factor)
