"""What fusion could have said at each time, held against the truth: from the start, and after each gap.

At each time of a logarithmic grid, the data that had come by then are fused, and each link's newest range is scored.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fusion import FusionSettings, Ranges, Telemetry
from fusion.data import Grid
from fusion.numerics import LINKS, Span, merged
from fusion.operations import newest_ranges
from fusion.support import C_M_PER_S, Floats, Progress, Seconds, silent
from fusion.windows import Recipe
from scenarios import Scenario
from scenarios.instrument import FS
from sim import Truth
from sim.disturbances.faults import all_faults
from validation.metrics.records import Accuracy, AsOf

#: The grid has a time at one minute after its origin [s], and so many in each decade.
_ANCHOR_S = 60.0
_PER_DECADE = 5
#: It begins so many steps before that, at 15 s.
_STEPS_BEFORE = 3
#: A range that is older than this is no answer for the present [s]. Stage 1 alone delays the newest by some seconds.
_OLDEST_S = 60.0
#: The settings that the two methods of fusion have in common.
_OF_BOTH_METHODS = (
    "compensate_delays",
    "subtract_modulation_noise",
    "min_probability",
    "interpolation",
    "paper_filter",
)

#: Gives a run's telemetry and truth from a first sample to before a last.
Observe = Callable[[int, int], tuple[Telemetry, Truth]]


class _Point(NamedTuple):
    """A time at which ranges are scored: the ``size`` of the record by then, and the sample that is its ``origin``."""

    size: int
    origin: int


def _spans_with_data(scenario: Scenario, link: str) -> list[Span]:
    """The samples of one link before, between and after its gaps."""
    gaps = merged(
        (round(fault.at * FS), round(fault.at * FS) + round(fault.duration * FS))
        for fault in all_faults(scenario)
        if fault.kind == "gap" and link in fault.links
    )
    edges = np.minimum([0, *np.ravel(gaps), scenario.size], scenario.size).astype(int).reshape(-1, 2)
    return [(start, stop) for start, stop in edges.tolist() if stop > start]


def _points(scenario: Scenario) -> dict[_Point, list[int]]:
    """In the order of time, each point with the links that it is for. A link's grid ends where its next gap begins."""
    steps = np.arange(-_STEPS_BEFORE, _PER_DECADE * np.log10(scenario.duration / _ANCHOR_S))
    elapsed = np.rint(_ANCHOR_S * 10 ** (steps / _PER_DECADE) * FS).astype(int).tolist()
    points: dict[_Point, list[int]] = {}
    for k, link in enumerate(LINKS):
        for start, stop in _spans_with_data(scenario, link):
            for size in [*(start + each for each in elapsed if start + each < stop), stop]:
                points.setdefault(_Point(size, start), []).append(k)
    return dict(sorted(points.items()))


@dataclass(frozen=True)
class _Present:
    """One method's ``ranges`` at a point, and the ``true`` pseudoranges of the last samples that may answer for it."""

    ranges: Ranges
    true: Seconds

    def newest(self, name: str) -> Floats:
        """By link, the error and the sigma [m] of an estimate's newest range: shape (2, 6), NaN where there is none."""
        estimate: Any = self.ranges if name == "best" else self.ranges.estimates[name]
        count = min(self.true.shape[1], estimate.pseudorange.shape[1])
        error = estimate.pseudorange[:, -count:] - self.true[:, -count:]
        age = np.argmax(np.isfinite(error[:, ::-1]), axis=1)
        links = np.arange(6)
        return np.array([error[links, -1 - age], estimate.sigma[links, -1 - age]]) * C_M_PER_S

    def by_tdir(self, code_length: float) -> Floats:
        """The error and the sigma [m] that TDIR alone would give: the smoother's range, less TDIR's offset.

        That offset is from TDIR's sums so far, or else from the few minutes on which it has counted the code lengths.
        """
        checks = self.ranges.crosschecks
        offset, sigma = np.full((2, 6), np.nan)
        if checks.offsets:
            fit = checks.offsets.fit()
            offset, sigma = fit.offset, fit.sigma
        else:
            for fix in (fix for fix in checks.prn_fixes if fix.integer is not None and "tdir" in fix.measured):
                ambiguity, own_sigma = fix.measured["tdir"]
                offset[LINKS.index(fix.link)] = (fix.integer - ambiguity) * code_length  # type: ignore[operator]
                sigma[LINKS.index(fix.link)] = own_sigma * code_length
        error, _ = self.newest("smoother")
        return np.array([error + (checks.subtracted - offset) * C_M_PER_S, sigma * C_M_PER_S])


def _other_method(settings: FusionSettings) -> FusionSettings:
    """The method that a scenario does not use, with the settings that both have."""
    shared = {name: getattr(settings, name) for name in _OF_BOTH_METHODS}
    if settings.method == "paper":
        return FusionSettings().model_copy(update=shared)
    return FusionSettings(method="paper", tdir_offsets=False).model_copy(update=shared)


def _for_the_figure(present: _Present, scenario: Scenario, point: _Point) -> Iterator[tuple[str, Floats]]:
    """By name, the accuracy of the estimates that one method adds to the figure. TDIR is followed from the start."""
    if present.ranges.crosschecks.method == "paper":
        yield "paper_filter", present.newest("kalman_second")
        return
    yield "default", present.newest("best")
    yield "prnr", present.newest("prnr")
    if not point.origin:
        yield "tdir", present.by_tdir(scenario.prn.code_length)


def follow_in_time(
    scenario: Scenario, stages: Mapping[str, Any], observe: Observe, *, figure: bool, progress: Progress = silent
) -> AsOf:
    """Score the newest ranges at every point of a run. For the ``figure``, the other method is followed too."""
    points = _points(scenario)
    recipes = [Recipe(scenario.fusion, stages)]
    if figure:
        recipes.append(Recipe(_other_method(scenario.fusion), {}))
    found = {"best": np.full((2, 6, len(points)), np.nan)}

    def read(first: int, last: int) -> Telemetry:
        return observe(first, last)[0]

    sizes = [point.size for point in points]
    by_method = [newest_ranges(recipe, Grid(FS, 0, scenario.size), read, sizes) for recipe in recipes]
    for number, (point, own, *other) in enumerate(zip(points, *by_method, strict=True)):
        _, truth = observe(max(point.origin, point.size - round(_OLDEST_S * FS)), point.size)
        accuracies = {"best": _Present(own, truth.pseudorange).newest("best")} if own else {}
        for ranges in filter(None, [own, *other] if figure else []):
            accuracies.update(_for_the_figure(_Present(ranges, truth.pseudorange), scenario, point))
        for name, accuracy in accuracies.items():
            rows = found.setdefault(name, np.full((2, 6, len(points)), np.nan))
            rows[:, points[point], number] = accuracy[:, points[point]]
        progress("What was known when", point.size / scenario.size)

    size, origin = np.reshape(list(points), (-1, 2)).T
    return AsOf(
        origin=origin / FS,
        elapsed=(size - origin) / FS,
        counts=np.array([[k in links for links in points.values()] for k in range(6)], float),
        estimates={name: Accuracy(error, sigma) for name, (error, sigma) in found.items()},
    )


def in_memory(telemetry: Telemetry, truth: Truth) -> Observe:
    """The observer of a run that is held whole."""
    return lambda first, last: (telemetry.crop(first, last), truth.crop(first, last))
