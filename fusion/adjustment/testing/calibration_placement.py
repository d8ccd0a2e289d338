"""In which interval the calibration holds on a link whose offset steps, if it holds in any."""

from dataclasses import dataclass, replace

import numpy as np

from fusion.adjustment.model.assumptions.assumption import NEGLIGIBLE, Fault
from fusion.adjustment.model.assumptions.offsets import CALIBRATIONS, CalibrationHolds, NoStep
from fusion.adjustment.model.layout import LinkLayout
from fusion.adjustment.model.unknowns import Stepped
from fusion.adjustment.testing.diagnosis import Cause
from fusion.adjustment.testing.explanations import Explanation, log_prior
from fusion.adjustment.testing.noise_averaging import average_over_noise
from fusion.adjustment.testing.search import log_odds_to_count
from fusion.adjustment.testing.solver import Solver
from fusion.numerics import Row

#: Besides the interval of the calibration's epoch, so many of the longest are tried, which bounds the cost.
_MOST_INTERVALS = 8
#: The prior odds that the calibration belongs to the longest other interval, and not to that of its epoch. If the data
#: cannot tell, sigma is then half the step.
_ODDS_OF_ANOTHER = 1 / 3

#: For each sum of steps, its estimate and its sigma [m].
_Steps = dict[Stepped, tuple[float, float]]


@dataclass(frozen=True)
class _Place:
    """An ``interval`` in which a calibration may hold, by when the offset has ``stepped`` with ``sigma`` [m]."""

    interval: int
    stepped: float
    sigma: float
    prior: float


def _estimate_steps(solver: Solver) -> _Steps:
    """Every link's steps, as the solution has them."""
    found: _Steps = {}
    for _, system in solver.systems():
        unknowns = [unknown for unknown in system.columns if isinstance(unknown, Stepped)]
        values, variances = system.solve(solver.loosened).of([{unknown: 1.0} for unknown in unknowns])
        found |= zip(unknowns, zip(values, np.sqrt(variances), strict=True), strict=True)
    return found


def _stepping_intervals(solver: Solver, link: LinkLayout) -> list[int]:
    """The intervals that begin with a step which was seen, or which the data single out."""
    return [
        interval
        for interval, step in enumerate(link.possible_steps, 1)
        if step.seen or solver.singles_out(NoStep(link.k, interval))
    ]


def _places(solver: Solver, link: LinkLayout, steps: _Steps) -> list[_Place]:
    """The interval of the calibration's epoch, and the longest others with priors in proportion to their lengths."""
    record = solver.layout.record
    intervals = [0, *_stepping_intervals(solver, link)]
    starts = [record.span[0], *(link.interval_start[interval - 1] for interval in intervals[1:])]
    lengths = np.maximum(np.diff([*starts, record.span[1]]), 1)
    of_epoch = max(int(np.searchsorted(starts, link.epoch, side="right")) - 1, 0)
    others = [number for number in np.argsort(-lengths).tolist() if number != of_epoch][:_MOST_INTERVALS]
    odds = {of_epoch: 1.0} | {number: _ODDS_OF_ANOTHER * lengths[number] / lengths[others[0]] for number in others}
    places = []
    for number, own in odds.items():
        interval = intervals[number]
        stepped, sigma = steps[Stepped(link.k, interval)] if interval else (0.0, 0.0)
        places.append(_Place(interval, stepped, sigma, own / sum(odds.values())))
    return places


def _with_row(solver: Solver, row: Row) -> Solver:
    """The solver with ``row`` in the place of the common row that bears its label."""
    return replace(solver, common=[row if each.label == row.label else each for each in solver.common])


def _place(solver: Solver, link: LinkLayout, places: list[_Place]) -> tuple[Solver, int]:
    """Weigh the places of one link's calibration, and that it is wrong. Returns the solver, and the likeliest interval.

    The calibration is put in the likeliest place. Its variance is the mean square of its distance from every place.
    """
    calibration = CalibrationHolds(link.k)
    fault = Fault.at_rate((calibration,), solver.model.false_alarms.of_a_link)
    before = {label: sigma for label, sigma in solver.loosened.items() if label != calibration}
    findings = [finding for finding in solver.findings if finding[0].fault != fault]
    systems = [_with_row(solver, calibration.row(link, each.stepped, each.sigma)).last_batch() for each in places]
    evidence = [Explanation(system, solver.model, before, ()).log_probability for system in systems]
    in_places = np.log([place.prior for place in places]) + evidence

    wrong = Explanation(systems[0], solver.model, before, (fault,))
    others = [finding[0].fault for finding in findings if finding[0].fault.first in CALIBRATIONS]
    as_wrong = wrong.averaged.log_evidence + log_prior([*others, fault]) - log_prior(others)
    weights = np.exp(np.append(in_places, as_wrong) - max(*in_places, as_wrong))
    weights[-1] = max(weights[-1] - np.exp(log_odds_to_count(solver.model)) * weights[:-1].sum(), 0.0)
    probability = np.maximum(weights / weights.sum() - NEGLIGIBLE, 0.0)

    is_wrong = probability[-1] > 1 / 2
    chosen = places[0 if is_wrong else int(np.argmax(probability[:-1]))]
    distances = np.array([np.hypot(place.stepped - chosen.stepped, place.sigma) for place in places])
    sigma = float(np.sqrt(probability[:-1] @ distances**2))
    if probability[-1]:
        size = wrong.errors[fault].size + abs(chosen.stepped - places[0].stepped)
        before[calibration] = float(np.sqrt(probability[-1])) * size
    if is_wrong:
        findings.append((Cause(fault, wrong.errors[fault], probability[-1]),))
    solver = replace(solver, loosened=before, findings=findings)
    return _with_row(solver, calibration.row(link, chosen.stepped, sigma)), chosen.interval


def place_calibrations(solver: Solver) -> tuple[Solver, list[int]]:
    """Settle each link's calibration once all else is weighed. Returns the solver, and by link the calibrated interval.

    A calibration that is one of several possible causes of a finding stays as it is.
    """
    stepping = [link for link in solver.layout.links if _stepping_intervals(solver, link)]
    intervals = [0] * 6
    if not stepping:
        return solver, intervals
    steps = _estimate_steps(solver)
    for link in stepping:
        calibration = CalibrationHolds(link.k)
        if calibration not in solver.fallen or solver.singles_out(calibration):
            solver, intervals[link.k] = _place(solver, link, _places(solver, link, steps))
    averaged = average_over_noise(solver.last_batch(), solver.model.slow_noise, solver.loosened)
    return replace(solver, loosened=averaged.loosened, noise_probability=averaged.probability), intervals
