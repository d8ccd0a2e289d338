"""Range rates, integrated and carried across short gaps."""

import numpy as np

from fusion.numerics.spans import runs
from fusion.support import Rates, Seconds, compiled, compiled_step

#: Gaps in the rates up to this long are bridged [s]. Clock noise then costs about 3 mm.
LONGEST_BRIDGE = 60.0
#: The last rate is carried on this far [s], which covers what stage 1's interpolator loses.
OVERHANG = 5.0

#: About this many rates are averaged for the reference that the running sum leaves out.
_REFERENCE_SAMPLES = 64


@compiled_step
def _euler_maclaurin(two_before: float, one_before: float, one_after: float, two_after: float) -> float:
    """What the trapezoid rule lacks at the end of an integral, from the rates on both sides of that sample.

    It is ``-f'/12 + f'''/720`` for a step of one, with the derivatives as central differences over five samples.
    """
    return (11 * (two_after - two_before) - 82 * (one_after - one_before)) * (1 / 1440)


@compiled
def integrate(rate: Rates, fs: float) -> Seconds:
    """The integral of an unbroken series of rates [s/s], from its first sample [s].

    The trapezoid rule, with the Euler-Maclaurin terms that keep its gain within 4 % up to a quarter of ``fs``.
    """
    size = rate.size
    # A typical rate is integrated apart, so that the running sum stays small and loses little to rounding.
    reference = rate[:: 1 + size // _REFERENCE_SAMPLES].mean()
    total = np.empty(size)
    running = -(rate[0] - reference) / 2
    for k in range(size):
        deviation = rate[k] - reference
        total[k] = running + deviation / 2
        running += deviation

    if size > 4:
        for k in range(size - 4):
            total[k + 2] += _euler_maclaurin(rate[k], rate[k + 1], rate[k + 3], rate[k + 4])
        # The two outermost samples at each end lack neighbours, so the rates are continued as a line would be.
        for end, inward in ((0, 1), (size - 1, -1)):
            at_end = rate[end]
            one_in = rate[end + inward]
            two_in = rate[end + 2 * inward]
            three_in = rate[end + 3 * inward]
            one_out = 2 * at_end - one_in
            two_out = 2 * at_end - two_in
            total[end] += inward * _euler_maclaurin(two_out, one_out, one_in, two_in)
            total[end + inward] += inward * _euler_maclaurin(one_out, at_end, two_in, three_in)

    first = total[0]
    for k in range(size):
        total[k] = (total[k] - first + reference * k) / fs
    return total


def _line_across(rate: Rates, start: int, stop: int, reach: int) -> Rates | float:
    """For the gap from ``start`` to ``stop``, the line through the mean rates of ``reach`` samples before and after it.

    A gap at an end of the series gets the one mean that there is. Without any, the result is NaN.
    """
    before = np.arange(max(start - reach, 0), start)
    after = np.arange(stop, min(stop + reach, rate.size))
    neighbours = [samples[~np.isnan(rate[samples])] for samples in (before, after) if samples.size]
    if not neighbours:
        return np.nan
    centres = [samples.mean() for samples in neighbours]
    means = [rate[samples].mean() for samples in neighbours]
    return np.interp(np.arange(start, stop), centres, means)


def bridge(rate: Rates, fs: float) -> Rates:
    """Fill each short gap in the rates [s/s] with a line between the mean rates before and after it.

    A gap longer than :data:`LONGEST_BRIDGE`, or at an end of the series, is filled only for :data:`OVERHANG` from
    where there are rates.
    """
    bridged = rate.copy()
    overhang = round(OVERHANG * fs)
    for start, stop in runs(np.isnan(rate)):
        has_before = start > 0
        has_after = stop < rate.size
        if has_before and has_after and stop - start <= LONGEST_BRIDGE * fs:
            bridged[start:stop] = _line_across(rate, start, stop, reach=max(stop - start, overhang))
        else:
            bridged[start:stop] = _line_across(rate, start, stop, reach=overhang)
            open_start = start + overhang if has_before else start
            open_stop = max(stop - overhang, 0) if has_after else stop
            bridged[open_start:open_stop] = np.nan
    return bridged
