"""The joint estimate: all SBR integers at once, from the PRNR, the calibration, TDIR and the anchors.

Each link begins with the most that may be assumed of its PRNR, and gives up whatever the data contradict: first that
its offset is the calibrated one, then, gap by gap, that its offset is the same on both sides.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc, erfc

from fusion.crosschecks.joint_model import Arcs, Observation, observe_prior, observe_prnr, observe_tdir
from fusion.crosschecks.sbr import CONSISTENT_SIGMAS
from fusion.data import AnchoredLevels, FusionSettings, OffsetBlocks
from fusion.numerics import IntegerPosterior, IntegerSearch
from fusion.support import Floats, Integers, Mask

#: Integers that are searched together. The others still inform them, as real numbers.
_TOGETHER = 36
#: The offset is taken to have stepped in a gap that leaves a part of a cycle this significant. That costs little.
_STEP_SIGMAS = 3.0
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
    contradicted, stepped
        The links whose calibration was dropped, and those whose offset seems to have stepped in a gap.
    scale
        By how much each link's rows scatter more than their variances say.
    """

    ambiguities: dict[tuple[int, float], Ambiguity]
    contradicted: Mask
    stepped: Mask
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


def _off_integers(solution: _Float, design: Floats, columns: Integers) -> Floats:
    """How many sigmas some whole combinations of integers lie from being whole."""
    value, covariance = design @ solution.value[columns], solution.covariance[np.ix_(columns, columns)]
    return np.abs(value - np.rint(value)) / np.sqrt(np.sum(design @ covariance * design, axis=1))


@dataclass(frozen=True)
class _Belief:
    """What is assumed of one link's PRNR: that it is ``calibrated``, or else ``smooth`` but for the gaps cut out."""

    calibrated: Observation | None
    smooth: Observation
    cut: tuple[int, ...] = ()

    @property
    def observation(self) -> Observation:
        return self.calibrated or self.smooth

    def _cutting(self, gap: int) -> "_Belief":
        """Let the offset step by any amount between the arc ``gap`` and the next."""
        pull = self.smooth.information[:, gap + 1 :].sum(axis=1)
        information = self.smooth.information - np.outer(pull, pull) / max(pull[gap + 1 :].sum(), 1e-12)
        smooth = replace(self.smooth, information=information, freedom=self.smooth.freedom - 1)
        return _Belief(None, smooth, (*self.cut, gap))

    def weaker(self, solution: _Float) -> "_Belief | None":
        """The next belief to try, which gives up what fits worst."""
        if self.calibrated:
            return _Belief(None, self.smooth)
        residual = self.smooth.design @ solution.value[self.smooth.columns] - self.smooth.value
        later = np.triu(np.ones((residual.size - 1, residual.size)), 1)
        weighted = later @ self.smooth.information
        strain = (weighted @ residual) ** 2 / np.maximum(np.sum(weighted * later, axis=1), 1e-12)
        strain[list(self.cut)] = -1.0
        return self._cutting(int(strain.argmax())) if self.smooth.freedom else None

    def without_fractions(self, solution: _Float) -> "_Belief | None":
        """A weaker belief, if this one makes an integer, or the difference of two, lie between whole numbers."""
        columns = self.smooth.columns
        steps = _off_integers(solution, np.diff(np.eye(columns.size), axis=0), columns)
        if self.calibrated:
            worst = max(*_off_integers(solution, np.eye(columns.size), columns), *steps, 0.0)
            return _Belief(None, self.smooth) if worst > CONSISTENT_SIGMAS else None
        steps[list(self.cut)] = 0.0
        return self._cutting(int(steps.argmax())) if steps.max(initial=0.0) > _STEP_SIGMAS else None


def _give_up(
    certain: Sequence[Observation], beliefs: dict[int, _Belief], solution: _Float, sigmas: float
) -> dict[int, _Belief]:
    """Weaker beliefs: for the link that χ² contradicts most, or else for those that leave fractions of a cycle."""
    gains, weaker = {}, {k: other for k, belief in beliefs.items() if (other := belief.weaker(solution))}
    for k, other in weaker.items():
        observations = [*certain, *(belief.observation for belief in (beliefs | {k: other}).values())]
        gain = solution.squares - _solve(observations, solution.value.size).squares
        if chdtrc(beliefs[k].observation.freedom - other.observation.freedom, max(gain, 0.0)) < erfc(sigmas / 2**0.5):
            gains[k] = gain
    if gains:
        return {(worst := max(gains, key=gains.__getitem__)): weaker[worst]}
    return {k: other for k, belief in beliefs.items() if (other := belief.without_fractions(solution))}


def estimate_jointly(levels: AnchoredLevels, blocks: OffsetBlocks | None, settings: FusionSettings) -> JointEstimate:
    """Fix the integers of all pieces in ``levels``."""
    arcs = Arcs(levels, blocks.fit().offset if blocks else np.zeros(6))
    tdir, systematic = observe_tdir(blocks, levels, arcs) if blocks else ([], np.zeros(6))
    certain = tdir + observe_prior(levels, arcs, systematic)
    prnr = {int(k): observe_prnr(levels, arcs, k) for k in np.unique(arcs.link)}
    beliefs = {k: _Belief(each.calibrated if settings.offset_prior else None, each.smooth) for k, each in prnr.items()}
    while True:
        solution = _solve([*certain, *(belief.observation for belief in beliefs.values())], arcs.count + 12)
        if not (weaker := _give_up(certain, beliefs, solution, settings.offset_threshold)):
            break
        beliefs |= weaker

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
        np.array([settings.offset_prior and k in beliefs and not beliefs[k].calibrated for k in range(6)]),
        np.array([k in beliefs and bool(beliefs[k].cut) for k in range(6)]),
        np.array([prnr[k].scale if k in prnr else 1.0 for k in range(6)]),
    )
