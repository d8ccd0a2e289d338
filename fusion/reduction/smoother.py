"""The smoother on one window: integrated range rates, levelled on the mean PRNR.

Its ranges are provisional. TDIR and the search for jumps work on them; the adjustment replaces their constants.

The sidebands beat the PRNR at every frequency that a record of weeks can resolve, so the best linear smoother takes
its shape from them, and from the PRNR only a level and a slope that the rates may be off by. Unlike a causal filter,
it lets no ranging noise into the band.
"""

import functools
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from fusion.data import Estimate
from fusion.integrity import (
    Assessment,
    LinkNoise,
    MeasuredNoise,
    bridge_variance,
    find_bridged_arcs,
    shape_variance,
    step_variance,
)
from fusion.numerics import bridge, integrate, line_sums, runs
from fusion.reduction.passes import RangeRates
from fusion.reduction.prnr_lines import REACH, LinkPrnr, bending_variance, better_lines
from fusion.support import Floats, Integers, Mask, Rates, Seconds, Variances, threaded


@dataclass(frozen=True)
class Observables:
    """What stage 2 fuses. Series have shape (6, N), and NaN marks a gap.

    Attributes
    ----------
    prnr, weight
        The unambiguous PRNR without its own steps [s], and the inverse of each sample's variance, 1 for the usual.
    rate, has_delta_m
        The range rates [s/s], and where ΔM has corrected them.
    segment
        Rises at each jump of the range, and is -1 where it is unclear whether a sample lies before or after one.
    fs
        The sampling rate [Hz].
    """

    prnr: Seconds
    weight: Floats
    rate: Rates
    has_delta_m: Mask
    segment: Integers
    fs: float
    _noises: Sequence[LinkNoise] = field(repr=False)

    @property
    def prnr_sigma(self) -> Seconds:
        """By link, the measured rms error of one PRNR sample of weight 1 [s]."""
        return np.array([noise.prnr_rms for noise in self._noises])

    def mean_sigma(self, samples: float) -> Seconds:
        """By link, the uncertainty of the PRNR's mean over so many samples [s], from its measured spectrum."""
        return np.sqrt([noise.spectrum.mean_variance(samples) for noise in self._noises])


def _level(residual: Seconds, weight: Floats, noise: LinkNoise, fs: float) -> tuple[Seconds, Variances]:
    """The line that the PRNR adds to the integrated rates of one section, and its variance.

    The PRNR's slope counts only as far as its own slow noise is less than the bias that the rates may have.
    """
    origin = residual[np.argmax(np.isfinite(residual))]
    sums = line_sums(residual - origin, weight)
    slow, prior = noise.spectrum.at(0.5 / sums.weight), (noise.rate_bias / fs) ** 2
    tilt_variance, lag = prior / (1 + prior * sums.spread / slow), np.arange(residual.size, dtype=float)
    lag -= sums.centre
    line = lag * (sums.moment / slow * tilt_variance) + sums.mean + origin
    return line, np.square(lag, out=lag) * tilt_variance + float(noise.spectrum.mean_variance(sums.weight))


def _smooth_link(given: Observables, result: Estimate, k: int) -> None:
    prnr, weight, noise, fs = given.prnr[k], given.weight[k], given._noises[k], given.fs
    value, variance = result.pseudorange[k], result.sigma[k]
    bridged, has_prnr = bridge(given.rate[k], fs), np.isfinite(prnr)
    for span in itertools.starmap(slice, find_bridged_arcs(has_prnr, np.isfinite(bridged), given.segment[k])):
        shape, used = integrate(bridged[span], fs), np.flatnonzero(has_prnr[span])
        line, variance[span] = _level(prnr[span] - shape, weight[span], noise, fs)
        gaps = runs(np.isnan(given.rate[k, span]))
        bridges = [(a, b, bridge_variance((b - a) / fs, noise.clock, noise.corrected)) for a, b in gaps]
        np.add(line, shape, out=value[span])
        variance[span] += step_variance(bridges, used, shape.size) + shape_variance(
            given.has_delta_m[k, span], used, noise, fs
        )
    good = variance < noise.spectrum.mean_variance(REACH * fs) + bending_variance(noise.clock)
    value[:], variance[:] = better_lines(value, variance, LinkPrnr(prnr, weight, given.segment[k]), ~good, noise, fs)
    np.sqrt(variance, out=variance)


def smooth(given: Observables) -> Estimate:
    """Integrate the range rates (Eq. 32), and take each phase arc's integration constant from the PRNR's mean.

    Where the rates are missing, lines are fitted to the PRNR.

    Parameters
    ----------
    given : Observables
        The unambiguous PRNR and the corrected rates.

    Returns
    -------
    fusion.Estimate
        Its sigma is that of the noise alone.
    """
    result = Estimate(np.full(given.prnr.shape, np.nan), np.full(given.prnr.shape, np.nan))
    threaded(functools.partial(_smooth_link, given, result), range(6), given.prnr.shape[1])
    return result


@dataclass(frozen=True)
class Departure:
    """A user's noise reduction less the built-in one: the ranges [s] and their variances [s²], of shape (6, N)."""

    value: Seconds
    variance: Variances

    def means(self) -> tuple[Seconds, Variances]:
        """By link, the mean shift, and any mean variance that it adds. The adjustment takes both for the PRNR's."""
        shift, variance = (np.ma.masked_invalid(rows).mean(axis=1).filled(0.0) for rows in (self.value, self.variance))
        return shift, np.maximum(variance, 0.0)


def observables(
    prnr: Seconds, rates: RangeRates, assessment: Assessment, noise: MeasuredNoise, fs: float
) -> Observables:
    """What a noise reduction is given, from the unambiguous ``prnr`` [s] and what the earlier steps have found."""
    return Observables(prnr, assessment.weight, rates.corrected, rates.has_delta_m, assessment.segment, fs, noise.links)


def reduce_noise(given: Observables, stage: Callable[[Observables], Estimate]) -> tuple[Estimate, Departure | None]:
    """The result of a noise reduction, and unless it is the built-in one, how it departs from that."""
    result = stage(given)
    if stage is smooth:
        return result, None
    usual = smooth(given)
    alone = np.isnan(usual.pseudorange) & np.isfinite(result.pseudorange)
    value, variance = result.pseudorange - usual.pseudorange, result.sigma**2 - usual.sigma**2
    return result, Departure(np.where(alone, 0.0, value), np.where(alone, 0.0, variance))
