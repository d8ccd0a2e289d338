"""A least-squares system together with the faults that have been found in it so far."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from fusion.adjustment.model.assumptions.anchors import AnchorsFollowTheRates
from fusion.adjustment.model.assumptions.assumption import MARGIN, Assumption, Test
from fusion.adjustment.model.building import Model
from fusion.adjustment.model.priors import FREE_M
from fusion.adjustment.testing.integers import SbrIntegers
from fusion.numerics import Key, Loosened, Residuals, System

_NO_ANCHORS: Loosened = {AnchorsFollowTheRates(k): FREE_M for k in range(6)}
#: A fault is new if it widens some row's sigma by more than this factor. That ends the tests.
_WIDER = 1.01


@dataclass(frozen=True)
class Suspect:
    """A ``test`` that may fail, with the largest error among its rows, and by how much its gain exceeds its threshold.

    The *gain* is by how much χ² falls when the rows may have any error.
    """

    test: Test
    size: float = 0.0
    excess: float = 0.0


#: The suspects that explain one fault in the data about equally well, the best first. They stand for that fault.
Rivals = Sequence[Suspect]


@dataclass(frozen=True)
class Finding:
    """An ``assumption`` that has fallen, the ``size`` of its error, and whether the data single it out ``alone``."""

    assumption: Assumption
    size: float
    alone: bool


def find_suspects(residuals: Residuals, tests: Iterable[Test]) -> list[Suspect]:
    """Apply Baarda's linear test. Returns the tests whose gain is suspicious, the worst first."""
    suspects = []
    for test in tests:
        gain, errors = residuals.gain(test.assumptions)
        if gain > MARGIN:
            suspects.append(Suspect(test, float(np.abs(errors).max()), gain - test.threshold))
    return sorted(suspects, key=lambda suspect: -suspect.excess)


def rivals(suspects: Sequence[Suspect]) -> Rivals:
    """The worst suspect if it fails its test, and each other one that would explain the data about as well.

    A test that merely adds further assumptions to those of the worst is no rival.
    """
    worst = max(suspects, key=lambda suspect: suspect.excess, default=None)
    if worst is None or worst.excess <= 0:
        return []
    close = [each for each in suspects if each is not worst and each.excess > worst.excess - MARGIN]
    return [worst, *(each for each in close if not set(each.test.assumptions) > set(worst.test.assumptions))]


@dataclass(frozen=True)
class Diagnosis:
    """A ``system`` of the ``model``'s rows, with what had been loosened ``before`` and the ``faults`` found since."""

    system: System
    model: Model
    before: Loosened
    faults: tuple[Rivals, ...] = ()

    def with_faults(self, *faults: Rivals) -> Self:
        """This diagnosis with further faults."""
        return replace(self, faults=(*self.faults, *faults))

    def without_fault(self, fault: Rivals) -> Self:
        """This diagnosis without one of its faults."""
        return replace(self, faults=tuple(each for each in self.faults if each is not fault))

    @cached_property
    def loosened(self) -> dict[Key, float]:
        """The further sigma that the faults give the rows, by their labels."""
        loosened = dict(self.before)
        for fault in self.faults:
            for suspect in fault:
                for assumption in suspect.test.assumptions:
                    sigmas = assumption.once_fallen(suspect.size, len(fault) == 1, self.model.layout)
                    loosened |= {label: max(sigma, loosened.get(label, 0.0)) for label, sigma in sigmas.items()}
        return loosened

    def is_changed_by(self, fault: Rivals) -> bool:
        """Whether a further fault would loosen any row beyond what it already is."""
        after = self.with_faults(fault).loosened
        return any(sigma > _WIDER * self.loosened.get(label, 0.0) for label, sigma in after.items())

    @cached_property
    def integers(self) -> SbrIntegers:
        """The SBR integers that suit these faults."""
        return SbrIntegers(self.system.solve(self.loosened))

    def residuals_without_anchors(self) -> Residuals:
        """What the solution leaves if the anchors are ignored."""
        return self.system.residuals({**self.loosened, **_NO_ANCHORS})

    def residuals_with_anchors(self) -> Residuals:
        """What the solution leaves with the best integers held."""
        return self.system.residuals(self.loosened, self.integers.best_rows())

    def findings(self) -> list[Finding]:
        """One for each assumption in each fault."""
        return [
            Finding(assumption, suspect.size, len(fault) == 1 and suspect.excess > 0)
            for fault in self.faults
            for suspect in fault
            for assumption in suspect.test.assumptions
        ]
