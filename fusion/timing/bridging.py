"""Light travel times carried across gaps. Unlike a pseudorange, they hold no clock, and are smooth for hours."""

import numpy as np

from fusion.numerics import runs
from fusion.support import C_M_PER_S, Seconds

#: A longer gap stays open [s].
_LONGEST_GAP_S = 12 * 3600.0
#: The cubic is fitted over at least this many points of the grid on either side of a gap.
_LEAST_REACH = 10
#: A gap stays open if fewer of the points on both sides together have a value.
_FEWEST_POINTS = 6
#: A bound on an arm's fourth derivative [s/s⁴]: 20,000 km twice a year and a few thousand three times, doubled.
_SNAP = 2e-18 / C_M_PER_S
#: The least that the points are taken to scatter about the cubic, in root sum of squares [s].
_LEAST_SCATTER_S = 1e-3 / C_M_PER_S


def _cubic_across(time: Seconds, value: Seconds, sigma: Seconds, wanted: Seconds) -> tuple[Seconds, Seconds]:
    """A least-squares cubic through the points around a gap, at the ``wanted`` times, and its sigma [s].

    The sigma holds the points' own, their scatter about the cubic as if all of it pulled one way, and the quartic.
    """
    centre = (time[-1] + time[0]) / 2
    half_width = (time[-1] - time[0]) / 2
    outside = np.vander((time - centre) / half_width, 4)
    inside = np.vander((wanted - centre) / half_width, 4)

    solver = np.linalg.pinv(outside)
    change = value - value[0]
    coefficients = solver @ change

    squares = np.sum((change - outside @ coefficients) ** 2) + _LEAST_SCATTER_S**2
    leverage = np.einsum("ip,pq,iq->i", inside, solver @ solver.T, inside)
    quartic = _SNAP * half_width**4 / 48
    return value[0] + inside @ coefficients, np.sqrt(sigma.max() ** 2 + squares * leverage + quartic**2)


def bridge_gaps(time: Seconds, value: Seconds, sigma: Seconds) -> tuple[Seconds, Seconds]:
    """One link's light travel times and their sigmas [s], with the inner gaps filled.

    Each gap gets a cubic through as much on either side as the gap is long.
    """
    known = np.flatnonzero(np.isfinite(value))
    bridged = value.copy()
    bridged_sigma = sigma.copy()
    for start, stop in runs(np.isnan(value)):
        at_an_end = start == 0 or stop == time.size
        if at_an_end or time[stop] - time[start] > _LONGEST_GAP_S:
            continue
        reach = max(stop - start, _LEAST_REACH)
        near = known[(known >= start - reach) & (known < stop + reach)]
        if near.size >= _FEWEST_POINTS:
            gap = slice(start, stop)
            bridged[gap], bridged_sigma[gap] = _cubic_across(time[near], value[near], sigma[near], time[gap])
    return bridged, bridged_sigma
