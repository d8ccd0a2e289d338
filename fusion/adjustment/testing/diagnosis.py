"""From the explanations that were weighed to one set of sigmas that covers their mixture, and to the findings."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from fusion.adjustment.model.assumptions.assumption import NEGLIGIBLE, Fault
from fusion.adjustment.model.building import Model
from fusion.adjustment.model.inputs import Input
from fusion.adjustment.testing.explanations import Errors, Explanation, log_prior, widest
from fusion.adjustment.testing.noise_averaging import Averaged, average_over_noise
from fusion.adjustment.testing.search import Search, log_odds_to_count
from fusion.numerics import Key, Loosened, System

#: The user is told of a rival that has at least this share of the probability of the likeliest cause.
_WORTH_TELLING = 0.05
#: The chance that an input which is as modelled is said to fit no explanation. It is so small because the noise
#: levels are only known to some tens of per cent, which fattens the tails of χ².
_FALSE_MISFIT = 1e-9


@dataclass(frozen=True)
class Cause:
    """A ``fault`` with its ``errors`` and its ``probability``."""

    fault: Fault
    errors: Errors
    probability: float


#: One thing that is wrong with the data: its most probable cause, and then those that the data cannot tell from it.
Finding = tuple[Cause, ...]


@dataclass(frozen=True)
class Diagnosis:
    """What one system's data say.

    Attributes
    ----------
    faults, findings
        Those of the most probable explanation, and each of them with its rivals.
    misfits
        The inputs that no explanation fits, each with the factor by which it scatters more than it should.
    own_sigmas
        The further sigmas that cover the mixture of the explanations, and the misfits.
    averaged
        The solution with those sigmas, averaged over the models of slow noise.
    """

    faults: tuple[Fault, ...]
    findings: list[Finding]
    misfits: dict[Input, float]
    own_sigmas: dict[Key, float]
    averaged: Averaged


def _probabilities(explanations: Sequence[Explanation], log_odds_to_count: float) -> list[float]:
    """The probability of each explanation.

    Each keeps only what it has beyond certain odds against the best explanation that makes do with a part of its
    faults. That is Occam's window (Madigan and Raftery 1994), with an edge that is continuous.
    """
    if len(explanations) == 1:
        return [1.0]
    log_probability = np.array([explanation.log_probability for explanation in explanations])
    probability = np.exp(log_probability - log_probability.max())
    sets = [set(explanation.faults) for explanation in explanations]
    simpler = np.array([probability[[other < own for other in sets]].max(initial=0.0) for own in sets])
    kept = np.maximum(probability - np.exp(log_odds_to_count) * simpler, 0.0)
    return list(kept / kept.sum())


def _covering_sigmas(weighted: Sequence[tuple[Explanation, float]]) -> dict[Key, float]:
    """For each row, the root of its further variance averaged over the explanations: ``σ² = Σ p σ_p²``.

    For rivals, the solution with these sigmas has the mean and the variance of their mixture. Each row's probability
    is first lowered by what is negligible, so that a far-fetched explanation with a huge error costs nothing.
    """
    probability: dict[Key, float] = {}
    variance: dict[Key, float] = {}
    for explanation, own in weighted:
        for label, sigma in explanation.own_sigmas.items():
            probability[label] = probability.get(label, 0.0) + own
            variance[label] = variance.get(label, 0.0) + own * sigma**2
    likely = (label for label in probability if probability[label] > NEGLIGIBLE)
    return {label: float(np.sqrt(variance[label] * (1 - NEGLIGIBLE / probability[label]))) for label in likely}


def _finding(fault: Fault, best: Explanation, weighted: Sequence[tuple[Explanation, float]]) -> Finding:
    """A fault of the ``best`` explanation, and the faults that take its place in others."""
    first = Cause(fault, best.errors[fault], sum(own for each, own in weighted if fault in each.faults))
    rivals: dict[Fault, Cause] = {}
    for explanation, own in sorted(weighted, key=lambda pair: -pair[1]):
        fallen = {assumption for each in explanation.faults for assumption in each.assumptions}
        if fallen.issuperset(fault.assumptions):
            continue
        for other in explanation.faults:
            if other not in best.faults:
                so_far = rivals.get(other, Cause(other, explanation.errors[other], 0.0))
                rivals[other] = Cause(other, so_far.errors, so_far.probability + own)
    return first, *(rival for rival in rivals.values() if rival.probability > _WORTH_TELLING * first.probability)


def _discredited(best: Explanation, weighted: Sequence[tuple[Explanation, float]]) -> list[Cause]:
    """The further faults that the ``best`` explanation makes likelier than not, and that the data do not rule out."""
    causes = []
    for fault, errors in {fault: each.errors[fault] for each, _ in weighted for fault in each.faults}.items():
        probability = sum(own for each, own in weighted if {fault, *best.faults} <= set(each.faults))
        is_expected = fault not in best.faults and log_prior([*best.faults, fault]) > log_prior(best.faults)
        if is_expected and probability > _WORTH_TELLING:
            causes.append(Cause(fault, errors, probability))
    return causes


def _worst_misfit(system: System, averaged: Averaged) -> tuple[Input, float, float] | None:
    """The input that a solution fits worst, if chance cannot explain that: with its factor, and its further sigma."""
    residuals = system.residuals(averaged.loosened, averaged.integers.best_rows())
    gains = {label: residuals.gain([label]) for label in system.rows if isinstance(label, Input)}
    excess = {
        label: gain.squares - chdtri(gain.freedom, _FALSE_MISFIT) for label, gain in gains.items() if gain.freedom
    }
    worst = max(excess, key=excess.__getitem__, default=None)
    if worst is None or excess[worst] <= 0:
        return None
    squares, freedom, errors = gains[worst]
    return worst, float(np.sqrt(squares / freedom)), float(np.sqrt(errors @ errors / freedom))


def diagnose(
    system: System, model: Model, before: Loosened, faults: Sequence[Fault], start: Iterable[Fault]
) -> Diagnosis:
    """Weigh the explanations of a system by some ``faults``, beginning with those of ``start``, and test the result.

    ``before`` holds the further sigmas that the rows have anyway, with those of the slow noise as the cells show it.
    The best of a bad set of explanations proves nothing. So if an input still misfits, it is loosened until it fits,
    and the explanations are weighed again.
    """
    misfits: dict[Input, float] = {}
    of_misfits: dict[Key, float] = {}
    while True:
        search = Search(system, model, widest(before, of_misfits), faults)
        best = search.run(start)
        explanations = list(search.weighed.values())
        probabilities = _probabilities(explanations, log_odds_to_count(model))
        weighted = [(each, own) for each, own in zip(explanations, probabilities, strict=True) if own > 0]
        sigmas = widest(_covering_sigmas(weighted), of_misfits)
        averaged = average_over_noise(system, model.slow_noise, widest(before, sigmas))
        misfit = _worst_misfit(system, averaged)
        if misfit is None or misfit[0] in misfits:
            break
        label, misfits[label], of_misfits[label] = misfit
    findings = [_finding(fault, best, weighted) for fault in best.faults]
    findings += [(cause,) for cause in _discredited(best, weighted)]
    return Diagnosis(best.faults, findings, misfits, sigmas, averaged)
