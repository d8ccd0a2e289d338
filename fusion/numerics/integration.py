"""Range rates, integrated and carried across short gaps."""

import numpy as np

from fusion.numerics.spans import runs
from fusion.support import Rates, Seconds, compiled, compiled_step


@compiled_step
def _end_terms(second_last: float, last: float, next_one: float, second_next: float) -> float:
    return (11 * (second_next - second_last) - 82 * (next_one - last)) * (1 / 1440)


@compiled
def integrate(rate: Rates, fs: float) -> Seconds:
    """The integral of an unbroken series of rates, from its first sample [s].

    The trapezoid rule, with the Euler-Maclaurin terms that keep its gain within 4 % up to a quarter of ``fs``.
    """
    size, level, total = rate.size, rate[:: 1 + rate.size // 64].mean(), np.empty(rate.size)
    running = -(rate[0] - level) / 2
    for k in range(size):
        total[k], running = running + (rate[k] - level) / 2, running + (rate[k] - level)
    if size > 4:
        for k in range(size - 4):
            total[k + 2] += _end_terms(rate[k], rate[k + 1], rate[k + 3], rate[k + 4])
        for end, way in ((0, 1), (size - 1, -1)):  # the rates are continued as a line would be
            a, b, c, d = rate[end], rate[end + way], rate[end + 2 * way], rate[end + 3 * way]
            total[end] += way * _end_terms(2 * a - c, 2 * a - b, b, c)
            total[end + way] += way * _end_terms(2 * a - b, a, c, d)
    first = total[0]
    for k in range(size):
        total[k] = (total[k] - first + level * k) / fs
    return total


#: Gaps in the rates up to this long are bridged [s]. Clock noise then costs about 3 mm.
LONGEST_BRIDGE = 60.0
#: The last rate is carried on this far [s], which covers what stage 1's interpolator loses.
OVERHANG = 5.0


def bridge(rate: Rates, fs: float) -> Rates:
    """Fill short gaps with a line between the mean rates on either side, and reach a little way into the others."""
    bridged, gaps, overhang = rate.copy(), np.isnan(rate), round(OVERHANG * fs)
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
