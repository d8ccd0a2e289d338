"""Light travel times carried across gaps. Unlike a pseudorange, they hold no clock, and are smooth for hours."""

import numpy as np

from fusion.numerics import runs
from fusion.support import C_M_PER_S, Seconds

_LONGEST_GAP_S = 12 * 3600.0
#: Points on either side of a gap that are fitted at the least, where there are as many, and on both sides together.
_REACH, _FEWEST = 10, 6
#: A bound on an arm's fourth derivative [s/s⁴]: 20,000 km twice a year and a few thousand three times, doubled.
_SNAP = 2e-18 / C_M_PER_S
_LEAST_SCATTER_S = 1e-3 / C_M_PER_S


def bridge_gaps(time: Seconds, value: Seconds, sigma: Seconds) -> tuple[Seconds, Seconds]:
    """Fill one link's inner gaps with a cubic through as much on either side as the gap is long.

    Its sigma holds the neighbours' own, their scatter about the cubic as if all of it pulled one way, and the quartic.
    """
    known, filled, filled_sigma = np.flatnonzero(np.isfinite(value)), value.copy(), sigma.copy()
    for start, stop in runs(np.isnan(value)):
        reach = max(stop - start, _REACH)
        near = known[(known >= start - reach) & (known < stop + reach)]
        if start == 0 or stop == time.size or near.size < _FEWEST or time[stop] - time[start] > _LONGEST_GAP_S:
            continue
        centre, half = (time[near[-1]] + time[near[0]]) / 2, (time[near[-1]] - time[near[0]]) / 2
        outside, inside = (np.vander((at - centre) / half, 4) for at in (time[near], time[start:stop]))
        solver, change = np.linalg.pinv(outside), value[near] - value[near[0]]
        scatter = np.sum((change - outside @ (solver @ change)) ** 2) + _LEAST_SCATTER_S**2
        leverage = np.einsum("ip,pq,iq->i", inside, solver @ solver.T, inside)
        filled[start:stop] = value[near[0]] + inside @ (solver @ change)
        filled_sigma[start:stop] = np.sqrt(sigma[near].max() ** 2 + scatter * leverage + (_SNAP * half**4 / 48) ** 2)
    return filled, filled_sigma
