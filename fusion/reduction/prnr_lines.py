"""The range from the PRNR alone, for where the sidebands are missing: a line through the samples nearby."""

from dataclasses import dataclass

import numpy as np

from fusion.integrity import LinkNoise
from fusion.support import Floats, Integers, Mask, Seconds, Variances, compiled

#: A line is fitted this far to either side [s].
REACH = 30.0
#: The usual size of a pseudorange's second derivative, from orbits and clock drifts [1/s].
_ACCELERATION = 2e-14


@compiled
def _fit_locally(
    prnr: Seconds, weight: Floats, segment: Integers, wanted: Integers, reach: int
) -> tuple[Seconds, Floats]:
    """At each ``wanted`` sample, fit a weighted line to the PRNR of its segment within ``reach`` samples.

    Returns the line's value there [s], and the weight of a mean that would be as good. Both are NaN where fewer than
    three samples are in reach.
    """
    line = np.full(wanted.size, np.nan)
    line_weight = np.full(wanted.size, np.nan)
    for place, k in enumerate(wanted):
        # The weighted sums of 1, x, x², y and xy, with x and y counted from the wanted sample.
        sum_1 = sum_x = sum_xx = sum_y = sum_xy = 0.0
        count = 0
        for j in range(max(k - reach, 0), min(k + reach + 1, prnr.size)):
            if segment[j] == segment[k] and not np.isnan(prnr[j]):
                x = j - k
                y = prnr[j] - prnr[k]
                count += 1
                sum_1 += weight[j]
                sum_x += weight[j] * x
                sum_xx += weight[j] * x * x
                sum_y += weight[j] * y
                sum_xy += weight[j] * x * y
        if count > 2:
            determinant = sum_1 * sum_xx - sum_x * sum_x
            line[place] = prnr[k] + (sum_xx * sum_y - sum_x * sum_xy) / determinant
            line_weight[place] = determinant / sum_xx
    return line, line_weight


def bending_variance(clock: float) -> float:
    """The variance of what a line misses of the range [s²], given the clocks' fractional frequency ASD at 1 Hz."""
    curvature = (_ACCELERATION * REACH**2 / 6) ** 2
    flicker = (clock * REACH) ** 2 / 3
    return curvature + flicker


@dataclass(frozen=True)
class LinkPrnr:
    """One link's unambiguous PRNR [s], each sample's weight and segment, and the variance of its offset [s²]."""

    value: Seconds
    weight: Floats
    segment: Integers
    offset_variance: Variances | float = 0.0


def better_lines(
    value: Seconds, variance: Variances, prnr: LinkPrnr, wanted: Mask, noise: LinkNoise, fs: float
) -> tuple[Seconds, Variances]:
    """One link's ranges [s] and variances [s²], with a line through the PRNR nearby wherever that is more certain.

    Only the ``wanted`` samples are tried. A line shares the error of the PRNR's offset.
    """
    places = np.flatnonzero(np.isfinite(prnr.value) & wanted)
    line, line_weight = _fit_locally(prnr.value, prnr.weight, prnr.segment, places, round(REACH * fs))
    white = noise.spectrum.white / line_weight
    offset_variance = np.broadcast_to(prnr.offset_variance, value.shape)[places]
    line_variance = white * noise.spectrum.colouring(white) + bending_variance(noise.clock) + offset_variance

    already_as_good = np.isfinite(value[places]) & (variance[places] <= line_variance)
    better = np.isfinite(line) & ~already_as_good
    value = value.copy()
    variance = variance.copy()
    value[places[better]] = line[better]
    variance[places[better]] = line_variance[better]
    return value, variance
