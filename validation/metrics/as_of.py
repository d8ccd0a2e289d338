"""What fusion could have said at each time, held against the truth: from the start, and after each gap.

At each time of a logarithmic grid, the data that had come by then are fused, and each link's newest range is scored.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fusion import Estimate, FusionSettings, Ranges, Telemetry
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
#: Without the PRNR, a run is followed for so long after an origin, and from so long before it [s].
_WITHOUT_PRNR_S = 2 * 3600.0
#: By method of fusion, the estimates that the figure shows, each under its name there.
_IN_THE_FIGURE = {"default": {"default": "best", "prnr": "prnr"}, "paper": {"paper_filter": "kalman_second"}}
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


def _newest(estimate: Ranges | Estimate, true: Seconds) -> Floats:
    """By link, the error and the sigma [m] of an estimate's newest range: shape (2, 6), NaN where there is none.

    ``true`` holds the true pseudoranges of those last samples that may answer for the present.
    """
    count = min(true.shape[1], estimate.pseudorange.shape[1])
    error = estimate.pseudorange[:, -count:] - true[:, -count:]
    age = np.argmax(np.isfinite(error[:, ::-1]), axis=1)
    links = np.arange(6)
    return np.array([error[links, -1 - age], estimate.sigma[links, -1 - age]]) * C_M_PER_S


class _Follower:
    """Fuses a run as of its ``points``, and gathers each estimate's errors and sigmas in ``found``."""

    def __init__(self, scenario: Scenario, observe: Observe, progress: Progress) -> None:
        self._observe = observe
        self._progress = progress
        self.points = _points(scenario)
        self.found: dict[str, Floats] = defaultdict(lambda: np.full((2, 6, len(self.points)), np.nan))

    def follow(
        self, recipe: Recipe, names: Mapping[str, str], points: Sequence[_Point], first: int = 0, *, prnr: bool = True
    ) -> None:
        """Score some points, from the sample ``first`` on. ``names`` gives the estimate to keep under each name."""

        def read(start: int, stop: int) -> Telemetry:
            telemetry, _ = self._observe(first + start, first + stop)
            return telemetry if prnr else replace(telemetry, prnr=np.full(telemetry.prnr.shape, np.nan))

        numbers = {point: number for number, point in enumerate(self.points)}
        sizes = [point.size - first for point in points]
        for point, ranges in zip(points, newest_ranges(recipe, FS, first, read, sizes), strict=True):
            self._progress("What was known when", point.size / points[-1].size)
            if ranges is None:
                continue
            _, truth = self._observe(max(point.origin, point.size - round(_OLDEST_S * FS)), point.size)
            links = self.points[point]
            for name, estimator in names.items():
                estimate = ranges if estimator == "best" else ranges.estimates[estimator]
                self.found[name][:, links, numbers[point]] = _newest(estimate, truth.pseudorange)[:, links]

    def follow_without_prnr(self, recipe: Recipe) -> None:
        """Score what TDIR alone gives. That is slow, so it is only for some hours from the start and the first gap."""
        span = round(_WITHOUT_PRNR_S * FS)
        for origin in sorted({point.origin for point in self.points})[:2]:
            points = [point for point in self.points if point.origin == origin and point.size <= origin + span]
            self.follow(recipe, {"tdir": "best"}, points, first=max(origin - span, 0), prnr=False)


def _by_method(settings: FusionSettings) -> dict[str, FusionSettings]:
    """The settings of both methods: a scenario's own, and for the other one those that the two have in common."""
    shared = {name: getattr(settings, name) for name in _OF_BOTH_METHODS}
    plain = {"default": FusionSettings(), "paper": FusionSettings(method="paper", tdir_offsets=False)}
    return {method: each.model_copy(update=shared) for method, each in plain.items()} | {settings.method: settings}


def follow_in_time(
    scenario: Scenario, stages: Mapping[str, Any], observe: Observe, *, figure: bool, progress: Progress = silent
) -> AsOf:
    """Score the newest ranges at every point of a run. The ``figure`` also needs the other method, and TDIR alone."""
    follower = _Follower(scenario, observe, progress)
    points = list(follower.points)
    by_method = _by_method(scenario.fusion)
    for method, settings in by_method.items():
        names = _IN_THE_FIGURE[method] if figure else {}
        if method == scenario.fusion.method:
            follower.follow(Recipe(settings, stages), {"best": "best", **names}, points)
        elif figure:
            follower.follow(Recipe(settings, {}), names, points)
    if figure:
        follower.follow_without_prnr(Recipe(by_method["default"], {}))

    size, origin = np.reshape(points, (-1, 2)).T
    return AsOf(
        origin=origin / FS,
        elapsed=(size - origin) / FS,
        counts=np.array([[k in links for links in follower.points.values()] for k in range(6)], float),
        estimates={name: Accuracy(*follower.found[name]) for name in dict.fromkeys(["best", *follower.found])},
    )


def in_memory(telemetry: Telemetry, truth: Truth) -> Observe:
    """The observer of a run that is held whole."""
    return lambda first, last: (telemetry.crop(first, last), truth.crop(first, last))
