"""The cause of a step that a scan has proposed, by its evidence on all six links.

A fault of one PRNR and a jump of either of the link's clocks are equally likely before the other links are looked at.
Each further step that a cause needs on those links costs it the odds of a coincidence.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from fusion.integrity.faults.contrast import Contrast
from fusion.integrity.faults.steps import JUMP_SIGNS, Step
from fusion.numerics import DISTANT, EMITTER, RECEIVER, Span, log_bayes_factor, log_prior_odds, wrap
from fusion.support import C_M_PER_S, Floats, Integers, Seconds

# Where a step lies
#: A step is judged with windows up to this many times as long as the first that showed it.
_CLOSER_LOOK = 4
#: A step is sure not to lie where its log-likelihood is this far below the best: odds of about one in a million.
_SURE = 14.0
#: How far the time of a jump may differ between the links that see it, beyond their pseudoranges [s].
_TIMING_MARGIN_S = 0.5
#: Once it is located, a step of fewer sigmas than this is noise. At a given place, chance gives more at a rate of 6e-5.
_LEAST_SIGMAS = 4.0

# What made it
#: A jump also moves the time at which a range is read, so the links' steps differ: by 1 m for 10 ms. Only a large
#: step is likely to stand for such a jump less whole code lengths, so they may differ by this share, up to so much [s].
_UNEQUAL_SHARE = 1e-3
_MOST_UNEQUAL_S = 0.5 / C_M_PER_S
#: The prior log-odds of a further fault at the same moment. Chance mimics one at a rate of 1e-5.
_COINCIDENCE = log_prior_odds(1e-5, 1)
#: A cause that is less probable than this is ruled out.
_RULED_OUT = 1e-3


@dataclass(frozen=True)
class Suspect:
    """What a scan has found: the link that shows a step best, about at which sample, and with which window."""

    link: int
    place: int
    window: float


@dataclass(frozen=True)
class _ClockLinks:
    """The four ``links`` of one clock at a suspect, whose own link comes first and its arm's other link second.

    Attributes
    ----------
    spans, sizes
        Where a jump of the clock would lie on each link, and the step that the link shows there [s].
    signs, jumps, weights
        The sign with which the clock enters each link, the jump of the clock that the link's step stands for [s], and
        the inverse variance of that; zero for a link without data.
    """

    links: list[int]
    spans: list[Span]
    sizes: Seconds
    signs: Floats
    jumps: Seconds
    weights: Floats

    def as_jumps(self) -> list[Step]:
        """The four steps, if the clock has jumped."""
        return [Step(k, *self.spans[n], float(self.sizes[n]), "clock") for n, k in enumerate(self.links)]


class _Jump(NamedTuple):
    """One way in which clocks may have jumped: its log-odds against a fault of the PRNR, and the steps that follow."""

    log_odds: float
    steps: list[Step]


def _as_a_further_step(misfit: Seconds, weights: Floats) -> Floats:
    """The log-likelihood of each ``misfit`` [s] if a further fault has made it, with that fault's prior."""
    return _COINCIDENCE + log_bayes_factor(weights * misfit**2, 1, relative_to_best=True)


def _as_steady(jumps: Seconds, weights: Floats) -> float:
    """The log-likelihood of some links' steps if no clock has jumped: each is noise, or a fault of its own PRNR."""
    return float(np.logaddexp(-weights * jumps**2 / 2, _as_a_further_step(jumps, weights)).sum())


class _CommonJump(NamedTuple):
    """The one ``jump`` that suits some links [s], its ``variance`` [s²], and the log-likelihood of their steps then."""

    jump: float
    variance: float
    log_likelihood: float


def _as_one_jump(jumps: Seconds, weights: Floats) -> _CommonJump:
    """The weighted mean of the jumps [s] that some links show."""
    variance = 1 / max(float(weights.sum()), 1e-30)
    mean = float(weights @ jumps) * variance
    return _CommonJump(mean, variance, -float(weights @ (jumps - mean) ** 2) / 2)


def _jumps_of(clock: _ClockLinks) -> Iterator[_Jump]:
    """A jump of one clock: as it is, with a further step on one link, and with further steps on both links of an arm.

    One link's further step may be its PRNR's. Those of an arm are taken for a jump of the clock at its other end.
    """
    steady = _as_steady(clock.jumps[1:], clock.weights[1:])
    yield _Jump(_as_one_jump(clock.jumps, clock.weights).log_likelihood - steady, clock.as_jumps())
    for odd in ([0], [1], [2], [3], [0, 1], [2, 3]):
        weights = np.delete(clock.weights, odd)
        others = _as_one_jump(np.delete(clock.jumps, odd), weights)
        if np.count_nonzero(weights) < 2 or others.jump**2 < _LEAST_SIGMAS**2 * others.variance:
            continue  # nothing would show a jump
        beyond = clock.jumps[odd] - others.jump
        likelihood = others.log_likelihood + float(_as_a_further_step(beyond, clock.weights[odd]).sum())
        steps = clock.as_jumps()
        if len(odd) == 1:
            steps.append(replace(steps[odd[0]], size=float(beyond[0] * clock.signs[odd[0]]), cause="either"))
        yield _Jump(likelihood - steady, steps)


def _verdict(own: Step, jumps: Sequence[_Jump]) -> list[Step]:
    """The steps that follow from the causes which are not ruled out. ``own`` is the step if it is the PRNR's fault.

    If the PRNR and a clock both remain, the step is ``either``, and the adjustment allows for both.
    """
    probability = softmax([0.0, *(jump.log_odds for jump in jumps)])
    possible = [jump for jump, chance in zip(jumps, probability[1:], strict=True) if chance > _RULED_OUT]
    steps = [step for jump in sorted(possible, key=lambda jump: jump.log_odds) for step in jump.steps]
    if probability[0] <= _RULED_OUT:
        likeliest = max(possible, key=lambda jump: jump.log_odds)
        further = [step for step in likeliest.steps if step.cause == "either"]
        return [*{step.link: step for step in steps if step.cause == "clock"}.values(), *further]
    if abs(own.size) < _LEAST_SIGMAS * own.sigma:
        return []
    if not possible:
        return [own]
    others = {step.link: replace(step, size=0.0, cause="either") for step in steps if step.link != own.link}
    return [replace(own, cause="either"), *others.values()]


@dataclass(frozen=True)
class Judge:
    """Holds a suspected step against all six links.

    Attributes
    ----------
    contrasts, known
        Each link's residual, cut at the steps that are known so far; and those steps.
    lags
        By clock and link, the number of samples by which a jump shows late.
    code_length, fs
        The PRN code's length [s], or None if the PRNR does not wrap; and the sampling rate [Hz].
    """

    contrasts: Sequence[Contrast]
    known: Sequence[Step]
    lags: Integers
    code_length: float | None
    fs: float

    def explain(self, suspect: Suspect) -> list[Step]:
        """The steps, on any links, that explain a suspect; none if it is noise."""
        link = suspect.link
        window = _CLOSER_LOOK * suspect.window
        start, stop = self._locate({link: suspect.place}, window)[link]
        size, variance, _ = self.contrasts[link].best_across(start, stop, window)
        own = Step(link, start, stop, size, "prnr", sigma=float(np.sqrt(variance)))
        clocks = [self._links_of(clock, suspect, window) for clock in (RECEIVER[link], EMITTER[link])]
        return _verdict(own, [jump for clock in clocks for jump in _jumps_of(clock)])

    def _locate(self, places: Mapping[int, int], window: float) -> dict[int, Span]:
        """By link, the span that is sure to hold a step which some links share, from about where it lies on each.

        The links' log-likelihoods are added up, each as a function of the offset from that link's place.
        """
        profiles = []
        for link, place in places.items():
            evidence = self.contrasts[link].evidence(place, window)
            profiles.append((evidence.first - place, evidence.log_likelihood))
        lowest = min(offset for offset, _ in profiles)
        highest = max(offset + profile.size for offset, profile in profiles)
        joint = np.zeros(highest - lowest)
        for offset, profile in profiles:
            first = offset - lowest
            joint[first : first + profile.size] += profile

        likely = lowest + np.flatnonzero(joint >= joint.max() - _SURE)
        margin = int(np.ceil(_TIMING_MARGIN_S * self.fs))
        earliest = likely[0] - margin
        latest = likely[-1] + margin
        return {link: (int(place + earliest), int(place + latest)) for link, place in places.items()}

    def _unexplained(self, link: int, span: Span, window: float) -> tuple[float, float]:
        """The step that a link shows across a span [s], and its variance; zero if its PRNR is known to step there."""
        for step in self.known:
            if step.link == link and not step.is_jump and step.start <= span[1] and span[0] <= step.stop:
                return 0.0, step.sigma**2
        return self.contrasts[link].best_across(*span, window)[:2]

    def _links_of(self, clock: int, suspect: Suspect, window: float) -> _ClockLinks:
        """What a clock's four links show where its jump would explain a suspect, with windows up to ``window``."""
        arm = [suspect.link, int(DISTANT[suspect.link])]
        links = arm + [k for k in np.flatnonzero(JUMP_SIGNS[clock]).tolist() if k not in arm]
        lags = self.lags[clock]
        at_the_clock = suspect.place - lags[suspect.link]
        spans = self._locate({k: at_the_clock + lags[k] for k in links}, window)
        sizes, variances = np.transpose([self._unexplained(k, spans[k], window) for k in links])

        signs = JUMP_SIGNS[clock, links]
        jumps = signs * sizes
        if self.code_length:  # each link shows the jump only modulo the code length
            jumps = jumps[0] + wrap(jumps - jumps[0], self.code_length)
        unequal = min(_UNEQUAL_SHARE * abs(jumps[0]), _MOST_UNEQUAL_S)
        return _ClockLinks(links, [spans[k] for k in links], sizes, signs, jumps, 1 / (variances + unequal**2))
