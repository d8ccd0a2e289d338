"""Tests on the residuals, which say what assumption the data contradict.

The gain of an assumption is by how much χ² falls when its rows may have any error. The anchors see an error only
modulo a cycle, which hides its size. So the tests run first without them, and then with their best integers.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.special import chdtri

from fusion.adjustment.model.assumptions import MARGIN, SUSPICION, Assumption, of_all_links, of_arms, rate_of
from fusion.adjustment.model.building import FREE_M, UNCALIBRATED_M, UNDETERMINED_M, Model
from fusion.adjustment.testing.integers import Integers
from fusion.numerics import Key, Loosened, Residuals, System
from fusion.support import C_M_PER_S

#: By kind, the least sigma of a row that has become unknown [m, m/s or s]. Input screening passes 0.1 m/s.
_UNKNOWN = {
    **dict.fromkeys(("calibration", "step", "bridge"), UNCALIBRATED_M),
    **dict.fromkeys(("drift", "rate bias"), 0.1),
    "time tag": 1.0,
}
_NO_ANCHORS = dict.fromkeys(of_all_links("anchors"), FREE_M)
#: At most so many assumptions are tried with a new search for the integers in one round.
_SHORTLIST = 16
#: From so many wrong calibrations on, the laboratory's word alone counts for nothing.
_MANY = 3


@dataclass(frozen=True)
class Finding:
    """A row that was loosened, the ``size`` of its error, and whether the data single it out."""

    label: Key
    size: float
    alone: bool


@dataclass(frozen=True)
class _Suspect:
    """An assumption, its largest error, and by how much its gain exceeds its threshold."""

    assumption: Assumption
    size: float
    excess: float


def _suspects(residuals: Residuals, assumptions: Iterable[Assumption]) -> list[_Suspect]:
    """Baarda's linear test of each assumption. Returns those that are suspicious, the worst first."""
    found = []
    for assumption in assumptions:
        gain, errors = residuals.gain(assumption.labels)
        if gain > MARGIN:
            found.append(_Suspect(assumption, float(np.abs(errors).max()), gain - assumption.threshold))
    return sorted(found, key=lambda suspect: -suspect.excess)


def _rivals(suspects: Sequence[_Suspect]) -> list[_Suspect]:
    """The worst suspect, if it is contradicted, and each other one that would explain the data about as well."""
    worst = max(suspects, key=lambda suspect: suspect.excess, default=None)
    if worst is None or worst.excess <= 0:
        return []
    close = [each for each in suspects if each is not worst and each.excess > worst.excess - MARGIN]
    return [worst, *(each for each in close if not set(each.assumption.labels) > set(worst.assumption.labels))]


@dataclass
class Tests:
    """The tests of one system. ``given`` is what had been loosened before, and ``faults`` each hold their rivals."""

    system: System
    model: Model
    given: Loosened
    sigmas: float
    faults: list[list[_Suspect]] = field(default_factory=list)

    def _sigma(self, suspect: _Suspect, alone: bool) -> float:
        """The one rule: a row that is singled out becomes unknown, and each of several rivals gets the size it needs.

        An error that only the anchors show may be any number of cycles. So a calibration always becomes unknown.
        """
        kind = suspect.assumption.kind
        if kind == "path":
            return float(self.model.record.period.mean()) * C_M_PER_S / 2
        return max(suspect.size, _UNKNOWN.get(kind, 0.0) if alone or kind in ("calibration", "time tag") else 0.0)

    def loosened(self, faults: Iterable[Sequence[_Suspect]]) -> dict[Key, float]:
        """The further sigma of each row, given some faults.

        Anchors cannot be counted along rates that err by a good part of a cycle between two of them.
        """
        loosened = dict(self.given)
        for rivals in faults:
            for suspect in rivals:
                for label in suspect.assumption.labels:
                    loosened[label] = max(loosened.get(label, 0.0), self._sigma(suspect, len(rivals) == 1))
                    if label[0] in ("rate bias", "slope") and suspect.size > self.model.countable_rate(label[1]):
                        loosened["anchors", label[1]] = FREE_M
        return loosened

    def _integers(self, *more: Sequence[_Suspect]) -> Integers:
        return Integers(self.system.solve(self.loosened([*self.faults, *more])))

    def _without_anchors(self) -> Residuals:
        return self.system.residuals(self.loosened(self.faults) | _NO_ANCHORS)

    def _add(self, rivals: list[_Suspect]) -> bool:
        """Enter a fault, unless that changes nothing."""
        before, after = self.loosened(self.faults), self.loosened([*self.faults, rivals])
        if is_new := any(sigma > 1.01 * before.get(label, 0.0) for label, sigma in after.items()):
            self.faults.append(rivals)
        return is_new

    def _narrowed(self, rivals: list[_Suspect]) -> list[_Suspect]:
        """The rivals that the anchors leave. All stay if no single one explains as much as they do together."""
        if len(rivals) < 2 or len(rivals) > _SHORTLIST:
            return rivals
        squares = np.array([self._integers([each]).squares for each in rivals])
        rows = len({label for each in rivals for label in each.assumption.labels})
        if squares.min() > self._integers(*([each] for each in rivals)).squares + chdtri(rows, SUSPICION):
            return rivals
        return [each for each, own in zip(rivals, squares, strict=True) if own < squares.min() + MARGIN]

    def _evidence_of_offsets(self, residuals: Residuals) -> float:
        """The log-evidence of an offset on every link, of about the size that the residuals show."""
        labels = of_all_links("calibration")
        size = float(np.sqrt(np.mean(residuals.gain(labels)[1] ** 2)))
        return Integers(self.system.solve(dict.fromkeys(labels, size) | self.loosened(self.faults))).log_evidence

    def _with_anchors(self, assumptions: Sequence[Assumption]) -> list[_Suspect]:
        """The linear test on the best integers gives a shortlist, of which each gets the integers that suit it."""
        now = self._integers()
        residuals = self.system.residuals(self.loosened(self.faults), now.best_rows())
        suspects = _suspects(residuals, assumptions)
        if not suspects:
            return []
        shortlist = {each.assumption: each.size for each in suspects[:_SHORTLIST]}
        # A wrong time tag wraps each link by its own number of cycles, which the linear test may miss.
        shortlist |= {each: 0.0 for each in assumptions if each.kind == "time tag" and now.keys}
        tried = []
        for assumption, size in shortlist.items():
            freed = self._integers([_Suspect(assumption, min(1e3 * size, FREE_M), 0.0)])
            gain = now.squares - freed.squares
            excess = gain - assumption.threshold
            if assumption.kind == "path":  # any floats lie near some integers, so ask which model makes them likelier
                excess = max(excess, 2 * (freed.log_evidence - now.log_evidence))
            if assumption.kind == "time tag" and excess > 0:  # with whole cycles, a tag can mimic several offsets
                rival = self._evidence_of_offsets(residuals)
                excess = excess if 2 * (freed.log_evidence - rival) > MARGIN else -np.inf
            if gain > MARGIN:
                tried.append(_Suspect(assumption, size, excess))
        return tried

    def _against_the_laboratory(self) -> list[_Suspect]:
        """The calibrations that fall as a whole: if they misfit together, or if many have fallen one by one.

        In the second case, one that the data hold to much less than the others' errors is kept. One that nothing
        checks falls with the first.
        """
        loosened, labels = self.loosened(self.faults), of_all_links("calibration")
        standing = [label for label in labels if label not in loosened]
        if not standing:
            return []
        together = Assumption(tuple(standing), float(chdtri(len(standing), rate_of(self.sigmas))))
        residuals = self.system.residuals(loosened, self._integers().best_rows())
        kept: list[Key] = []
        if residuals.gain(together.labels)[0] < together.threshold:
            suspects = [each for rivals in self.faults for each in rivals]
            fallen = {label: each.size for each in suspects for label in each.assumption.labels if label in labels}
            sizes = list(fallen.values())
            hidden = 2 if any(each.assumption.kind == "time tag" for each in suspects) else 0  # behind a free tag
            if not sizes:
                return []
            if len(sizes) + hidden < _MANY:
                unchecked = [label for label in standing if np.isinf(residuals.bias_variance([label], UNCALIBRATED_M))]
                return [_Suspect(Assumption((label,), 0.0), 0.0, 0.0) for label in unchecked]
            check = self._without_anchors()
            resolved = np.median(sizes) ** 2 / self.sigmas**2
            kept = [label for label in standing if check.bias_variance([label], UNDETERMINED_M)[0] < resolved]
        return [_Suspect(Assumption((label,), 0.0), 0.0, 0.0) for label in labels if label not in kept]

    def _withdraw(self) -> None:
        """Give up each fault that the later ones have made needless."""
        for rivals in list(self.faults) if len(self.faults) > 1 else []:
            squares = self._integers().squares
            others = [each for each in self.faults if each is not rivals]
            gain = Integers(self.system.solve(self.loosened(others))).squares - squares
            if rivals[0].excess > 0 and gain < MARGIN:
                self.faults = others

    def run(self, assumptions: Sequence[Assumption]) -> list[Finding]:
        """Test until nothing is contradicted any more. :meth:`loosened` of ``faults`` then gives the model."""
        present = [each for each in assumptions if all(label in self.system.rows for label in each.labels)]
        residuals = self.system.residuals(self.given, self._integers().best_rows())
        if not _suspects(residuals, [*present, Assumption(of_all_links("calibration"), 0.0)]):
            return []
        linear = [each for each in present if each.kind not in ("time tag", "path")]
        for candidates in (linear, [*linear, *of_arms(self.sigmas)]):
            while self._add(self._narrowed(_rivals(_suspects(self._without_anchors(), candidates)))):
                pass
        while self._add(_rivals(self._with_anchors(present))):
            pass
        self._withdraw()
        if self._add(self._against_the_laboratory()):
            self._withdraw()
        return [
            Finding(label, each.size, len(rivals) == 1 and each.excess > 0)
            for rivals in self.faults
            for each in rivals
            for label in each.assumption.labels
        ]
