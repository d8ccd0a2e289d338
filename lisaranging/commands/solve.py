"""The ``solve`` command."""

import contextlib
import functools
import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from fusion import InputError
from fusion.data import Overrides
from fusion.stages import Swaps
from fusion.support import PathLike, Progress, package_versions, silent, write_text
from fusion.windows import refuse_swaps_for_the_paper
from lisaranging.commands.docstrings import documented
from lisaranging.commands.sweep_plan import SweepPlan, Variations, as_count, plan_points, trial_seed
from lisaranging.parallel.cluster import connect, distribute
from lisaranging.parallel.remote import Cluster
from lisaranging.parallel.usercode import UserCode
from lisaranging.store.folders import output_folder, staged
from lisaranging.store.identity import code_digest, digest, scenario_digest
from lisaranging.store.trials import Trial, TrialStore, run_trials, shared_by, task_arguments
from reports import write_report
from scenarios import Scenario, load_scenario
from scenarios.axes import read_ends, with_unit
from sim.disturbances.effects import Effects
from sim.orbits import orbit_table, with_orbit_files
from validation.metrics.plugins import Plugins
from validation.regression.comparison import read_share
from validation.regression.differences import scenario_record
from validation.results.expectations import about_absent_plugins, has_expectations, judge
from validation.results.labels import metric_words
from validation.trades.solutions import Solution, Threshold
from validation.trades.thresholds import BATCH, FIRST_BATCH, PLACES, Status, ThresholdSearch, least_trials

#: A range whose ends are this factor apart, or more, is searched on a logarithmic scale.
_LOGARITHMIC = 3.0


@dataclass(frozen=True)
class _Range:
    """The values of a key to search, in one unit. A key that counts takes ``whole`` numbers only."""

    key: str
    low: float
    high: float
    unit: str
    whole: bool = False

    @classmethod
    def parse(cls, text: str) -> Self:
        key, _, ends = (part.strip() for part in str(text).partition("="))
        low, dots, high = ends.partition("..")
        if not (key and dots):
            raise InputError(f"--for {text}: expected KEY=LOW..HIGH, as in 'prn.code_length=50 km..1600 km'.")
        found = cls(key, *read_ends(low, high))
        if found.low > found.high:
            raise InputError(f"--for {text}: give the lower end first.")
        return found

    def at(self, coordinate: float) -> float:
        """The value at a coordinate from 0 to 1."""
        if self.low > 0 and self.high >= _LOGARITHMIC * self.low:
            return float(self.low * (self.high / self.low) ** coordinate)
        return float(self.low + (self.high - self.low) * coordinate)

    def tried(self, place: int) -> float:
        """The value that a trial at one of the search's places gets."""
        value = self.at(place / (PLACES - 1))
        return round(value) if self.whole else value

    def is_precise(self, interval: Sequence[float], precision: float) -> bool:
        """Whether both ends of an interval of coordinates lie within ``precision`` of the value between them.

        Near zero, the precision counts as a share of a tenth of the range.
        """
        low, value, high = (self.at(end) for end in np.clip(interval, 0, 1))
        scale = abs(value) if self.low > 0 else max(abs(value), (self.high - self.low) / 10)
        allowed = precision * scale
        if self.whole:
            allowed = max(allowed, 1.0)
        return max(value - low, high - value) <= allowed


class _Crash(NamedTuple):
    """A trial that could not be run: the ``value`` that it was to try, its seed, and its error's message."""

    value: float
    seed: int
    message: str


@dataclass
class _Point:
    """One point of the other axes, with its search. ``unmeasured`` counts the trials that lack each metric."""

    values: dict[str, str]
    base: Scenario
    along: _Range
    search: ThresholdSearch
    crashes: list[_Crash] = field(default_factory=list)
    unmeasured: Counter[str] = field(default_factory=Counter)
    scenarios: dict[int, Scenario] = field(default_factory=dict)

    @property
    def trials_done(self) -> int:
        return self.search.places.size

    def scenario(self, place: int) -> Scenario:
        """The point's scenario, with the key that is solved for at one of the search's places."""
        if place not in self.scenarios:
            value = with_unit(self.along.tried(place), self.along.unit)
            try:
                self.scenarios[place] = with_orbit_files(load_scenario(self.base, {self.along.key: value}))
            except InputError as error:
                raise InputError(str(error).replace("--set ", "--for ")) from None
        return self.scenarios[place]

    def status(self, precision: float) -> Status:
        """How the search stands. A crash ends it: the trials that happen to run need not be typical ones."""
        if self.crashes:
            return "crashed"
        return self.search.status(self.along.is_precise(self.search.interval().tolist(), precision))

    def _crash_words(self) -> str:
        """Where trials could not be run, and the first one's message."""
        values = [crash.value for crash in self.crashes]
        ends = dict.fromkeys(f"{value:.6g} {self.along.unit}".strip() for value in (min(values), max(values)))
        first = self.crashes[0]
        return (
            f"{len(values)} of {len(values) + self.trials_done} trials could not be run, at {' to '.join(ends)}. A "
            "crash is neither a pass nor a failure, so mend it or narrow the range. The first, with "
            f"{self.along.key}={with_unit(first.value, self.along.unit)} and seed={first.seed}: {first.message}"
        )

    def _status_words(self, status: Status, precision: float) -> str:
        """What a status means for the user; nothing if the threshold was found."""
        along = self.along
        ends = f"from {with_unit(along.low, along.unit)} to {with_unit(along.high, along.unit)}"
        if status == "crashed":
            return self._crash_words()
        if status == "imprecise":
            return (
                f"{self.trials_done} trials do not give the threshold to {precision:.0%} within the range. "
                "Allow more with --trials, or widen the range."
            )
        if status == "no crossing":
            more_or_fewer = "more" if self.search.passed.mean() > self.search.share else "fewer"
            return (
                f"The range holds no crossing: {ends}, {more_or_fewer} than {100 * self.search.share:g} % of the "
                "trials meet the expectations."
            )
        if status == "not monotonic":
            return f"The outcome is not monotonic {ends}. Search each side of its turn on its own."
        return ""

    def threshold(self, precision: float) -> Threshold:
        """What the search has found. A value or an end of its interval is None if it lies outside the range."""
        status = self.status(precision)
        crosses = status in ("solved", "imprecise")
        low, value, high = (self.along.at(end) if crosses and 0 < end < 1 else None for end in self.search.interval())
        remark = self._status_words(status, precision)
        for metric, count in self.unmeasured.items():
            remark += f" {metric} has no value in {count} of {self.trials_done} trials, which count as unmet."
        tried = [self.along.tried(place) for place in self.search.places.tolist()]
        passed = self.search.passed.tolist()
        return Threshold(self.values, value, low, high, status, self.search.rises, remark.strip(), tried, passed)


@dataclass(frozen=True)
class _PlannedTrial:
    """A trial at one of a search's places, with its seed and its ``key`` in the store."""

    place: int
    scenario: Scenario
    seed: int
    key: str


def _next_trials(point: _Point, most: int, version: tuple[str, str]) -> list[_PlannedTrial]:
    """A point's next trials. Trial ``n`` has the seed that it has in a sweep, wherever it is placed."""
    done = point.trials_done
    count = min(BATCH if done else FIRST_BATCH, most - done)
    planned = []
    for number, place in enumerate(point.search.next_places(count).tolist(), done):
        scenario = point.scenario(place)
        key = f"{digest(scenario_digest(scenario), version)}-{number}"
        planned.append(_PlannedTrial(place, scenario, trial_seed(scenario.seed, number), key))
    return planned


def _run_missing(planned: list[_PlannedTrial], code: UserCode, store: TrialStore, client: Callable[[], Any]) -> None:
    """Run and store those trials that the store lacks. The ``client`` is asked for only if there are any."""
    missing = [trial for trial in planned if not store.succeeded(trial.key)]
    tasks = [(trial.key, task_arguments([trial.scenario], [trial.seed])) for trial in missing]
    shared = shared_by([trial.scenario for trial in planned], code)
    if not tasks:
        return
    for key, result in distribute(client(), run_trials, tasks, shared):
        if isinstance(result, BaseException):
            store.put(key, Trial.failed(result).pack())
        else:
            [[packed]] = result  # of one seed and one scenario
            store.put(key, packed)


def _run_round(points: list[_Point], most: int, code: UserCode, store: TrialStore, client: Callable[[], Any]) -> None:
    """Run the next trials of all points together, and tell each point's search which of its trials passed."""
    version = code_digest(), code.digest()
    by_point = [_next_trials(point, most, version) for point in points]
    _run_missing([trial for planned in by_point for trial in planned], code, store, client)
    for point, planned in zip(points, by_point, strict=True):
        places = []
        passed = []
        for trial in planned:
            result = store.get(trial.key)
            if result.metrics is None:
                point.crashes.append(_Crash(point.along.tried(trial.place), trial.seed, result.error))
                continue
            unmet = [verdict for verdict in judge(trial.scenario, result.metrics) if verdict.failed]
            point.unmeasured.update(verdict.metric for verdict in unmet if verdict.value is None)
            places.append(trial.place)
            passed.append(not unmet)
        point.search.add(np.array(places, int), np.array(passed, bool))


def _unfinished(points: list[_Point], most: int, precision: float) -> list[_Point]:
    """The points whose threshold is not yet precise, and that may take more trials."""
    return [point for point in points if point.trials_done < most and point.status(precision) == "imprecise"]


def _check_goal(share: float, precision: float, most: int) -> None:
    """Refuse a share or a precision that ``most`` trials cannot reach."""
    if not (0 < share < 1 and precision > 0):
        raise InputError(f"The share must lie between 0 and 1, such as 0.9, and the precision above 0; got {share}.")
    if most < least_trials(share):
        raise InputError(
            f"A share of {share:g} needs more trials than the {most} allowed: at least {least_trials(share)}, and "
            "usually ten times that. Raise --trials, or expect a predicted rate such as gor.predicted_success."
        )


def _checked_points(plan: SweepPlan, along: _Range, share: float, code: UserCode) -> list[_Point]:
    """A search for each point of a plan. Its scenario is checked at both ends of the range."""
    if not all(map(has_expectations, plan.scenarios)):
        raise InputError(
            "solve needs something to meet, and the scenario states no expectations that apply to its method of "
            "fusion. Add 'expect'."
        )
    if absent := about_absent_plugins(plan.scenarios, code.plugins):
        raise InputError(absent)
    points = []
    for values, scenario in zip(plan.values, plan.scenarios, strict=True):
        point = _Point(values, scenario, along, ThresholdSearch(share))
        refuse_swaps_for_the_paper(point.scenario(0).fusion, code.stages)
        for place in (0, PLACES - 1):
            orbit_table(point.scenario(place))
        points.append(point)
    ends = [point.scenario(place) for point in points for place in (0, PLACES - 1)]
    if along.key in (f"parameters.{name}" for name in code.idle_parameters(ends)):
        raise InputError(
            f"Cannot solve for {along.key}: no effect, plugin or stage has an argument of that name, so it changes "
            "nothing. Add the function with --effect, --plugin or --stage."
        )
    code.check(ends)
    return points


def _expectations_in_words(scenario: Scenario) -> list[str]:
    applying = [verdict for verdict in judge(scenario, {}) if verdict.passed is not None]
    return [f"{metric_words(verdict.metric)} {verdict.expected}" for verdict in applying]


def _read_range(text: str, base: Scenario) -> _Range:
    """The range that ``--for`` gives. Its key takes whole numbers only if the scenario refuses a half."""
    along = _Range.parse(text)
    if not along.unit and float(along.low).is_integer():
        try:
            load_scenario(base, {along.key: along.low + 0.5})
        except InputError:
            return replace(along, whole=True)
    return along


@documented
def solve(
    scenario: PathLike | Scenario,
    out: PathLike | None = None,
    *,
    for_: str,
    share: float = 0.9,
    precision: str | float = "10%",
    trials: int = 1000,
    overrides: Overrides = (),
    vary: Variations = (),
    plugins: Plugins = (),
    stages: Swaps = (),
    effects: Effects = (),
    workers: int | None = None,
    scheduler: str | None = None,
    client: Any = None,
    force: bool = False,
    report: bool = True,
    progress: Progress = silent,
) -> Solution:
    """Find the value of one key at which a share of the trials meets the scenario's expectations.

    It writes ``solution.csv``, ``solution.json`` and a report. An interrupted call resumes.

    Parameters
    ----------
    {scenario}
    {out}
    for_ : str
        The key and its range, as in ``"prn.code_length=50 km..1600 km"``.
    share : float
        Of the trials, between 0 and 1.
    precision : str or float
        It stops once both ends of the 95 % interval lie this close to the value, such as ``"10%"``.
    trials : int
        The most that each point may take.
    {overrides}
    vary : list of str or mapping, optional
        Other axes, as in :func:`sweep`, along which the threshold is traced. They add to the scenario's own.
    {plugins}
    {stages}
    {effects}
    {cluster}
    {force}
    {report}
    {progress}

    Returns
    -------
    validation.Solution
        Each threshold has a status, which tells of a range without a crossing, an outcome that is not monotonic, or
        trials that could not be run.

    Raises
    ------
    InputError
        If the scenario states no expectations, or expects something of a plugin that is not given; or if the share
        needs more trials than are allowed.
    """
    Cluster.choose(client, scheduler, workers)  # refuses a bad choice before any work
    most = as_count(trials, "trials")
    precision = read_share(precision, "precision")
    _check_goal(share, precision, most)
    along = _read_range(for_, load_scenario(scenario, overrides))
    code = UserCode.load(plugins, stages, effects)
    plan = plan_points(scenario, overrides, vary, trials=1, without=along.key)
    points = _checked_points(plan, along, share, code)
    base = plan.base
    folder = output_folder(out, base.name)
    provenance = {"seed": base.seed, "solved for": along.key, **code.provenance}
    identity = digest("solve", scenario_digest(base), along.key, code.names, package_versions())
    with (
        staged(folder, identity, "solve", provenance, force, whole=True, command="solve", scenario=base) as stage,
        contextlib.ExitStack() as stack,
    ):
        store = stack.enter_context(contextlib.closing(TrialStore(folder / "trials.sqlite")))

        @functools.cache
        def connected() -> Any:
            return stack.enter_context(connect(client, scheduler, workers))

        while waiting := _unfinished(points, most, precision):
            finished = len(points) - len(waiting)
            under_way = sum(math.sqrt(point.trials_done / most) for point in waiting)
            progress("Trials", (finished + under_way) / len(points))
            _run_round(waiting, most, code, store, connected)
        progress("Report", 0.0)
        Solution(
            name=base.name,
            description=base.description,
            engine=base.engine,
            key=along.key,
            unit=along.unit,
            share=share,
            expected=_expectations_in_words(base),
            thresholds=[point.threshold(precision) for point in points],
            provenance=provenance,
            scenario=scenario_record(base),
        ).write(stage)
        write_text(stage / "scenario.yaml", base.to_yaml())
        if report:
            write_report(stage)
    return Solution.read(folder)
