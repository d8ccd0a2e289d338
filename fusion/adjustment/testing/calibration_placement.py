"""Where the calibration holds on a link whose offset steps or drifts, if it holds anywhere."""

from dataclasses import dataclass, replace

import numpy as np

from fusion.adjustment.model.assumptions.assumption import MARGIN
from fusion.adjustment.model.assumptions.offsets import CalibrationHolds, DriftAsStated, NoStep
from fusion.adjustment.model.layout import LinkLayout
from fusion.adjustment.model.priors import UNCALIBRATED_M
from fusion.adjustment.model.unknowns import Drift, Offset, Stepped
from fusion.adjustment.testing.diagnosis import Finding
from fusion.adjustment.testing.integers import SbrIntegers
from fusion.adjustment.testing.solver import Solver
from fusion.numerics import Row

#: Besides the interval of the calibration's epoch, so many of the longest are tried, which bounds the cost.
_MOST_INTERVALS = 8
#: The sigma that sets a calibration free, for the comparison with every place for it [m].
_SET_FREE_M = 1e3 * UNCALIBRATED_M

#: For each sum of steps, its estimate and its sigma [m].
_Steps = dict[Stepped, tuple[float, float]]


@dataclass(frozen=True)
class _Place:
    """Where a calibration may hold: an ``interval``, by when the offset has ``stepped`` with ``sigma`` [m].

    A drift counts from its ``sample``.
    """

    interval: int
    stepped: float
    sigma: float
    sample: float

    def row(self, link: LinkLayout, sigma: float) -> Row:
        """The calibration's row in this place, with a further ``sigma`` [m]."""
        return CalibrationHolds(link.k).row(link, self.sample, self.stepped, sigma)


def _estimate_steps(solver: Solver) -> _Steps:
    """Every link's steps, as the solution has them."""
    found: _Steps = {}
    for _, system in solver.systems():
        unknowns = [unknown for unknown in system.columns if isinstance(unknown, Stepped)]
        values, variances = system.solve(solver.loosened).of([{unknown: 1.0} for unknown in unknowns])
        found |= zip(unknowns, zip(values, np.sqrt(variances), strict=True), strict=True)
    return found


def _stepping_intervals(solver: Solver, link: LinkLayout) -> list[int]:
    """The intervals that begin with a step which was seen, or which the tests have singled out."""
    return [
        interval
        for interval, step in enumerate(link.possible_steps, 1)
        if step.seen or solver.singles_out(NoStep(link.k, interval))
    ]


def _places(solver: Solver, link: LinkLayout, steps: _Steps) -> list[_Place]:
    """The places in the order of preference: the epoch's interval, the longest others, and the middle of a drift."""
    record = solver.layout.record
    intervals = [0, *_stepping_intervals(solver, link)]
    starts = [record.span[0], *(link.interval_start[interval - 1] for interval in intervals[1:])]
    of_epoch = max(int(np.searchsorted(starts, link.epoch, side="right")) - 1, 0)
    longest = np.argsort(-np.diff([*starts, record.span[1]]))[:_MOST_INTERVALS].tolist()
    places = []
    for number in dict.fromkeys([of_epoch, *longest]):
        interval = intervals[number]
        stepped, sigma = steps[Stepped(link.k, interval)] if interval else (0.0, 0.0)
        places.append(_Place(interval, stepped, sigma, link.epoch))
    if DriftAsStated(link.k) in solver.loosened and not record.errors.drift_sigma[link.k]:
        places.append(_Place(0, 0.0, 0.0, sum(record.span) / 2))
    return places


def _with_row(solver: Solver, row: Row) -> Solver:
    """The solver with ``row`` in the place of the common row that bears its label."""
    return replace(solver, common=[row if each.label == row.label else each for each in solver.common])


def _place(solver: Solver, link: LinkLayout, places: list[_Place]) -> tuple[Solver, int]:
    """Put one link's calibration where it fits, or give it up. Returns the solver, and the calibrated interval.

    It stays in the first place that the data do not rule out. Its sigma gains half the distance to the farthest other
    such place, so that the range is right within two sigma wherever the calibration belongs.
    """
    calibration = CalibrationHolds(link.k)
    loosened = {label: sigma for label, sigma in solver.loosened.items() if label != calibration}
    findings = [finding for finding in solver.findings if finding.assumption != calibration]
    systems = [_with_row(solver, place.row(link, place.sigma)).last_batch() for place in places]
    squares = np.array([SbrIntegers(system.solve(loosened)).squares for system in systems])
    free = systems[0].solve(loosened | {calibration: _SET_FREE_M})
    (offset, drift), _ = free.of([{Offset(link.k): 1.0}, {Drift(link.k): 1.0}])

    if squares.min() > SbrIntegers(free).squares + solver.model.false_alarms.sigmas**2:
        loosened = solver.loosened | {calibration: max(UNCALIBRATED_M, abs(offset))}
        solver = replace(solver, loosened=loosened, findings=[*findings, Finding(calibration, offset, True)])
        return _with_row(solver, calibration.row(link, link.epoch)), 0

    chosen, *others = (place for place, own in zip(places, squares, strict=True) if own < squares.min() + MARGIN)
    distances = [
        np.hypot(other.stepped - chosen.stepped + drift * (other.sample - chosen.sample) / link.fs, other.sigma)
        for other in others
    ]
    sigma = float(np.hypot(chosen.sigma, max(distances, default=0.0) / 2))
    solver = replace(solver, loosened=loosened, findings=findings)
    return _with_row(solver, chosen.row(link, sigma)), chosen.interval


def place_calibrations(solver: Solver) -> tuple[Solver, list[int]]:
    """Settle each link's calibration once all else is tested. Returns the solver, and by link the calibrated interval.

    A calibration that has fallen as one of several explanations stays fallen.
    """
    links = solver.layout.links
    steps = _estimate_steps(solver) if any(_stepping_intervals(solver, link) for link in links) else {}
    intervals = [0] * 6
    for link in links:
        places = _places(solver, link, steps)
        own = [finding for finding in solver.findings if finding.assumption == CalibrationHolds(link.k)]
        if len(places) > 1 and all(finding.alone for finding in own):
            solver, intervals[link.k] = _place(solver, link, places)
    return solver, intervals
