"""How large an error of a PRNR's offset could be without the tests noticing it."""

import numpy as np
from scipy.special import chdtri, chndtrinc

from fusion.adjustment.model.assumptions.assumption import NEGLIGIBLE
from fusion.adjustment.model.assumptions.offsets import CALIBRATIONS, NoStep
from fusion.adjustment.model.priors import UNDETERMINED_M
from fusion.adjustment.testing.solver import Solver
from fusion.numerics import System
from fusion.support import Floats


def _noncentrality(freedom: int, false_alarm_rate: float) -> float:
    """The square of the error, in sigmas, that a χ² test misses only at the rate ``NEGLIGIBLE``."""
    return float(chndtrinc(chdtri(freedom, false_alarm_rate), freedom, NEGLIGIBLE))


def detectable_calibration_errors(solver: Solver, system: System) -> Floats:
    """By link, Baarda's minimal detectable bias of the calibration [m]: ``√(noncentrality × variance)``.

    Each is taken with whatever errors on the other links would hide it best. The integers are left free, since the
    anchors are blind to whole cycles.
    """
    # The answer does not depend on the calibrations' own sigmas, but would be lost in the rounding of large ones.
    as_stated = {label: sigma for label, sigma in solver.loosened.items() if label not in CALIBRATIONS}
    variance = system.residuals(as_stated).bias_variance(CALIBRATIONS, UNDETERMINED_M)
    return np.sqrt(_noncentrality(6, solver.model.false_alarms.of_a_link) * variance)


def detectable_steps(solver: Solver, system: System) -> Floats:
    """By link, the largest minimal detectable step of the offset in the gaps of one system [m]; zero without a gap."""
    possible = (NoStep(link.k, n) for link in solver.layout.links for n in range(1, link.interval_count))
    assumed = [step for step in possible if step in system.rows]
    found = np.zeros(6)
    if not assumed:
        return found
    noncentrality = _noncentrality(1, solver.model.false_alarms.of_a_moment)
    residuals = system.residuals(solver.loosened)
    for step in assumed:
        variance = residuals.bias_variance([step], UNDETERMINED_M)[0]
        found[step.link] = max(found[step.link], np.sqrt(noncentrality * variance))
    return found
