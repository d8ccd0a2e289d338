"""The cause of a step that a scan has found: a clock's jump, a fault of one PRNR, either of them, or mere wander."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from fusion.integrity.faults.contrast import Contrast
from fusion.integrity.faults.steps import BLURRED_S, JUMP_SIGNS, Step
from fusion.numerics import DISTANT, EMITTER, RECEIVER, Span, wrap
from fusion.support import C_M_PER_S, Floats, Integers, Seconds

# Where a step lies
#: A step is judged with windows up to this many times as long as the first that showed it.
_CLOSER_LOOK = 4
#: A step is sure not to lie where its log-likelihood is this far below the best: odds of about one in a million.
_SURE = 14.0
#: How far the time of a jump may differ between the links that see it, beyond their pseudoranges [s].
_TIMING_MARGIN_S = 0.5
#: A blurred step of fewer sigmas than this is wander. At a given place, noise gives more with a chance of 6e-5.
_SHARP_SIGMAS = 4.0

# Whether a clock made it
#: A jump also moves the time at which a range is read, so the links' steps differ: by 1 m for 10 ms. Only a large
#: step is likely to stand for such a jump less whole code lengths, so they may differ by this share, up to so much [s].
_UNEQUAL_SHARE = 1e-3
_MOST_UNEQUAL_S = 0.5 / C_M_PER_S
#: The chance that the four links of a clock that did jump fail the χ² test for showing one jump.
_FALSE_MISFIT = 1e-5
#: A clock is singled out if the links beside the strongest show its jump at this many sigmas: a chance of 1.3e-3.
_CONFIRMED_SIGMAS = 3.0
#: The two links of an arm mirror each other if their steps are opposite to within this share.
_MIRRORED = 0.1
#: A clock remains possible if the arm's other link steps the opposite way by more than this share.
_PARTLY_MIRRORED = 0.5
#: For a PRNR that does not wrap, this code length [s] is so long that it changes no step.
_ENDLESS_CODE_S = 1e9


@dataclass(frozen=True)
class Suspect:
    """What a scan has found: the link that shows a step best, about at which sample, and with which window."""

    link: int
    place: int
    window: float


@dataclass(frozen=True)
class _Agreement:
    """Some links held against one jump of a clock.

    Attributes
    ----------
    jump
        The weighted mean of the jumps that they show [s].
    consistent
        Whether they all show that jump.
    confirmed
        Whether they are consistent, and the jump stands out even without the link that shows it best.
    """

    jump: float
    consistent: bool
    confirmed: bool


@dataclass(frozen=True)
class _ClockFit:
    """One clock's jump held against its four links.

    Attributes
    ----------
    spans, sizes
        By link: where the jump would lie, and the step that the link shows there [s].
    blind
        The links that have no data to show it.
    agreement
        How well all four links agree on it.
    odd_step
        If only three links confirm the jump: the fourth link's step beyond it.
    """

    spans: dict[int, Span]
    sizes: dict[int, float]
    blind: list[int]
    agreement: _Agreement
    odd_step: Step | None


def _agreement(jumps: Seconds, weights: Floats) -> _Agreement:
    """Test the jumps [s] that a clock's four links show. ``weights`` are inverse variances; 0 leaves a link out."""
    mean = weights @ jumps / max(weights.sum(), 1e-300)
    consistent = weights @ (jumps - mean) ** 2 < chdtri(3, _FALSE_MISFIT)

    others = _without(weights, int(np.argmax(weights * jumps * jumps)))
    stands_out = np.sign(mean) * (others @ jumps) > _CONFIRMED_SIGMAS * np.sqrt(others.sum())
    return _Agreement(float(mean), bool(consistent), bool(consistent and stands_out))


def _without(weights: Floats, index: int) -> Floats:
    """The weights with one of them set to zero."""
    return np.where(np.arange(weights.size) == index, 0.0, weights)


def _confirmed_jumps(fits: Sequence[_ClockFit]) -> list[Step]:
    """The steps of the clocks that four links confirm, or else of those that three do; none if there is no such."""
    confirmed = [fit for fit in fits if fit.agreement.confirmed] or [fit for fit in fits if fit.odd_step]
    jumps = [Step(k, *span, fit.sizes[k], "clock") for fit in confirmed for k, span in fit.spans.items()]
    return jumps + [fit.odd_step for fit in confirmed if fit.odd_step]


def _mirrored_jumps(link: int, span: Span, size: float, fits: Sequence[_ClockFit]) -> list[Step]:
    """The jumps that follow if the arm's other link mirrors a link's step of ``size`` [s]; none if it does not.

    Whatever the clocks do, they step the two links of an arm by opposite amounts. Either clock may have jumped, so
    the blind links of both get a jump of unknown size.
    """
    back = int(DISTANT[link])
    mirror = min(fits, key=lambda fit: abs(fit.sizes[back] + size))
    if abs(mirror.sizes[back] + size) < _MIRRORED * abs(size):
        jumps = {k: Step(k, *fit.spans[k], 0.0, "clock") for fit in fits for k in fit.blind}
        jumps[link] = Step(link, *span, size, "clock")
        jumps[back] = Step(back, *mirror.spans[back], -size, "clock")
        return list(jumps.values())
    return []


def _possible_jumps(link: int, size: float, fits: Sequence[_ClockFit]) -> list[Step]:
    """Where other links may share a link's step of ``size`` [s]; none if they rule out both of its clocks."""
    back = int(DISTANT[link])
    possible = []
    for fit in fits:
        if fit.agreement.consistent:
            possible += [Step(k, *span, 0.0, "either") for k, span in fit.spans.items() if k != link]
        elif fit.sizes[back] * size < -_PARTLY_MIRRORED * size**2:
            possible.append(Step(back, *fit.spans[back], 0.0, "either"))
    return possible


@dataclass(frozen=True)
class Judge:
    """Holds a suspected step against all six links.

    Attributes
    ----------
    contrasts
        Each link's residual, cut at the steps that are known so far.
    lags
        By clock and link, the number of samples by which a jump shows late.
    code_length, fs
        The PRN code's length [s], or None if the PRNR does not wrap; and the sampling rate [Hz].
    """

    contrasts: Sequence[Contrast]
    lags: Integers
    code_length: float | None
    fs: float

    def explain(self, suspect: Suspect) -> list[Step]:
        """The steps, on any links, that explain a suspect; none if it is wander."""
        link = suspect.link
        window = _CLOSER_LOOK * suspect.window
        fits = [self._fit_clock(clock, suspect, window) for clock in (RECEIVER[link], EMITTER[link])]
        if jumps := _confirmed_jumps(fits):
            return jumps

        start, stop = self._locate({link: suspect.place}, window)[link]
        size, variance, _ = self.contrasts[link].best_across(start, stop, window)
        is_blurred = stop - start > BLURRED_S * self.fs
        if is_blurred and size**2 < _SHARP_SIGMAS**2 * variance:
            return []
        if jumps := _mirrored_jumps(link, (start, stop), size, fits):
            return jumps
        if jumps := _possible_jumps(link, size, fits):
            return [Step(link, start, stop, size, "either"), *jumps]
        return [Step(link, start, stop, size, "prnr", sigma=min(np.sqrt(variance), abs(size)))]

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

    def _fit_clock(self, clock: int, suspect: Suspect, window: float) -> _ClockFit:
        """Test whether a jump of one clock explains a suspect, with windows up to ``window``."""
        links: list[int] = np.flatnonzero(JUMP_SIGNS[clock]).tolist()
        signs = JUMP_SIGNS[clock, links]
        lags = self.lags[clock]
        at_the_clock = suspect.place - lags[suspect.link]
        spans = self._locate({k: at_the_clock + lags[k] for k in links}, window)
        shown = {k: self.contrasts[k].best_across(*spans[k], window) for k in links}

        # Each link shows the jump only modulo the code length, so take the value nearest to the suspect's own.
        jumps = signs * np.array([shown[k].value for k in links])
        own = jumps[links.index(suspect.link)]
        jumps = own + wrap(jumps - own, self.code_length or _ENDLESS_CODE_S)
        unequal = min(_UNEQUAL_SHARE * abs(own), _MOST_UNEQUAL_S)
        weights = 1 / (np.array([shown[k].variance for k in links]) + unequal**2)

        agreement = _agreement(jumps, weights)
        odd_step = None
        if not agreement.consistent:
            for index, k in enumerate(links):
                others = _agreement(jumps, _without(weights, index))
                if others.confirmed:
                    beyond_the_jump = float(signs[index] * (jumps[index] - others.jump))
                    odd_step = Step(k, *spans[k], beyond_the_jump, "either")
                    break
        return _ClockFit(
            spans=spans,
            sizes={k: shown[k].value for k in links},
            blind=[k for k in links if np.isinf(shown[k].variance)],
            agreement=agreement,
            odd_step=odd_step,
        )
