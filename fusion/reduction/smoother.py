"""The smoother on one window: integrated range rates, with integration constants from the mean PRNR.

Its ranges are provisional. TDIR and the search for jumps work on them; the adjustment replaces their constants.

The sidebands beat the PRNR at every frequency that a record of weeks can resolve, so the best linear smoother takes
its shape from them, and from the PRNR only an integration constant and a slope that the rates may be off by. Unlike a
causal filter, it lets no ranging noise into the band.
"""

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


def _line_from_prnr(residual: Seconds, weight: Floats, noise: LinkNoise, fs: float) -> tuple[Seconds, Variances]:
    """The line [s] that the PRNR adds to the integrated rates of one phase arc, and its variance [s²].

    It is a weighted fit to the ``residual``, the PRNR less the integrated rates, with the bias that the rates may have
    as the prior of its slope. So the PRNR's slope counts only as far as its own slow noise is less than that bias.
    """
    origin = residual[np.argmax(np.isfinite(residual))]
    sums = line_sums(residual - origin, weight)

    # Slopes are in seconds per sample.
    slow_noise = noise.spectrum.at(0.5 / sums.weight)
    prior_variance = (noise.rate_bias / fs) ** 2
    slope_variance = prior_variance / (1 + prior_variance * sums.spread / slow_noise)
    slope = sums.right_side / slow_noise * slope_variance
    mean_variance = float(noise.spectrum.mean_variance(sums.weight))

    lag = np.arange(residual.size, dtype=float)
    lag -= sums.centre
    line = lag * slope + sums.mean + origin
    return line, np.square(lag, out=lag) * slope_variance + mean_variance


def _integration_variance(given: Observables, link: int, arc: slice) -> Variances:
    """The variance [s²] of the integrated rates along one phase arc, from their bridged gaps and from their noise."""
    noise = given._noises[link]
    with_prnr = np.flatnonzero(np.isfinite(given.prnr[link, arc]))
    bridges = [
        (start, stop, bridge_variance((stop - start) / given.fs, noise.clock, noise.corrected, noise.knee))
        for start, stop in runs(np.isnan(given.rate[link, arc]))
    ]
    from_bridges = step_variance(bridges, with_prnr, arc.stop - arc.start)
    return from_bridges + shape_variance(given.has_delta_m[link, arc], with_prnr, noise, given.fs)


def _smooth_phase_arcs(given: Observables, link: int) -> tuple[Seconds, Variances]:
    """One link's ranges [s] and their variances [s²] within its phase arcs, and NaN outside them."""
    prnr = given.prnr[link]
    value = np.full(prnr.size, np.nan)
    variance = np.full(prnr.size, np.nan)
    bridged = bridge(given.rate[link], given.fs)
    for start, stop in find_bridged_arcs(np.isfinite(prnr), np.isfinite(bridged), given.segment[link]):
        arc = slice(start, stop)
        shape = integrate(bridged[arc], given.fs)
        value[arc], variance[arc] = _line_from_prnr(
            prnr[arc] - shape, given.weight[link, arc], given._noises[link], given.fs
        )
        value[arc] += shape
        variance[arc] += _integration_variance(given, link, arc)
    return value, variance


def _smooth_link(given: Observables, link: int) -> tuple[Seconds, Variances]:
    """One link's ranges [s] and variances [s²]: from its phase arcs, or from a local line wherever that is better."""
    value, variance = _smooth_phase_arcs(given, link)
    noise = given._noises[link]
    line_variance = noise.spectrum.mean_variance(REACH * given.fs) + bending_variance(noise.clock)
    good_enough = variance < line_variance
    prnr = LinkPrnr(given.prnr[link], given.weight[link], given.segment[link])
    return better_lines(value, variance, prnr, ~good_enough, noise, given.fs)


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
    pseudorange = np.empty(given.prnr.shape)
    sigma = np.empty(given.prnr.shape)

    def fill_link(link: int) -> None:
        pseudorange[link], variance = _smooth_link(given, link)
        np.sqrt(variance, out=sigma[link])

    threaded(fill_link, range(6), given.prnr.shape[1])
    return Estimate(pseudorange, sigma)


def _mean_by_link(rows: Floats) -> Floats:
    """The mean of each row's finite values; zero if it has none."""
    return np.ma.masked_invalid(rows).mean(axis=1).filled(0.0)


@dataclass(frozen=True)
class Departure:
    """A user's noise reduction less the built-in one: the ranges [s] and their variances [s²], of shape (6, N)."""

    value: Seconds
    variance: Variances

    def means(self) -> tuple[Seconds, Variances]:
        """By link, the mean shift, and any mean variance that it adds. The adjustment takes both for the PRNR's."""
        return _mean_by_link(self.value), np.maximum(_mean_by_link(self.variance), 0.0)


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
    built_in = smooth(given)
    value = result.pseudorange - built_in.pseudorange
    variance = result.sigma**2 - built_in.sigma**2
    only_the_users = np.isnan(built_in.pseudorange) & np.isfinite(result.pseudorange)
    value[only_the_users] = 0.0
    variance[only_the_users] = 0.0
    return result, Departure(value, variance)
