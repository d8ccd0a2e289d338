"""Tests of several calibrations together. One laboratory has made all six, so their errors are not independent."""

import numpy as np

from fusion.adjustment.model.assumptions.assumption import Test
from fusion.adjustment.model.assumptions.offsets import CALIBRATIONS, CalibrationHolds
from fusion.adjustment.model.priors import UNCALIBRATED_M, UNDETERMINED_M
from fusion.adjustment.testing.diagnosis import Diagnosis, Rivals, Suspect
from fusion.adjustment.testing.integers import SbrIntegers
from fusion.numerics import DISTANT, Key, Residuals

#: From so many wrong calibrations on, which is half of them, the laboratory's word alone counts for nothing.
_MANY = 3
#: The six calibrations together. Its threshold is zero, since it only serves to raise suspicion.
ALL_CALIBRATIONS = Test(CALIBRATIONS, 0.0)


def tests_of_arms(sigmas: float) -> list[Test]:
    """The two calibrations of each arm together, each at so many ``sigmas``.

    The closure resists an error of either link alone, and so hides an error that the two share.
    """
    return [Test((CalibrationHolds(k), CalibrationHolds(int(DISTANT[k]))), 2 * sigmas**2) for k in range(3)]


def evidence_of_offsets(diagnosis: Diagnosis, residuals: Residuals) -> float:
    """The log-evidence of a wrong calibration on every link, of about the size that the ``residuals`` show."""
    _, errors = residuals.gain(CALIBRATIONS)
    size = float(np.sqrt(np.mean(errors**2)))
    loosened: dict[Key, float] = dict.fromkeys(CALIBRATIONS, size)
    return SbrIntegers(diagnosis.system.solve(loosened | diagnosis.loosened)).log_evidence


def _as_fault(calibrations: list[CalibrationHolds]) -> Rivals:
    """Calibrations that fall for the company they keep, and not by a test of their own."""
    return [Suspect(Test((calibration,), 0.0)) for calibration in calibrations]


def calibrations_that_fall_together(diagnosis: Diagnosis) -> Rivals:
    """The calibrations that fall because others have, once every single test is done.

    1. If those that still stand misfit together, all six fall.
    2. If a few have fallen, so does that of every link that no measurement checks.
    3. If many have fallen, so do the others, unless the data check them to much less than the fallen ones' errors.
    """
    rates = diagnosis.model.false_alarms
    standing = tuple(calibration for calibration in CALIBRATIONS if calibration not in diagnosis.loosened)
    if not standing:
        return []
    residuals = diagnosis.residuals_with_anchors()
    gain, _ = residuals.gain(standing)
    if gain >= Test.at_rate(standing, rates.of_a_link).threshold:
        return _as_fault(list(CALIBRATIONS))

    findings = diagnosis.findings()
    errors = {each.assumption: each.size for each in findings if each.assumption in CALIBRATIONS}
    if not errors:
        return []
    if len(errors) + max(each.assumption.hides_calibrations for each in findings) < _MANY:
        return _as_fault([each for each in standing if np.isinf(residuals.bias_variance([each], UNCALIBRATED_M))])

    checks = diagnosis.residuals_without_anchors()
    needed_variance = np.median(list(errors.values())) ** 2 / rates.sigmas**2
    checked = [each for each in standing if checks.bias_variance([each], UNDETERMINED_M)[0] < needed_variance]
    return _as_fault([calibration for calibration in CALIBRATIONS if calibration not in checked])
