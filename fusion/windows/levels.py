"""Levels carried across the joins of windows.

Two windows give two values for the sample at which they meet. Each is bent to their weighted mean, by a correction
that fades over one window's length. The result is a mean of neighbouring levels, so it is no worse than they are.
Only the part of a level's variance that white PRNR noise explains is taken to be independent between windows.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fusion.data import Estimate, Flag, Ranges
from fusion.numerics import LINKS, LONGEST_BRIDGE, runs
from fusion.support import C_M_PER_S, ArrayRecord, Floats, Integers, Mask, Seconds, Sigmas, Variances, compiled
from fusion.windows.cutting import Window

#: The estimates that are levelled over a whole window. The Kalman filters start anew, as in the paper.
_LEVELLED = ("best", "smoother", "sbr")
#: Two levels this far apart are not of the same range.
_SIGMAS = 6.0
#: The PRNR's white noise is measured between means over this long [s].
_BLOCK_S = 30.0
#: Float64 resolves a pseudorange to this [s].
_RESOLUTION = 4e-15


@dataclass(frozen=True)
class Ends(ArrayRecord):
    """A window's levels at its two joins: shape (side, estimate, link), NaN where there is nothing to carry.

    ``independent`` is the part of ``variance`` that no other window shares, and ``reach`` the number of samples from
    the join on that share the level.
    """

    UNITS = {"value": "s", "variance": "s^2", "independent": "s^2", "reach": "1"}

    value: Seconds
    variance: Variances
    independent: Variances
    reach: Integers

    @classmethod
    def unknown(cls) -> Self:
        """Nothing to carry."""
        shape = (2, len(_LEVELLED), 6)
        return cls(np.full(shape, np.nan), np.zeros(shape), np.zeros(shape), np.zeros(shape, dtype=int))


def _estimates(ranges: Ranges) -> list[Estimate]:
    every = ranges.estimates | {"best": Estimate(ranges.pseudorange, ranges.sigma)}
    return [every[name] for name in _LEVELLED]


def _has(flags: Integers, flag: Flag) -> Mask:
    return flags & flag.value != 0  # with the flag itself, numpy would widen them to 64 bits


def _new_levels(flags: Integers, fs: float, by_sidebands: bool) -> Integers:
    """The samples at which a new level may begin, and both ends."""
    gaps = [edge for gap in runs(_has(flags, Flag.NO_RATE)) if gap[1] - gap[0] > LONGEST_BRIDGE * fs for edge in gap]
    pieces = [edge for piece in runs(~_has(flags, Flag.NO_SBR)) for edge in piece] if by_sidebands else []
    return np.unique([0, flags.size, *np.flatnonzero(_has(flags, Flag.JUMP)), *gaps, *pieces])


def _white_variance(innovation: Seconds, shared: int, fs: float) -> float:
    """What white noise leaves in the mean of a series, but for ``shared`` samples that other windows see too [s²]."""
    known, block = innovation[np.isfinite(innovation)], max(round(_BLOCK_S * fs), 1)
    if (count := known.size // block) < 10:
        return 0.0
    steps = np.diff(known[: count * block].reshape(count, block).mean(axis=1))
    return float(np.mean(steps**2)) / 2 / count * max(1 - shared / known.size, 0.0)


def measure_ends(ranges: Ranges, window: Window) -> Ends:
    """The levels at the joins of a window, from its ranges with their margins."""
    ends, (start, stop), size = Ends.unknown(), window.core, window.last - window.first
    joins = [(side, join) for side, join in enumerate(window.core) if 0 < join < size]
    for k in range(6 if joins else 0):
        innovation = ranges.estimates["prnr"].pseudorange[k] - ranges.estimates["smoother"].pseudorange[k]
        white: dict[tuple[int, int], float] = {}
        for number, (name, estimate) in enumerate(zip(_LEVELLED, _estimates(ranges), strict=True)):
            edges = _new_levels(ranges.flags[k], ranges.fs, name != "smoother")
            for side, join in joins:
                low, high = edges[np.searchsorted(edges, join, "right") - 1 :][:2]
                if low == join or _has(ranges.flags[k, low:high], Flag.NO_RATE).all():
                    continue
                at, variance = (side, number, k), float(estimate.sigma[k, join]) ** 2
                ends.value[at], ends.variance[at] = estimate.pseudorange[k, join], variance
                ends.reach[at] = join - max(low, start) if side else min(high, stop) - join
                if name == "smoother" or ranges.flags[k, join] & Flag.NO_SBR:
                    if (low, high) not in white:
                        white[low, high] = _white_variance(innovation[low:high], 2 * (size - stop + start), ranges.fs)
                    ends.independent[at] = min(white[low, high], variance)
    return ends


def unexplained_steps(before: Ends, after: Ends) -> Seconds:
    """By link, the step between two windows' smoothers where it is far beyond their sigmas, and else zero [s]."""
    number = _LEVELLED.index("smoother")
    step = after.value[0, number] - before.value[1, number]
    return np.where(_too_far(step, before.variance[1, number] + after.variance[0, number]), step, 0.0)


def _too_far(step: Seconds, variance: Variances) -> Mask:
    return np.abs(step) > _SIGMAS * np.sqrt(variance + _RESOLUTION**2)


def _meet(mine: tuple[float, float], theirs: tuple[float, float]) -> tuple[float, float]:
    """The weight of the other level, and the variance of the mean. Each is a variance and its independent part."""
    rest = mine[0] - mine[1], theirs[0] - theirs[1]
    own, other = (variance - min(rest) + _RESOLUTION**2 for variance in (mine[0], theirs[0]))
    weight = own / (own + other)
    shared = ((1 - weight) * np.sqrt(rest[0]) + weight * np.sqrt(rest[1])) ** 2
    return weight, shared + (1 - weight) ** 2 * mine[1] + weight**2 * theirs[1]


@compiled
def _fade_in(
    value: Seconds, variance: Variances, before: Sigmas, length: int, at_join: float, step: float, excess: float
) -> None:
    """Add a ``step`` and an ``excess`` of variance that fade over ``length`` samples."""
    share, scale, pace = 1.0, 1 / max(at_join, _RESOLUTION**2), 1 / (length - 1)
    for k in range(min(value.size, length)):
        # Where the range is better known than at the join, it shares only that much of the join's error.
        if np.float64(before[k]) ** 2 * scale < share:
            share = np.float64(before[k]) ** 2 * scale
        gain = share * (1 - k * pace)
        value[k] += gain * step
        variance[k] += gain * excess


def _bend(
    estimate: Estimate, number: int, own: Ends, others: tuple[Ends, Ends], length: int
) -> tuple[Estimate, Floats]:
    """One estimate, bent to meet its neighbours; and by side and link, the steps that are too large for that [s]."""
    steps = np.array([other.value[1 - side, number] - own.value[side, number] for side, other in enumerate(others)])
    if np.isnan(steps).all():
        return estimate, steps
    value, sigma = estimate.pseudorange.copy(), estimate.sigma.copy()
    for k in range(6):
        variance = np.square(sigma[k], dtype=float)
        for side in np.flatnonzero(np.isfinite(steps[:, k])):
            at, there, other = (side, number, k), (1 - side, number, k), others[side]
            inward, reach = slice(None, None, 1 - 2 * side), own.reach[at]
            if _too_far(steps[side, k], own.variance[at] + other.variance[there]):
                variance[inward][:reach] += steps[side, k] ** 2
                continue
            weight, met = _meet(
                (own.variance[at], own.independent[at]), (other.variance[there], other.independent[there])
            )
            change = weight * steps[side, k], met - own.variance[at]
            rows = (row[inward][:reach] for row in (value[k], variance, sigma[k]))
            _fade_in(*rows, length, own.variance[at], *change)
            steps[side, k] = np.nan
        np.sqrt(variance, out=sigma[k])
    return Estimate(value, sigma), steps


def carry_levels(ranges: Ranges, own: Ends, others: tuple[Ends, Ends], length: int) -> Ranges:
    """A window's ranges without margins, bent to meet the windows before and after. Those are ``length`` samples."""
    bent = {
        name: _bend(each, n, own, others, length)
        for n, (name, each) in enumerate(zip(_LEVELLED, _estimates(ranges), strict=True))
    }
    best, steps = bent.pop("best")
    if np.isnan(own.value).all():
        return ranges
    warnings = [
        f"Link {link}: the windows that meet at {ranges.first_sample / ranges.fs:.0f} s differ by "
        f"{abs(step) * C_M_PER_S:.3g} m, far beyond their sigmas. Both sigmas were enlarged by that."
        for link, step in zip(LINKS, steps[0], strict=True)
        if np.isfinite(step)
    ]
    return replace(
        ranges,
        pseudorange=best.pseudorange,
        sigma=best.sigma,
        tdi_delay=ranges.tdi_delay + (best.pseudorange - ranges.pseudorange),
        estimates=ranges.estimates | {name: estimate for name, (estimate, _) in bent.items()},
        crosschecks=replace(ranges.crosschecks, warnings=ranges.crosschecks.warnings + warnings),
    )
