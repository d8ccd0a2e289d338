"""The solve. A long record is taken in batches, of which each sees all others through the unknowns that they share.

What the other batches say enters as a few rows, from which their own unknowns are eliminated. So the result is that of
one large solve, at a cost that grows only with the record's length. A short record is a single batch.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from fusion.adjustment.model.assumptions.assumption import Assumption
from fusion.adjustment.model.building import Model
from fusion.adjustment.model.layout import Layout
from fusion.adjustment.testing.diagnosis import Diagnosis, Finding
from fusion.adjustment.testing.integers import SbrIntegers, held
from fusion.adjustment.testing.residual_tests import run_tests
from fusion.numerics import Key, Loosened, Row, System


def _unknowns(rows: Sequence[Row]) -> set[Key]:
    return {unknown for row in rows for unknown in row.terms}


@dataclass(frozen=True)
class Solver:
    """A model as the tests have left it.

    Attributes
    ----------
    loosened
        The further sigma of each assumption that has fallen, or that the settings do not make.
    findings
        What the tests have found.
    common
        The priors of the unknowns that the whole record shares.
    batches
        The other rows by batch. In a long record they include the trusted differences of integers.
    earlier
        For each batch, all that the batches before it say.
    """

    model: Model
    loosened: dict[Key, float]
    findings: list[Finding]
    common: list[Row]
    batches: list[list[Row]]
    earlier: list[list[Row]]

    @property
    def layout(self) -> Layout:
        """The record, and how the unknowns lie on it."""
        return self.model.layout

    def singles_out(self, assumption: Assumption) -> bool:
        """Whether the tests have found that this assumption, and no rival of it, is wrong."""
        return any(finding.alone and finding.assumption == assumption for finding in self.findings)

    def last_batch(self) -> System:
        """The last batch with all before it. It holds all that the record says of the common unknowns."""
        return System([*self.common, *self.earlier[-1], *self.batches[-1]])

    def systems(self) -> Iterator[tuple[int, System]]:
        """Each batch's number and its system with all other batches, from the last to the first."""
        shared = _unknowns(self.common)
        first_use: dict[Key, int] = {}
        for number in reversed(range(len(self.batches))):
            first_use |= dict.fromkeys(_unknowns(self.batches[number]), number)
        later: list[Row] = []
        for number in reversed(range(len(self.batches))):
            yield number, System([*self.common, *self.earlier[number], *self.batches[number], *later])
            if number:
                future = System([*self.batches[number], *later])
                kept = {unknown for unknown in future.columns if unknown in shared or first_use[unknown] < number}
                later = future.reduced(self.loosened, kept)


def _trusted_differences(integers: SbrIntegers, batch: Sequence[Row], min_probability: float) -> list[Row]:
    """The rows that hold the trusted differences of one batch's integers."""
    own = _unknowns(batch)
    return [
        held(difference.terms, difference.integer)
        for difference in integers.differences()
        if difference.probability >= min_probability and own.issuperset(difference.terms)
    ]


def apply_tests(model: Model, not_assumed: Loosened, min_probability: float) -> Solver:
    """Go through the batches in order, and give up the assumptions that the data so far contradict.

    Each batch is tested together with the next, so that a gap at its end is seen from both sides. The trusted
    differences of its integers are then held, which ties the batches as closely as the anchors can. ``not_assumed``
    holds the sigmas of the assumptions that are given up from the start.
    """
    tests = model.tests()
    if len(model.batches) == 1:
        diagnosis = run_tests(Diagnosis(System([*model.common, *model.batches[0]]), model, not_assumed), tests)
        return Solver(model, diagnosis.loosened, diagnosis.findings(), model.common, model.batches, [[]])

    repeated_tests = [test for test in tests if not test.first.tested_once]
    shared = _unknowns(model.common)
    last_use = {unknown: number for number, rows in enumerate(model.batches) for unknown in _unknowns(rows)}
    loosened = dict(not_assumed)
    findings: list[Finding] = []
    batches = list(model.batches)
    earlier: list[list[Row]] = [[]]
    for number in range(len(batches) - 1):
        system = System([*model.common, *earlier[number], *batches[number], *batches[number + 1]])
        sees_all = number == len(batches) - 2
        diagnosis = run_tests(Diagnosis(system, model, loosened), tests if sees_all else repeated_tests)
        loosened = diagnosis.loosened
        findings += diagnosis.findings()
        batches[number] = batches[number] + _trusted_differences(diagnosis.integers, batches[number], min_probability)
        past = System([*earlier[number], *batches[number]])
        kept = {unknown for unknown in past.columns if unknown in shared or last_use[unknown] > number}
        earlier.append(past.reduced(loosened, kept))
    return Solver(model, loosened, findings, model.common, batches, earlier)
