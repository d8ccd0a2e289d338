"""The search for the probable explanations. Baarda's linear test proposes faults, and the evidence decides."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from fusion.adjustment.model.assumptions.assumption import Assumption, Fault
from fusion.adjustment.model.building import Model
from fusion.adjustment.testing.explanations import Explanation, log_prior
from fusion.numerics import Loosened, Residuals, System, log_bayes_factor, log_prior_odds

#: At most so many proposals are weighed for one explanation, which bounds the cost.
_SHORTLIST = 16

#: Some faults that are added to an explanation at once.
_Proposal = tuple[Fault, ...]


def log_odds_to_count(model: Model) -> float:
    """The log-odds against the same explanation without it, from which a fault counts.

    They lie half-way between a link's prior and even odds: 1 to 21, or 3 sigma, for a threshold of 4 sigma. So an
    assumption is taken on trust until the data, or the fall of others like it, speak against it.
    """
    return log_prior_odds(model.false_alarms.of_a_link, 1) / 2


class Search:
    """The explanations of one ``system`` that have been weighed so far, out of some possible ``faults``."""

    def __init__(self, system: System, model: Model, before: Loosened, faults: Sequence[Fault]) -> None:
        self._nothing = Explanation(system, model, before, ())
        self._faults = faults
        self._order = {fault: number for number, fault in enumerate(faults)}
        self._counts = log_odds_to_count(model)
        self._extended: set[tuple[Fault, ...]] = set()
        self.weighed: dict[tuple[Fault, ...], Explanation] = {}

    def run(self, start: Iterable[Fault]) -> Explanation:
        """Climb from the faults ``start`` to the most probable explanation, and weigh its neighbours on the way.

        Faults are added for as long as that gains anything. Then each is taken out in turn, and others are tried in
        its place. The search ends when that finds nothing better.
        """
        best = self._weigh(fault for fault in start if fault in self._order)
        while True:
            self._extend(best)
            if self._best() is best:
                for fault in best.faults:
                    self._extend(self._weigh(other for other in best.faults if other != fault))
            if self._best() is best:
                return best
            best = self._best()

    def _best(self) -> Explanation:
        if len(self.weighed) == 1:  # no evidence is needed
            return next(iter(self.weighed.values()))
        return max(self.weighed.values(), key=lambda explanation: explanation.log_probability)

    def _weigh(self, faults: Iterable[Fault]) -> Explanation:
        """The explanation by some faults, which is entered among those that are weighed."""
        in_order = tuple(sorted(faults, key=self._order.__getitem__))
        return self.weighed.setdefault(in_order, replace(self._nothing, faults=in_order))

    def _extend(self, explanation: Explanation) -> None:
        """Weigh an explanation with each proposal that may improve it."""
        if explanation.faults not in self._extended:
            self._extended.add(explanation.faults)
            for proposal in self._proposals(explanation):
                self._weigh(explanation.faults + proposal)

    def _possible(self, explanation: Explanation) -> list[_Proposal]:
        """Each fault of assumptions that still stand, and the sets of them that are tried together."""
        fallen = {assumption for fault in explanation.faults for assumption in fault.assumptions}
        standing = [fault for fault in self._faults if fallen.isdisjoint(fault.assumptions)]
        by_kind: dict[type[Assumption], list[Fault]] = {}
        for fault in standing:
            by_kind.setdefault(type(fault.first), []).append(fault)
        sets = [tuple(each) for kind, own in by_kind.items() for each in kind.tried_together(own) if len(each) > 1]
        return [(fault,) for fault in standing] + sets

    def _linear_odds(self, explanation: Explanation, residuals: Residuals) -> dict[_Proposal, float]:
        """The proposals that count by the linear test, with their log-odds, from the likeliest on."""
        prior = log_prior(explanation.faults)
        odds = {}
        for proposal in self._possible(explanation):
            gain = residuals.gain([assumption for fault in proposal for assumption in fault.assumptions])
            evidence = float(log_bayes_factor(gain.squares, max(gain.freedom, 1)))
            odds[proposal] = evidence + log_prior(explanation.faults + proposal) - prior
        counting = [proposal for proposal in odds if odds[proposal] > self._counts]
        return {proposal: odds[proposal] for proposal in sorted(counting, key=lambda proposal: -odds[proposal])}

    def _within_reach(self, explanation: Explanation, odds: dict[_Proposal, float], margin: float) -> list[_Proposal]:
        """The proposals whose linear log-``odds`` come within a negative ``margin`` of what a better one has reached.

        The linear test allows a fault any size, so it overrates one whose size is bounded. Each is therefore weighed
        before it may rule out the next.
        """
        reached = -float("inf")
        kept = []
        for proposal in list(odds)[:_SHORTLIST]:
            if odds[proposal] > reached + margin:
                kept.append(proposal)
                gained = self._weigh(explanation.faults + proposal).log_probability - explanation.log_probability
                reached = max(reached, min(gained, odds[proposal]))
        return kept

    def _proposals(self, explanation: Explanation) -> list[_Proposal]:
        """What is worth weighing as an addition to an explanation.

        The anchors see an error only modulo a cycle, so they are consulted only if the other data demand no fault.
        Where those do, the anchors can still decide between its causes, but not against odds that a further fault
        would not cost.
        """
        with_anchors = self._linear_odds(explanation, explanation.residuals_with_anchors())
        if not with_anchors:
            return []
        without_anchors = self._linear_odds(explanation, explanation.residuals_without_anchors())
        best = max(without_anchors.values(), default=0.0)
        further_fault = min(fault.log_odds for fault in self._faults)
        if best > -further_fault:
            return self._within_reach(explanation, without_anchors, further_fault)
        hidden = [each for each in self._possible(explanation) if each[0].first.hides_in_cycles]
        return list(dict.fromkeys([*without_anchors, *with_anchors]))[:_SHORTLIST] + hidden
