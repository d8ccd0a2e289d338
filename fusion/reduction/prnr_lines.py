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
def _fit_locally(prnr: Seconds, weight: Floats, segment: Integers, wanted: Integers, reach: int) -> Floats:
    """Rows: a local line's value, and the weight of a mean that would be as good."""
    result = np.full((2, wanted.size), np.nan)
    for place, k in enumerate(wanted):
        count = n = sx = sxx = sy = sxy = 0.0
        for j in range(max(k - reach, 0), min(k + reach + 1, prnr.size)):
            if segment[j] == segment[k] and not np.isnan(prnr[j]):
                w, x, y = weight[j], j - k, prnr[j] - prnr[k]
                count, n, sx, sxx, sy, sxy = count + 1, n + w, sx + w * x, sxx + w * x * x, sy + w * y, sxy + w * x * y
        if count > 2:
            determinant = n * sxx - sx * sx
            result[0, place], result[1, place] = prnr[k] + (sxx * sy - sx * sxy) / determinant, determinant / sxx
    return result


def bending_variance(clock: float) -> float:
    """What a line misses [s²], given the clocks' fractional frequency ASD at 1 Hz."""
    return (_ACCELERATION * REACH**2 / 6) ** 2 + (clock * REACH) ** 2 / 3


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
    offset_variance = np.broadcast_to(prnr.offset_variance, value.shape)
    places = np.flatnonzero(np.isfinite(prnr.value) & wanted)
    line, averaged = _fit_locally(prnr.value, prnr.weight, prnr.segment, places, round(REACH * fs))
    white = noise.spectrum.white / averaged
    line_variance = white * noise.spectrum.colouring(white) + bending_variance(noise.clock) + offset_variance[places]
    better = np.isfinite(line) & ~((variance[places] <= line_variance) & np.isfinite(value[places]))
    value = value.copy()
    variance = variance.copy()
    value[places[better]] = line[better]
    variance[places[better]] = line_variance[better]
    return value, variance
