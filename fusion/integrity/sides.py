"""A PRNR that steps while the range does not. At most one side of the step has the calibrated offset."""

import functools
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from fusion.integrity.contrast import Contrast
from fusion.integrity.steps import Step
from fusion.numerics import Span, merged
from fusion.support import Floats, Seconds

#: A side with less PRNR than this is a run of outliers [s].
_SHORTEST_SIDE = 8.0
#: An excursion is one that returns, within this many sigmas, and lasts at most this share of the sides around it.
_RETURNS, _BRIEF = 4.0, 1 / 3
#: With more steps than this, those of the usual size are noise, which the spectrum will show.
_FEW = 6


@dataclass(frozen=True)
class Sides:
    """What is made of one link's PRNR steps.

    Attributes
    ----------
    steps, rejected
        The steps that stand, and the stretches that are left out: those that hide a step, and excursions.
    shifts
        Each side's level less that of the longest side [s].
    variance
        What the errors of the steps' sizes add to a level once all sides are shifted onto the longest [s²].
    """

    steps: list[Step]
    rejected: list[Span]
    shifts: Seconds
    variance: float


def _excursion(
    zones: Sequence[Span], weights: Floats, measure: Callable[[Span], tuple[float, float]], shortest: float
) -> tuple[int, int] | None:
    """The first and the last of some consecutive sides that are to be left out."""
    for count, first in itertools.product(range(_FEW + 2), range(1, len(zones))):
        last = first + count
        if last < len(zones) and weights[first : last + 1].sum() < _BRIEF * (weights[first - 1] + weights[last + 1]):
            net, variance = measure((zones[first - 1][0], zones[last][1]))
            if net**2 < _RETURNS**2 * variance:
                return first, last
    short = np.flatnonzero(weights < shortest)
    return (int(short[0]),) * 2 if short.size and zones else None


def weigh_sides(steps: Sequence[Step], jumps: Sequence[Span], contrast: Contrast, fs: float) -> Sides:
    """Leave out the excursions among one link's PRNR steps, and measure the rest."""
    size, found = contrast.weight.size, merged((step.start, step.stop) for step in steps)
    zones, rejected = list(found), list(found)

    @functools.cache
    def measure(span: Span) -> tuple[float, float]:
        contrast.part([*jumps, *(other for other in found if other[1] < span[0] or other[0] > span[1])])
        return contrast.best_across(*span)[:2]

    while True:
        edges = np.reshape([0, *itertools.chain(*zones), size], (-1, 2))
        weights = np.array([contrast.weight_within(*side) for side in edges])
        if (sides := _excursion(zones, weights, measure, _SHORTEST_SIDE * fs)) is None:
            break
        first, last = sides
        span = zones[first - 1][0] if first else 0, zones[last][1] if last < len(zones) else size
        net, variance = measure(span)
        rejected, zones[max(first - 1, 0) : last + 1] = (
            merged([*rejected, span]),
            [span] * (net**2 > _RETURNS**2 * variance),
        )
    sizes, variances = np.reshape([measure(zone) for zone in zones], (-1, 2)).T
    for k in np.flatnonzero(np.isinf(variances)):  # beside a jump, the size stands as it was found, at 6 sigma or more
        sizes[k] = sum(step.size for step in steps if zones[k][0] <= step.start <= zones[k][1])
        variances[k] = (sizes[k] / 6) ** 2
    kept = sizes != 0
    while kept.sum() > _FEW:
        kept &= np.abs(sizes) > 10 * np.median(np.abs(sizes[kept]))
    standing = [Step(steps[0].link, *zones[k], float(sizes[k]), "prnr") for k in np.flatnonzero(kept)]
    levels = np.cumsum([0.0, *sizes[kept]])
    longest = np.argmax(np.bincount(np.cumsum([0, *kept]), weights))
    return Sides(standing, rejected, levels - levels[longest], float(variances[kept].sum()))
