"""The solve. A long record is taken in batches, of which each sees all others through the unknowns that they share.

What the other batches say enters as a few rows, from which their own unknowns are eliminated. So the result is that of
one large solve, at a cost that grows only with the record's length. A short record is a single batch.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from fusion.adjustment.model.assumptions.assumption import Assumption, Fault
from fusion.adjustment.model.building import Model
from fusion.adjustment.model.inputs import Input
from fusion.adjustment.model.layout import Layout
from fusion.adjustment.model.unknowns import SbrInteger
from fusion.adjustment.testing.diagnosis import Finding, diagnose
from fusion.adjustment.testing.explanations import widest
from fusion.adjustment.testing.integers import Candidate, SbrIntegers, held
from fusion.adjustment.testing.noise_averaging import with_all_models
from fusion.numerics import Key, Loosened, Row, System
from fusion.support import Floats


def _unknowns(rows: Sequence[Row]) -> set[Key]:
    return {unknown for row in rows for unknown in row.terms}


def _suspects(finding: Finding) -> list[Assumption]:
    """The assumptions of all its possible causes."""
    return [assumption for cause in finding for assumption in cause.fault.assumptions]


@dataclass(frozen=True)
class Solver:
    """A model as the tests have left it.

    Attributes
    ----------
    loosened
        The further sigmas that cover the probable faults, the slow noise, and what the settings do not assume.
    findings, misfits
        What is wrong with the data; and the inputs that no explanation fits, each with its excess of scatter.
    noise_probability
        By link, the probability of each model of slow noise.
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
    misfits: dict[Input, float]
    noise_probability: Floats
    common: list[Row]
    batches: list[list[Row]]
    earlier: list[list[Row]]

    @property
    def layout(self) -> Layout:
        """The record, and how the unknowns lie on it."""
        return self.model.layout

    @property
    def fallen(self) -> set[Assumption]:
        """The assumptions that are named as the cause of a finding, or as one of its possible causes."""
        return {each for finding in self.findings for each in _suspects(finding)}

    def singles_out(self, assumption: Assumption) -> bool:
        """Whether the data show that this assumption, and no rival of it, is wrong."""
        return any(len(finding) == 1 and assumption in finding[0].fault.assumptions for finding in self.findings)

    def candidates(self, integers: SbrIntegers) -> dict[SbrInteger, Candidate]:
        """Each integer of a solution with these sigmas, with its probability averaged over the models of noise."""
        return {
            unknown: with_all_models(own, integers.fit, self.model.slow_noise, self.noise_probability, self.loosened)
            for unknown, own in integers.singles().items()
        }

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


def _present(faults: Sequence[Fault], system: System) -> list[Fault]:
    """The faults whose rows a system holds."""
    return [fault for fault in faults if all(assumption in system.rows for assumption in fault.assumptions)]


def _last_uses(model: Model) -> dict[Key, int]:
    """For each unknown, the last batch that needs it.

    The common unknowns are needed to the end. So is each link's last SBR integer, which ties them to the anchors.
    """
    last_use = {unknown: number for number, rows in enumerate(model.batches) for unknown in _unknowns(rows)}
    last_integers = {each.link: each for each in sorted(each for each in last_use if isinstance(each, SbrInteger))}
    return last_use | dict.fromkeys([*_unknowns(model.common), *last_integers.values()], len(model.batches))


def apply_tests(model: Model, not_assumed: Loosened, min_probability: float) -> Solver:
    """Go through the batches in order, and weigh the explanations of the data so far.

    Each batch is weighed together with the next, so that a gap at its end is seen from both sides. Its own faults are
    then settled, and the trusted differences of its integers are held, which ties the batches as closely as the anchors
    can. What is assumed of the whole record is weighed anew each time. ``not_assumed`` holds the sigmas of the
    assumptions that are given up from the start.
    """
    faults = model.faults()
    of_cells = model.slow_noise.models.pool(model.slow_noise.log_likelihood)
    settled = {**not_assumed, **model.slow_noise.sigmas(of_cells.probability)}
    last_use = _last_uses(model)
    batches = list(model.batches)
    earlier: list[list[Row]] = [[]]
    findings: list[Finding] = []
    misfits: dict[Input, float] = {}
    start: Sequence[Fault] = ()
    for number in range(max(len(batches) - 1, 1)):
        system = System([*model.common, *earlier[number], *itertools.chain(*batches[number : number + 2])])
        diagnosis = diagnose(system, model, settled, _present(faults, system), start)
        start = diagnosis.faults
        misfits |= diagnosis.misfits
        if number + 1 == len(batches):
            break
        own = {row.label for row in batches[number]}
        settled = widest(settled, {label: sigma for label, sigma in diagnosis.own_sigmas.items() if label in own})
        if number + 2 < len(batches):
            findings += [each for each in diagnosis.findings if own.intersection(_suspects(each))]
        differences = _trusted_differences(diagnosis.averaged.integers, batches[number], min_probability)
        batches[number] = batches[number] + differences
        past = System([*earlier[number], *batches[number]])
        kept = {unknown for unknown in past.columns if last_use[unknown] > number}
        earlier.append(past.reduced(settled, kept))
    last = diagnosis.averaged
    findings += diagnosis.findings
    return Solver(model, last.loosened, findings, misfits, last.probability, model.common, batches, earlier)
