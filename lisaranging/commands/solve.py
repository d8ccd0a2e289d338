"""The ``solve`` command."""

import contextlib
import functools
import math
import pickle
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from fusion import InputError
from fusion.data import Overrides
from fusion.stages import Swaps
from fusion.support import PathLike, Progress, package_versions, silent, write_text
from fusion.windows import refuse_swaps_for_the_paper
from lisaranging.commands.docstrings import documented
from lisaranging.commands.sweep_plan import Variations, as_count, plan_points, trial_seed
from lisaranging.parallel.cluster import connect, distribute
from lisaranging.parallel.remote import Cluster
from lisaranging.parallel.usercode import UserCode
from lisaranging.store.folders import output_folder, staged
from lisaranging.store.identity import code_digest, digest, file_digest, scenario_digest
from lisaranging.store.trials import Trial, TrialStore, run_trials, shared_by
from reports import write_report
from scenarios import Scenario, load_scenario
from scenarios.axes import read_ends, with_unit
from sim.disturbances.files import files_of
from sim.orbits import orbit_table, with_orbit_files
from validation.metrics.plugins import Plugins
from validation.regression.comparison import read_share
from validation.regression.differences import scenario_record
from validation.results.expectations import has_expectations, judge, meets_expectations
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
        """Near zero, the precision counts as a share of a tenth of the range."""
        low, value, high = (self.at(end) for end in np.clip(interval, 0, 1))
        scale = abs(value) if self.low > 0 else max(abs(value), (self.high - self.low) / 10)
        return max(value - low, high - value) <= max(precision * scale, 1.0 * self.whole)


@dataclass
class _Point:
    """One point of the other axes, with its search."""

    values: dict[str, str]
    base: Scenario
    along: _Range
    search: ThresholdSearch
    errors: list[str] = field(default_factory=list)
    scenarios: dict[int, Scenario] = field(default_factory=dict)

    def scenario(self, place: int) -> Scenario:
        if place not in self.scenarios:
            value = with_unit(self.along.tried(place), self.along.unit)
            try:
                self.scenarios[place] = with_orbit_files(load_scenario(self.base, {self.along.key: value}))
            except InputError as error:
                raise InputError(str(error).replace("--set ", "--for ")) from None
        return self.scenarios[place]

    def status(self, precision: float) -> Status:
        return self.search.status(self.along.is_precise(self.search.interval().tolist(), precision))

    def _remark(self, status: Status, precision: float) -> str:
        search, along = self.search, self.along
        span = f"from {with_unit(along.low, along.unit)} to {with_unit(along.high, along.unit)}"
        side = "more" if search.passed.mean() > search.share else "fewer"
        remarks = {
            "solved": "",
            "imprecise": f"{search.places.size} trials do not give the threshold to {precision:.0%} within the range. "
            "Allow more with --trials, or widen the range.",
            "no crossing": f"The range holds no crossing: {span}, {side} than {100 * search.share:g} % of the trials "
            "meet the expectations.",
            "not monotonic": f"The outcome is not monotonic {span}. Search each side of its turn on its own.",
        }
        failed = (
            f" {len(self.errors)} trials could not be run, and count as unmet: {self.errors[0]}" if self.errors else ""
        )
        return (remarks[status] + failed).strip()

    def threshold(self, precision: float) -> Threshold:
        status = self.status(precision)
        found = status in ("solved", "imprecise")
        low, value, high = (self.along.at(end) if found and 0 < end < 1 else None for end in self.search.interval())
        tried = [self.along.tried(place) for place in self.search.places.tolist()]
        remark = self._remark(status, precision)
        return Threshold(
            self.values, value, low, high, status, self.search.rises, remark, tried, self.search.passed.tolist()
        )


def _run_round(points: list[_Point], most: int, code: UserCode, store: TrialStore, client: Callable[[], Any]) -> None:
    """Give each point its next trials. Trial ``n`` has the seed that it has in a sweep, wherever it is placed."""
    version, jobs = (code_digest(), code.digest()), []
    for point in points:
        done = point.search.places.size
        places = point.search.next_places(min(BATCH if done else FIRST_BATCH, most - done))
        for number, place in enumerate(places.tolist(), done):
            scenario = point.scenario(place)
            jobs.append((point, place, scenario, number, f"{digest(scenario_digest(scenario), version)}-{number}"))
    tasks = [
        (key, (pickle.dumps([each]), [*map(file_digest, files_of(each))], [trial_seed(each.seed, number)]))
        for _, _, each, number, key in jobs
        if not store.succeeded(key)
    ]
    shared = shared_by([scenario for _, _, scenario, _, _ in jobs], code)
    for key, result in distribute(client(), run_trials, tasks, shared) if tasks else ():
        store.put(key, Trial.failed(result).pack() if isinstance(result, BaseException) else result[0][0])
    for point in points:
        own = [(place, scenario, store.get(key)) for each, place, scenario, _, key in jobs if each is point]
        passed = [meets_expectations(scenario, trial.metrics) for _, scenario, trial in own]
        point.errors += [trial.error for _, _, trial in own if trial.error]
        point.search.add(np.array([place for place, _, _ in own]), np.array(passed))


def _checked_range(text: str, base: Scenario) -> _Range:
    along = _Range.parse(text)
    if not along.unit and float(along.low).is_integer():
        try:
            load_scenario(base, {along.key: along.low + 0.5})
        except InputError:
            return _Range(along.key, along.low, along.high, "", whole=True)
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
    {cluster}
    {force}
    {report}
    {progress}

    Returns
    -------
    validation.Solution
        Each threshold has a status, which tells of a range without a crossing or an outcome that is not monotonic.

    Raises
    ------
    InputError
        If the scenario states no expectations, or the share needs more trials than are allowed.
    """
    Cluster.choose(client, scheduler, workers)  # refuses a bad choice before any work
    most, precision = as_count(trials, "trials"), read_share(precision, "precision")
    if not (0 < share < 1 and precision > 0):
        raise InputError(f"The share must lie between 0 and 1, such as 0.9, and the precision above 0; got {share}.")
    if most < least_trials(share):
        raise InputError(
            f"A share of {share:g} needs more trials than the {most} allowed: at least {least_trials(share)}, and "
            "usually ten times that. Raise --trials, or expect a predicted rate such as gor.predicted_success."
        )
    along, code = _checked_range(for_, load_scenario(scenario, overrides)), UserCode.load(plugins, stages)
    plan = plan_points(scenario, overrides, vary, 1, without=along.key)
    if not all(map(has_expectations, plan.scenarios)):
        raise InputError(
            "solve needs something to meet, and the scenario states no expectations that apply to its method of "
            "fusion. Add 'expect'."
        )
    points = [_Point(*each, along, ThresholdSearch(share)) for each in zip(plan.values, plan.scenarios, strict=True)]
    for point in points:
        refuse_swaps_for_the_paper(point.scenario(0).fusion, code.stages)
        for place in (0, PLACES - 1):
            orbit_table(point.scenario(place))
    base, folder = plan.base, output_folder(out, plan.base.name)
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

        while waiting := [p for p in points if p.search.places.size < most and p.status(precision) == "imprecise"]:
            done = len(points) - len(waiting) + sum(math.sqrt(p.search.places.size / most) for p in waiting)
            progress("Trials", done / len(points))
            _run_round(waiting, most, code, store, connected)
        progress("Report", 0.0)
        Solution(
            name=base.name,
            description=base.description,
            engine=base.engine,
            key=along.key,
            unit=along.unit,
            share=share,
            expected=[f"{metric_words(v.metric)} {v.expected}" for v in judge(base, {}) if v.passed is not None],
            thresholds=[point.threshold(precision) for point in points],
            provenance=provenance,
            scenario=scenario_record(base),
        ).write(stage)
        write_text(stage / "scenario.yaml", base.to_yaml())
        if report:
            write_report(stage)
    return Solution.read(folder)
