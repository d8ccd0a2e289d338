"""The family of models for the PRNR's slow noise, their prior, and how the six links pool their evidence for them.

Times are in samples and frequencies in cycles per sample. A *power* is the variance of one sample of the white noise
that has the same spectral density [s²].
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from fusion.data import SlowNoisePrior
from fusion.support import C_M_PER_S, Floats, Integers, Mask, Seconds, Variances

#: Neighbouring models differ by this factor in size or in time. A record determines neither of them better.
_SPACING = np.sqrt(2)
#: The prior shares of the four shapes. The last two are so smooth that a short record cannot see them, and more than a
#: small share would widen every short record's sigma for an error that is better stated as one of the calibration.
_SHAPE_SHARES = (0.3, 0.6, 0.05, 0.05)
#: The quality factor of the shape that stands for a periodic error. The spacing of the times just resolves it.
_QUALITY = 4.0
#: This share of the prior is spread over all sizes from ``_SIZES_M[0]`` to ``_SIZES_M[1]`` [m], and over all times up
#: to the record's length, so that the data can prove what the stated prior rules out.
_UNEXPECTED = 0.01
_SIZES_M = (3e-4, 100.0)


def _shapes(x: Floats) -> Floats:
    """The four shapes of a spectrum at ``x = 2π f τ``, along a new first axis.

    The first three are flat below about ``x = 1``. Above it they fall as flicker noise does, as a Gauss-Markov process
    does, and as a smooth wander does. The fourth is a resonance with the period ``2τ``.
    """
    gauss_markov = 1 / (1 + x**2)
    smooth = 1 / (1 + (x / 2) ** 2) ** 2
    damping = (x / np.pi / _QUALITY) ** 2
    resonance = _QUALITY / np.pi * damping / ((1 - (x / np.pi) ** 2) ** 2 + damping)
    return np.array([np.sqrt(gauss_markov), gauss_markov, smooth, resonance])


def _grid(stated: tuple[float, float], widest: tuple[float, float]) -> tuple[Floats, Floats]:
    """Values that cover both ranges, evenly in the logarithm, and each one's share in the ``stated`` range."""
    steps = np.log(np.array([*stated, *widest]) / stated[0]) / np.log(_SPACING)
    numbers = np.arange(round(steps.min()), round(steps.max()) + 1)
    is_stated = (numbers >= 0) & (numbers <= round(steps[1]))
    return stated[0] * _SPACING**numbers, is_stated / is_stated.sum()


def _log_of_sum(logarithms: Floats) -> Floats:
    """``ln Σ exp`` along the last axis, which stays with a length of one."""
    largest = logarithms.max(axis=-1, keepdims=True)
    return largest + np.log(np.exp(logarithms - largest).sum(axis=-1, keepdims=True))


class Pooled(NamedTuple):
    """The logarithm of the six links' likelihood, averaged over the models; and by link, each model's probability."""

    log_evidence: float
    probability: Floats


@dataclass(frozen=True)
class SlowModels:
    """Models with the power ``2 σ² τ × shape(2π f τ)``. σ is the rms, but for flicker noise, which has a little more.

    Attributes
    ----------
    times
        The correlation times τ that the models choose from.
    curve, size, prior
        By model: its shape and time as one index, its σ [s], and its prior probability. The first has a σ of zero.
    shared
        The prior probability that a link follows the model that is common to all.
    """

    times: Floats
    curve: Integers
    size: Seconds
    prior: Floats
    shared: float

    @classmethod
    def of(cls, stated: SlowNoisePrior, duration: float, fs: float) -> Self:
        """The models for a record of a ``duration`` [s] that is sampled at ``fs`` [Hz]."""
        stated_times = (stated.shortest_time, stated.longest_time)
        times, time_share = _grid(stated_times, (stated.shortest_time, max(duration, stated.shortest_time)))
        widest_sizes = (_SIZES_M[0] / C_M_PER_S, _SIZES_M[1] / C_M_PER_S)
        sizes, size_share = _grid((stated.least_size, stated.largest_size), widest_sizes)
        expected = np.outer(np.outer(_SHAPE_SHARES, time_share), size_share)
        share = (1 - _UNEXPECTED) * expected + _UNEXPECTED / expected.size
        curve, size = np.meshgrid(np.arange(len(expected)), sizes, indexing="ij")
        prior = np.append(1 - stated.probability, stated.probability * share)
        return cls(times * fs, np.append(0, curve), np.append(0.0, size), prior, stated.shared).only(prior > 0)

    def only(self, kept: Mask) -> Self:
        """Some of the models."""
        return type(self)(self.times, self.curve[kept], self.size[kept], self.prior[kept], self.shared)

    def _unit_power(self, frequency: Floats) -> Floats:
        """The power of each curve for a σ of one: shape (curve, frequency)."""
        time = self.times[:, None]
        return (2 * time * _shapes(2 * np.pi * frequency * time)).reshape(-1, frequency.size)

    def power(self, frequency: Floats) -> Variances:
        """Each model's power at some frequencies: shape (model, frequency)."""
        return self.size[:, None] ** 2 * self._unit_power(frequency)[self.curve]

    def mean_variance(self, samples: float) -> Variances:
        """Each model's variance of the mean of so many samples [s²]: ``2 ∫ power × sinc²(f n) df`` over ``f > 0``."""
        lowest = 1e-3 / max(samples, self.times[-1])
        edges = np.geomspace(lowest, 30 / samples, 200)
        frequency = np.sqrt(edges[1:] * edges[:-1])
        response = 2 * np.diff(edges) * np.sinc(frequency * samples) ** 2
        return self.size**2 * (self._unit_power(frequency) @ response)[self.curve]

    def pool(self, log_likelihood: Floats) -> Pooled:
        """Combine the links' log-likelihoods, of shape (link, model).

        A common model is drawn from the prior ``π``. Each link follows it with the probability ``p``, and else draws a
        model of its own. With ``L̄ = Σ π L``, the evidence is ``Σ π(m) Π (p L(m) + (1 − p) L̄)`` over the links.
        """
        alone = _log_of_sum(np.log(self.prior) + log_likelihood)
        relative = np.exp(log_likelihood - alone)
        given_common = self.shared * relative + (1 - self.shared)
        common = self.prior * given_common.prod(axis=0)
        total = common.sum()
        as_common = self.shared * relative / given_common * (common / total)
        as_own = (1 - as_common.sum(axis=1, keepdims=True)) * self.prior * relative
        return Pooled(float(np.log(total) + alone.sum()), as_common + np.maximum(as_own, 0.0))
