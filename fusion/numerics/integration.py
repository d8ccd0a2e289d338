"""Range rates, integrated and carried across short gaps."""

import numpy as np

from fusion.numerics.intervals import runs
from fusion.support import Rates, Seconds, compiled


@compiled
def integrate(rate: Rates, fs: float) -> Seconds:
    """The integral of an unbroken series of rates, from its first sample [s].

    The trapezoid rule, with the Euler-Maclaurin terms that keep its gain within 4 % up to a quarter of ``fs``.
    """
    size, mean = rate.size, rate.mean()
    padded, total = np.empty(size + 4), np.empty(size)
    for k in range(size):
        padded[k + 2] = rate[k] - mean
    for k in (1, 2):  # continued as a line would be
        padded[2 - k], padded[size + 1 + k] = 2 * padded[2] - padded[2 + k], 2 * padded[size + 1] - padded[size + 1 - k]
    running = first = 0.0
    for k in range(size):
        ends = (11 * (padded[k + 4] - padded[k]) - 82 * (padded[k + 3] - padded[k + 1])) / 1440 if size > 4 else 0.0
        first = ends if k == 0 else first
        total[k] = (running + (ends - first) + mean * k) / fs
        running += (padded[k + 2] + padded[k + 3]) / 2
    return total


#: Gaps in the rates up to this long are bridged [s]. Clock noise then costs about 3 mm.
LONGEST_BRIDGE = 60.0
#: The last rate is carried on this far [s], which covers what stage 1's interpolator loses.
_OVERHANG = 5.0


def bridge(rate: Rates, fs: float) -> Rates:
    """Fill short gaps with a line between the mean rates on either side, and reach a little way into the others."""
    bridged, gaps, overhang = rate.copy(), np.isnan(rate), round(_OVERHANG * fs)
    for start, stop in runs(gaps):
        spanned = start > 0 and stop < rate.size and stop - start <= LONGEST_BRIDGE * fs
        reach = max(stop - start if spanned else 0, overhang)
        sides = [np.arange(max(start - reach, 0), start), np.arange(stop, min(stop + reach, rate.size))]
        if sides := [side[~gaps[side]] for side in sides if side.size]:
            centres, means = [side.mean() for side in sides], [rate[side].mean() for side in sides]
            bridged[start:stop] = np.interp(np.arange(start, stop), centres, means)
            if not spanned:
                bridged[start + overhang * (start > 0) : max(stop - overhang * (stop < rate.size), 0)] = np.nan
    return bridged
