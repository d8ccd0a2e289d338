"""The joint estimate: all SBR integers at once, from the PRNR, the calibration, TDIR and the anchors.

Each link begins with the most that may be assumed of its PRNR, and gives up whatever the data contradict: first that
its offset is the calibrated one, then that its offset is the same on both sides of a gap.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, erfc

from fusion.crosschecks.joint_model import Arcs, Observation, observe_prior, observe_prnr, observe_tdir
from fusion.data import AnchoredLevels, FusionSettings, OffsetBlocks
from fusion.numerics import IntegerPosterior, IntegerSearch
from fusion.support import Floats, Integers, Mask

#: Integers that are searched together. The others still inform them, as real numbers.
_TOGETHER = 36
#: A measurement is no set of integers if chance would put it this far from them less often than this.
_IMPLAUSIBLE = 1e-6
#: A path is then miscalibrated by at least a part of a cycle, and sigma holds this much of one.
_ASTRAY = 0.5


@dataclass(frozen=True)
class Ambiguity:
    """One piece's integer [cycles].

    It is ``measured`` with ``sigma`` as a real number. ``mean`` and ``variance`` are the same once the trusted integers
    are fixed. They do not lean towards the likeliest value, whose rare failures no sigma would hold.
    """

    measured: float
    sigma: float
    integer: int
    probability: float
    plausible: bool
    trusted: bool
    mean: float
    variance: float


@dataclass(frozen=True)
class JointEstimate:
    """The integers by link and piece, and how far each link's PRNR was believed.

    Attributes
    ----------
    covariance
        Of the arcs' integers before they are fixed [cycles²].
    contradicted
        The links whose calibration was dropped.
    scale
        By how much each link's rows scatter more than their variances say.
    """

    ambiguities: dict[tuple[int, float], Ambiguity]
    covariance: Floats
    contradicted: Mask
    scale: Floats


@dataclass(frozen=True)
class _Float:
    value: Floats
    covariance: Floats
    squares: float

    def search(self, arcs: Integers) -> IntegerPosterior:
        return IntegerSearch(self.covariance[np.ix_(arcs, arcs)])(self.value[arcs])

    def given(self, arcs: Integers, integers: Integers) -> tuple[Floats, Floats]:
        """The mean and the variance of every unknown, if these arcs have these integers."""
        gain = np.linalg.solve(self.covariance[np.ix_(arcs, arcs)], self.covariance[arcs])
        mean = self.value + (integers - self.value[arcs]) @ gain
        variance = np.maximum(np.diag(self.covariance) - np.sum(gain * self.covariance[arcs], axis=0), 0.0)
        mean[arcs], variance[arcs] = integers, 0.0
        return mean, variance


def _solve(observations: Sequence[Observation], size: int) -> _Float:
    normal, moment = np.zeros((size, size)), np.zeros(size)
    for each in observations:
        weighted = each.design.T @ each.information
        normal[np.ix_(each.columns, each.columns)] += weighted @ each.design
        moment[each.columns] += weighted @ each.value
    covariance, value = np.linalg.inv(normal).astype(float), np.linalg.solve(normal, moment).astype(float)
    return _Float(value, covariance, sum(each.squares(value) for each in observations))


def _groups(arcs: Integers) -> list[Integers]:
    return np.array_split(arcs, -(-arcs.size // _TOGETHER)) if arcs.size else []


def _most_contradicted(
    certain: Sequence[Observation], assumed: dict[int, list[Observation]], solution: _Float, arcs: Arcs, sigmas: float
) -> int | None:
    """The link whose first assumption fits worst, if one is ruled out: by χ², or because it leaves no integers."""
    chances = {}
    for k, own in assumed.items():
        others = [each[0] for link, each in assumed.items() if link != k]
        if freedom := own[0].freedom - sum(each.freedom for each in own[1:2]):
            gain = solution.squares - _solve([*certain, *others, *own[1:2]], solution.value.size).squares
            if chdtrc(freedom, max(gain, 0.0)) < erfc(sigmas / np.sqrt(2)):
                chances[k] = gain
    if chances:
        return max(chances, key=chances.__getitem__)
    doubted = [k for k, own in assumed.items() if own[0].freedom]
    chances = {
        k: min(solution.search(g).plausibility for g in _groups(np.flatnonzero(arcs.link == k))) for k in doubted
    }
    return min((k for k in chances if chances[k] < _IMPLAUSIBLE), key=chances.__getitem__, default=None)


def estimate_jointly(levels: AnchoredLevels, blocks: OffsetBlocks | None, settings: FusionSettings) -> JointEstimate:
    """Fix the integers of all pieces in ``levels``."""
    arcs = Arcs(levels, blocks.fit().offset if blocks else np.zeros(6))
    tdir, systematic = observe_tdir(blocks, levels, arcs) if blocks else ([], np.zeros(6))
    certain = tdir + observe_prior(levels, arcs, systematic)
    prnr = {int(k): observe_prnr(levels, arcs, k) for k in np.unique(arcs.link)}
    assumed = {k: [each.calibrated, each.smooth][not settings.offset_prior :] for k, each in prnr.items()}
    while True:
        solution = _solve([*certain, *(own[0] for own in assumed.values())], arcs.count + 12)
        if (worst := _most_contradicted(certain, assumed, solution, arcs, settings.offset_threshold)) is None:
            break
        assumed = {k: left for k, own in assumed.items() if (left := own[k == worst :])}

    integer, probability, plausible = np.zeros(arcs.count, int), np.zeros(arcs.count), np.ones(arcs.count, bool)
    for group in _groups(np.arange(arcs.count)):
        posterior = solution.search(group)
        integer[group], probability[group] = posterior.integer, posterior.probability
        plausible[group] = posterior.plausibility >= _IMPLAUSIBLE
    trusted = plausible & (probability >= settings.min_probability)
    mean, variance = solution.given(np.flatnonzero(trusted), integer[trusted])
    variance[: arcs.count] += _ASTRAY**2 * ~plausible
    ambiguities = {
        key: Ambiguity(
            float(whole + solution.value[arc]),
            float(np.sqrt(solution.covariance[arc, arc])),
            whole + int(integer[arc]),
            float(probability[arc]),
            bool(plausible[arc]),
            bool(trusted[arc]),
            float(whole + mean[arc]),
            float(variance[arc]),
        )
        for key, (arc, whole) in arcs.of_piece.items()
    }
    return JointEstimate(
        ambiguities,
        solution.covariance[: arcs.count, : arcs.count],
        np.array([settings.offset_prior and k in prnr and len(assumed.get(k, ())) < 2 for k in range(6)]),
        np.array([prnr[k].scale if k in prnr else 1.0 for k in range(6)]),
    )
