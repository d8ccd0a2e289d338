"""The order of the tests on the residuals, which say what assumptions the data contradict.

The anchors see an error only modulo a cycle, which hides its size. So the tests run first without the anchors, and then
with the integers that suit each hypothesis. Each round gives up the assumption that fails worst, with its rivals.
"""

import functools
from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import chdtri

from fusion.adjustment.model.assumptions.assumption import MARGIN, SUSPICION, Evidence, Test
from fusion.adjustment.model.priors import FREE_M
from fusion.adjustment.testing import laboratory
from fusion.adjustment.testing.diagnosis import Diagnosis, Rivals, Suspect, find_suspects, rivals

#: At most so many suspects get a search of their own for the integers in one round, which bounds the cost.
_SHORTLIST = 16
#: A suspect's rows are set free by a sigma of this many times the error that the linear test gives them.
_SET_FREE = 1e3


def _narrowed_by_anchors(diagnosis: Diagnosis, fault: Rivals) -> Rivals:
    """Those of a fault's rivals that also suit the anchors. All stay if none explains as much as they do together."""
    if not 2 <= len(fault) <= _SHORTLIST:
        return fault
    squares = np.array([diagnosis.with_faults([suspect]).integers.squares for suspect in fault])
    together = diagnosis.with_faults(*([suspect] for suspect in fault)).integers.squares
    freedom = len({assumption for suspect in fault for assumption in suspect.test.assumptions})
    if squares.min() > together + chdtri(freedom, SUSPICION):
        return fault
    return [suspect for suspect, own in zip(fault, squares, strict=True) if own < squares.min() + MARGIN]


def _worst_without_anchors(diagnosis: Diagnosis, tests: Sequence[Test]) -> Rivals:
    """The worst fault that the PRNR, TDIR, the bridges and the closure show."""
    return _narrowed_by_anchors(diagnosis, rivals(find_suspects(diagnosis.residuals_without_anchors(), tests)))


def _worst_with_anchors(diagnosis: Diagnosis, tests: Sequence[Test]) -> Rivals:
    """The worst fault that the anchors show.

    The linear test on the best integers gives a shortlist. Each suspect on it is then set free, and gets the integers
    that suit it.
    """
    kept = diagnosis.integers
    residuals = diagnosis.residuals_with_anchors()
    suspects = find_suspects(residuals, tests)
    if not suspects:
        return []
    sizes = {suspect.test: suspect.size for suspect in suspects[:_SHORTLIST]}
    if kept.unknowns:
        sizes |= {test: 0.0 for test in tests if test.first.hides_in_cycles}
    of_offsets = functools.partial(laboratory.evidence_of_offsets, diagnosis, residuals)
    tried = []
    for test, size in sizes.items():
        freed = diagnosis.with_faults([Suspect(test, min(_SET_FREE * size, FREE_M))]).integers
        gain = kept.squares - freed.squares
        if gain > MARGIN:
            evidence = Evidence(kept.log_evidence, freed.log_evidence, of_offsets)
            tried.append(Suspect(test, size, test.first.excess_with_integers(gain - test.threshold, evidence)))
    return rivals(tried)


def _until_none_fails(
    diagnosis: Diagnosis, worst: Callable[[Diagnosis, Sequence[Test]], Rivals], tests: Sequence[Test]
) -> Diagnosis:
    """Enter the ``worst`` fault again and again, for as long as that changes anything."""
    while diagnosis.is_changed_by(fault := worst(diagnosis, tests)):
        diagnosis = diagnosis.with_faults(fault)
    return diagnosis


def _without_needless_faults(diagnosis: Diagnosis) -> Diagnosis:
    """Restore each assumption whose misfit is explained by those that fell after it."""
    if len(diagnosis.faults) < 2:
        return diagnosis
    for fault in diagnosis.faults:
        restored = diagnosis.without_fault(fault)
        if fault[0].excess > 0 and restored.integers.squares - diagnosis.integers.squares < MARGIN:
            diagnosis = restored
    return diagnosis


def run_tests(diagnosis: Diagnosis, tests: Sequence[Test]) -> Diagnosis:
    """Add faults to a diagnosis until the data contradict nothing more. Tests of rows that it lacks are passed over."""
    present = [test for test in tests if all(assumption in diagnosis.system.rows for assumption in test.assumptions)]
    if not find_suspects(diagnosis.residuals_with_anchors(), [*present, laboratory.ALL_CALIBRATIONS]):
        return diagnosis
    linear = [test for test in present if not test.first.needs_integers]
    of_arms = laboratory.tests_of_arms(diagnosis.model.false_alarms.sigmas)
    diagnosis = _until_none_fails(diagnosis, _worst_without_anchors, linear)
    diagnosis = _until_none_fails(diagnosis, _worst_without_anchors, linear + of_arms)
    diagnosis = _until_none_fails(diagnosis, _worst_with_anchors, present)
    diagnosis = _without_needless_faults(diagnosis)
    if diagnosis.is_changed_by(fault := laboratory.calibrations_that_fall_together(diagnosis)):
        diagnosis = _without_needless_faults(diagnosis.with_faults(fault))
    return diagnosis
