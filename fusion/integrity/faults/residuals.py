"""The PRNR less the integrated rates: the PRNR's own error, but for a level and the range's jumps."""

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

#: Where the rates are missing, the PRNR's own slope over this long stands in [s].
_SLOPE_S = 256.0
#: That slope errs by this many of the PRNR's rms in a second, and by at least so much [s/s].
_SLOPE_ERROR, _LEAST_SLOPE_ERROR = 3e-3, 1e-3 / C_M_PER_S
#: Samples in the running median, and in each block whose scatter is measured. Above 4 Hz they grow with the rate,
#: since neighbouring samples may then be correlated.
_MEDIAN, _BLOCK = 15, 32
#: In the search for steps, a sample counts for less from this many sigmas on.
_TAIL_SIGMAS = 3.0


@dataclass(frozen=True)
class Residual:
    """One link's residual [s], NaN without a PRNR.

    Attributes
    ----------
    turns
        The whole code lengths [s] that were added to the PRNR, to make each track continue the one before.
    carried, rate
        Where the sidebands carry the range, short gaps included; and the rate that was integrated [s/s].
    slack
        The error that the gaps in the rates may have left in the integral, added up from the first sample [s].
    weight, tempered
        The inverse of each sample's variance, with 1 for the usual; and the same with the tails tamed.
    usual, skewed
        That usual variance from sample to sample [s²], and whether the noise's mean lies off its median.
    """

    value: Seconds
    turns: Seconds
    carried: Mask
    rate: Rates
    slack: Seconds
    weight: Floats
    tempered: Floats
    usual: float
    skewed: bool


def _stand_in(rate: Rates, bridged: Rates, tracked: Rates, noise: LinkNoise, fs: float) -> tuple[Rates, Rates]:
    """The rates with every gap filled by a broken line, and by how much that may err.

    It joins the rates on either side, or where they are too far, the PRNR's slopes.
    """
    error, missing = np.zeros(rate.size), np.isnan(bridged)
    for start, stop in runs(np.isnan(rate)):
        duration = min((stop - start) / fs, LONGEST_BRIDGE)
        error[start:stop] = np.sqrt(bridge_variance(duration, noise.clock, noise.uncorrected)) / duration
    if not missing.any():
        return bridged, error
    knots = [(k, bridged[k]) for start, stop in runs(~missing) for k in (start, stop - 1)]
    for start, stop in runs(missing):
        curvature = JERK * ((stop - start) / fs) ** 2 / 8
        if 0 < start < stop < rate.size and curvature < _LEAST_SLOPE_ERROR:
            error[start:stop] = 2 * error[start] + curvature
            continue
        error[start:stop] += max(_SLOPE_ERROR * noise.prnr_rms, _LEAST_SLOPE_ERROR)
        index = start + np.flatnonzero(np.isfinite(tracked[start:stop]))
        for part in np.array_split(index, max(round(index.size / fs / _SLOPE_S), 1)):
            if part.size > _SLOPE_S * fs / 2 or (part.size and not knots):
                knots.append((int(np.median(part)), np.median(tracked[part])))
    places, slopes = np.transpose(sorted(knots) or [(0, 0.0)])
    filled_in = bridged.copy()
    filled_in[missing] = np.interp(np.flatnonzero(missing), places, slopes)
    return filled_in, error


def _weights(scatter: Seconds, block: int, least: float) -> tuple[Floats, Floats, float, bool]:
    """From the samples less their running median: both weights, the usual variance, and whether they are skewed."""
    blocks = scatter.size // block
    if blocks < 2:
        return np.ones(scatter.size), np.ones(scatter.size), 0.0, False
    whole = scatter[: blocks * block].reshape(blocks, -1)
    variance = np.einsum("bs,bs->b", whole, whole) / block + least
    factor, usual = np.ones(blocks), quantile(uniform_filter1d(variance, 16), 0.25)
    usual = min(usual, median(variance)) / 0.96  # the quartile of so many Gaussian squares lies 4 % low
    for width in (1, 16):
        ratio = np.convolve(np.pad(variance, (width // 2, (width - 1) // 2), "reflect"), np.ones(width), "valid")
        ratio /= width * usual
        freedom = 0.8 * width * _BLOCK
        loud = np.where(ratio > chdtri(freedom, 1e-6) / freedom, ratio, 1.0)
        factor = np.maximum(factor, maximum_filter1d(loud, 3))
        variance = variance / factor  # so that a short burst does not spread over the longer width
    weight = np.repeat(1 / factor, [block] * (blocks - 1) + [block + scatter.size % block])
    tempered = scatter**2 + least
    np.minimum(weight, np.divide(_TAIL_SIGMAS**2 * usual, tempered, out=tempered), out=tempered)
    skewed = (weight @ scatter) ** 2 > 4.5**2 * usual * weight.sum() * block / _BLOCK  # that is 6 of its own sigmas
    return weight, tempered, float(usual), bool(skewed)


def prnr_residual(
    prnr: Seconds,
    tracked_rate: Rates,
    track: Integers,
    rate: Rates,
    code_length: float | None,
    noise: LinkNoise,
    fs: float,
) -> Residual:
    """Hold one link's unwrapped PRNR [s] against its range rates [s/s]."""
    bridged, known = bridge(rate, fs), np.isfinite(prnr)
    carried, (filled_in, error) = np.isfinite(bridged), _stand_in(rate, bridged, tracked_rate, noise, fs)
    value, turns = prnr - prnr[known.argmax()], np.broadcast_to(0.0, prnr.size)
    value -= integrate(filled_in, fs)
    if code_length and (parted := between(track_spans(track))):
        turns = np.zeros(prnr.size)
        for start, stop in parted:
            turns[stop] = code_length * np.rint((value[start - 1] - value[stop]) / code_length)
        value += np.cumsum(turns, out=turns)
    weight, tempered, usual, skewed = np.zeros(prnr.size), np.zeros(prnr.size), 0.0, False
    if known.any():
        finer, index = max(round(fs / 4), 1), selection(known)
        scatter = running_median(value[index], _MEDIAN * finer | 1)
        np.subtract(value[index], scatter, out=scatter)
        weight[index], tempered[index], usual, skewed = _weights(scatter, _BLOCK * finer, LEAST_PRNR_NOISE**2)
    slack = running_sum(error)[1:]
    slack /= fs
    return Residual(value, turns, carried, filled_in, slack, weight, tempered, usual or noise.prnr_rms**2, skewed)
