"""The PRNR less the integrated rates: the PRNR's own error, but for an integration constant and the range's jumps."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from scipy.special import chdtri

from fusion.integrity.noise.levels import LEAST_PRNR_NOISE, LinkNoise, bridge_variance
from fusion.numerics import (
    JERK,
    LONGEST_BRIDGE,
    bridge,
    integrate,
    median,
    quantile,
    running_median,
    running_sum,
    runs,
    selection,
)
from fusion.support import C_M_PER_S, Floats, Integers, Mask, Rates, Seconds
from fusion.treatment import between, track_spans

# Gaps in the rates
#: Where the rates are missing, the PRNR's own slope over this long stands in [s].
_SLOPE_S = 256.0
#: That slope errs by this many of the PRNR's rms in a second [1/s], and by at least so much [s/s].
_SLOPE_ERROR = 3e-3
_LEAST_SLOPE_ERROR = 1e-3 / C_M_PER_S

# The samples' weights
#: The samples in the running median, and in each group whose scatter about it is measured. Above 4 Hz both grow with
#: the sampling rate, since neighbouring samples may then be correlated.
_MEDIAN_SAMPLES = 15
_GROUP_SAMPLES = 32
#: The scatter is measured over single groups, and over this many of them.
_MANY_GROUPS = 16
#: The lower quartile of the mean of so many Gaussian squares lies 4 % low.
_QUARTILE_BIAS = 0.96
#: The degrees of freedom that each sample adds to the scatter.
_FREEDOM_PER_SAMPLE = 0.8
#: The chance that usual noise passes for a burst, for each group and each of the two lengths.
_FALSE_BURST = 1e-6
#: In the search for steps, a sample counts for less from this many sigmas on: 0.3 % of Gaussian samples do.
_TAIL_SIGMAS = 3.0
#: The noise is skewed if its mean about the running median exceeds this many sigmas of a plain mean. That is 6 of its
#: own sigmas, or a chance of 2e-9.
_SKEWED_SIGMAS = 4.5


@dataclass(frozen=True)
class Residual:
    """One link's PRNR less its integrated rates.

    Attributes
    ----------
    value
        The residual [s], NaN without a PRNR.
    turns
        The whole code lengths [s] that were added to the PRNR, to make each code arc continue the one before.
    carried
        Where the sidebands carry the range, short gaps included.
    rate
        The rate that was integrated, with every gap filled [s/s].
    integration_error
        The error that the gaps in the rates may have left in the integral, added up from the first sample [s].
    weight
        The inverse of each sample's variance, with 1 for the usual.
    usual_variance
        That usual variance from sample to sample [s²].
    skewed
        Whether the noise's mean lies off its median.
    """

    value: Seconds
    turns: Seconds
    carried: Mask
    rate: Rates
    integration_error: Seconds
    weight: Floats
    usual_variance: float
    skewed: bool


@dataclass(frozen=True)
class _Weights:
    """The samples' weights, plain and with the tails tamed; the usual variance [s²], 0 if unknown; and the skew."""

    plain: Floats
    tempered: Floats
    usual_variance: float
    skewed: bool


def _fill_long_gaps(rate: Rates, bridged: Rates, prnr_slope: Rates, noise: LinkNoise, fs: float) -> tuple[Rates, Rates]:
    """The rates with every gap filled by a broken line, and by how much each filled rate may err [s/s].

    ``bridged`` is ``rate`` with its short gaps filled. Across a longer gap the line joins the rates before and after
    it. If the orbit can bend too far from that, or the gap is at an end, the line goes through the PRNR's slopes.
    """
    error = np.zeros(rate.size)
    for start, stop in runs(np.isnan(rate)):
        duration = min((stop - start) / fs, LONGEST_BRIDGE)
        error[start:stop] = np.sqrt(bridge_variance(duration, noise.clock, noise.uncorrected, noise.knee)) / duration
    missing = np.isnan(bridged)
    if not missing.any():
        return bridged, error

    knots = [(sample, bridged[sample]) for start, stop in runs(~missing) for sample in (start, stop - 1)]
    for start, stop in runs(missing):
        bending = JERK * ((stop - start) / fs) ** 2 / 8
        is_enclosed = start > 0 and stop < rate.size
        if is_enclosed and bending < _LEAST_SLOPE_ERROR:
            error[start:stop] = 2 * error[start] + bending
            continue
        error[start:stop] += max(_SLOPE_ERROR * noise.prnr_rms, _LEAST_SLOPE_ERROR)
        has_slope = start + np.flatnonzero(np.isfinite(prnr_slope[start:stop]))
        knot_count = max(round(has_slope.size / fs / _SLOPE_S), 1)
        for samples in np.array_split(has_slope, knot_count):
            is_long_enough = samples.size > _SLOPE_S * fs / 2
            if is_long_enough or (samples.size and not knots):
                knots.append((int(np.median(samples)), np.median(prnr_slope[samples])))

    places, slopes = np.transpose(sorted(knots) or [(0, 0.0)])
    filled = bridged.copy()
    filled[missing] = np.interp(np.flatnonzero(missing), places, slopes)
    return filled, error


def _burst_factors(variance: Floats, usual: float) -> Floats:
    """The factor by which each group's variance exceeds the ``usual`` one in or beside a burst; 1 elsewhere."""
    factor = np.ones(variance.size)
    for width in (1, _MANY_GROUPS):
        padded = np.pad(variance, (width // 2, (width - 1) // 2), "reflect")
        ratio = np.convolve(padded, np.ones(width), "valid") / (width * usual)
        freedom = _FREEDOM_PER_SAMPLE * width * _GROUP_SAMPLES
        loud = np.where(ratio > chdtri(freedom, _FALSE_BURST) / freedom, ratio, 1.0)
        factor = np.maximum(factor, maximum_filter1d(loud, 3))
        variance = variance / factor  # so that a short burst does not spread over the longer width
    return factor


def _weigh(value: Seconds, fs: float) -> _Weights:
    """Weigh the samples of a residual without gaps [s] by their scatter about a running median."""
    oversampling = max(round(fs / 4), 1)
    group_size = _GROUP_SAMPLES * oversampling
    group_count = value.size // group_size
    if group_count < 2:
        return _Weights(np.ones(value.size), np.ones(value.size), usual_variance=0.0, skewed=False)

    odd_width = (_MEDIAN_SAMPLES * oversampling) | 1
    scatter = running_median(value, odd_width)
    np.subtract(value, scatter, out=scatter)
    groups = scatter[: group_count * group_size].reshape(group_count, -1)
    variance = np.einsum("gs,gs->g", groups, groups) / group_size + LEAST_PRNR_NOISE**2
    quartile = quantile(uniform_filter1d(variance, _MANY_GROUPS), 0.25)
    usual = min(quartile, median(variance)) / _QUARTILE_BIAS

    sizes = np.full(group_count, group_size)
    sizes[-1] += value.size % group_size
    weight = np.repeat(1 / _burst_factors(variance, usual), sizes)

    # The lesser of the weight and (_TAIL_SIGMAS × sigma / scatter)², formed in one array.
    tempered = scatter**2 + LEAST_PRNR_NOISE**2
    np.divide(_TAIL_SIGMAS**2 * usual, tempered, out=tempered)
    np.minimum(weight, tempered, out=tempered)

    skewed = (weight @ scatter) ** 2 > _SKEWED_SIGMAS**2 * usual * weight.sum() * oversampling
    return _Weights(weight, tempered, float(usual), bool(skewed))


def _turns(value: Seconds, breaks: list[tuple[int, int]], code_length: float) -> Seconds:
    """The whole code lengths [s] that make a residual continue across each break between two code arcs."""
    turns = np.zeros(value.size)
    for start, stop in breaks:
        turns[stop] = code_length * np.rint((value[start - 1] - value[stop]) / code_length)
    return np.cumsum(turns, out=turns)


def prnr_residual(
    prnr: Seconds,
    prnr_slope: Rates,
    code_arc: Integers,
    rate: Rates,
    code_length: float | None,
    noise: LinkNoise,
    fs: float,
) -> tuple[Residual, Floats]:
    """Hold one link's unwrapped PRNR [s] against its range rates [s/s].

    ``prnr_slope`` [s/s] and ``code_arc`` are the unwrapper's rate and its number of each sample's code arc. Beside the
    residual come the weights for the search for steps, in which samples far out in the tails count for less.
    """
    bridged = bridge(rate, fs)
    filled, rate_error = _fill_long_gaps(rate, bridged, prnr_slope, noise, fs)
    has_prnr = np.isfinite(prnr)
    value = prnr - prnr[has_prnr.argmax()]
    value -= integrate(filled, fs)

    turns = np.broadcast_to(0.0, prnr.size)
    if code_length and (breaks := between(track_spans(code_arc))):
        turns = _turns(value, breaks, code_length)
        value += turns

    present = selection(has_prnr)
    weights = _weigh(value[present], fs)
    weight = np.zeros(prnr.size)
    weight[present] = weights.plain
    tempered_weight = np.zeros(prnr.size)
    tempered_weight[present] = weights.tempered

    integration_error = running_sum(rate_error)[1:]
    integration_error /= fs
    residual = Residual(
        value=value,
        turns=turns,
        carried=np.isfinite(bridged),
        rate=filled,
        integration_error=integration_error,
        weight=weight,
        usual_variance=weights.usual_variance or noise.prnr_rms**2,
        skewed=weights.skewed,
    )
    return residual, tempered_weight
