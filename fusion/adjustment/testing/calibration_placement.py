"""Where the calibration holds on a link whose offset steps or drifts, if it holds anywhere."""

from dataclasses import dataclass

import numpy as np

from fusion.adjustment.model.assumptions import MARGIN
from fusion.adjustment.model.building import UNCALIBRATED_M, calibration_row
from fusion.adjustment.model.unknowns import LinkUnknowns
from fusion.adjustment.testing.integers import Integers
from fusion.adjustment.testing.residual_tests import Finding
from fusion.adjustment.testing.solver import Solver
from fusion.numerics import Row
from fusion.support import Floats

#: Besides the interval of the calibration's epoch, so many of the longest are tried.
_MOST_INTERVALS = 8


@dataclass(frozen=True)
class _Place:
    """An interval, by how much the offset has ``stepped`` there with ``sigma`` [m], and a sample for its drift."""

    interval: int
    stepped: float
    sigma: float
    sample: float


def _steps(solver: Solver) -> list[tuple[Floats, Floats]]:
    """By link and interval: the sum of the steps so far [m], and its variance."""
    links = solver.model.links
    found = [np.zeros((2, len(link.borders) + 1)) for link in links]
    for _, system in solver.systems():
        keys = [key for key in system.columns if key[0] == "step"]
        for (_, k, interval), *each in zip(
            keys, *system.solve(solver.loosened).of([{key: 1.0} for key in keys]), strict=True
        ):
            found[k][:, interval] = each
    return [(stepped, variance) for stepped, variance in found]


def _stepping_intervals(solver: Solver, link: LinkUnknowns) -> list[int]:
    """The intervals that begin with a step which was seen, or which the tests have singled out."""
    found = {each.label[2] for each in solver.findings if each.label[:2] == ("step", link.k) and each.alone}
    return [interval for interval, (_, step) in enumerate(link.borders, 1) if step or interval in found]


def _places(solver: Solver, link: LinkUnknowns, stepped: Floats, variance: Floats) -> list[_Place]:
    """The explanations in the order of preference: the epoch's interval, another, and a drift whose mean is zero."""
    span, intervals = solver.model.record.span, [0, *_stepping_intervals(solver, link)]
    starts = [span[0], *(link.interval_start[interval - 1] for interval in intervals[1:])]
    of_epoch = max(int(np.searchsorted(starts, link.epoch, side="right")) - 1, 0)
    longest = np.argsort(-np.diff([*starts, span[1]]))[:_MOST_INTERVALS].tolist()
    chosen = [intervals[number] for number in dict.fromkeys([of_epoch, *longest])]
    places = [_Place(each, stepped[each], np.sqrt(variance[each]), link.epoch) for each in chosen]
    if ("drift", link.k) in solver.loosened and not solver.model.record.errors.drift_sigma[link.k]:
        places.append(_Place(0, 0.0, 0.0, sum(span) / 2))
    return places


def _with_row(solver: Solver, row: Row) -> list[Row]:
    return [row if each.label == row.label else each for each in solver.common]


def _place(solver: Solver, link: LinkUnknowns, places: list[_Place]) -> int:
    """Put one link's calibration where it fits, or drop it; return that interval.

    It stays in the first place that the data do not rule out. Its sigma gains half the distance to the farthest other
    one, so that the range is right within two sigma wherever it belongs.
    """
    label = "calibration", link.k
    kept = {each: sigma for each, sigma in solver.loosened.items() if each != label}
    systems = [solver.last_part(_with_row(solver, calibration_row(link, p.sample, p.stepped, p.sigma))) for p in places]
    squares = np.array([Integers(system.solve(kept)).squares for system in systems])
    unknown = systems[0].solve(kept | {label: 1e3 * UNCALIBRATED_M})
    (offset, drift), _ = unknown.of([{("offset", link.k): 1.0}, {("drift", link.k): 1.0}])

    solver.findings = [each for each in solver.findings if each.label != label]
    if squares.min() > Integers(unknown).squares + solver.settings.offset_threshold**2:
        solver.common = _with_row(solver, calibration_row(link, link.epoch))
        solver.loosened[label] = max(UNCALIBRATED_M, abs(offset))
        solver.findings.append(Finding(label, offset, True))
        return 0
    first, *others = (place for place, each in zip(places, squares, strict=True) if each < squares.min() + MARGIN)
    distances = [
        np.hypot(each.stepped - first.stepped + drift * (each.sample - first.sample) / link.fs, each.sigma)
        for each in others
    ]
    sigma = float(np.hypot(first.sigma, max(distances, default=0.0) / 2))
    solver.common = _with_row(solver, calibration_row(link, first.sample, first.stepped, sigma))
    solver.loosened.pop(label, None)
    return first.interval


def place_calibrations(solver: Solver) -> list[int]:
    """Settle each link's calibration once all else is tested. Returns by link the interval that it belongs to."""
    links, intervals = solver.model.links, [0] * 6
    stepping = any(_stepping_intervals(solver, link) for link in links)
    steps = _steps(solver) if stepping else [(np.zeros(1), np.zeros(1))] * 6
    for link in links:
        found = [each.alone for each in solver.findings if each.label == ("calibration", link.k)]
        places = _places(solver, link, *steps[link.k])
        if len(places) > 1 and all(found):
            intervals[link.k] = _place(solver, link, places)
    return intervals
