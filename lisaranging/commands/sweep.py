"""The ``sweep`` command."""

import contextlib
import csv
import logging
import pickle
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from fusion import InputError
from fusion.data import Overrides
from fusion.stages import Swaps
from fusion.support import (
    FORMAT_VERSION,
    PathLike,
    Progress,
    in_common_unit,
    package_versions,
    silent,
    spreadsheet_text,
    write_text,
)
from fusion.windows import refuse_swaps_for_the_paper
from lisaranging.commands.docstrings import documented
from lisaranging.commands.sweep_plan import SweepPlan, Variations, as_count, plan_sweep, trial_seed
from lisaranging.parallel.cluster import connect, distribute
from lisaranging.parallel.usercode import UserCode
from lisaranging.store.folders import output_folder, require_space, staged
from lisaranging.store.identity import code_digest, digest, file_digest, scenario_digest
from lisaranging.store.trials import Trial, TrialStore, run_trials, shared_by
from reports import write_report
from scenarios import Scenario
from sim.disturbances.files import files_of
from sim.orbits import orbit_table, with_orbit_files
from validation import SweepResults
from validation.metrics.plugins import Plugins
from validation.regression.differences import scenario_record
from validation.results.expectations import meets_expectations
from validation.results.points import Point

_LOG = logging.getLogger("lisaranging")
_LISTED_FAILURES = 50
_BYTES_PER_TRIAL = 25_000
#: A task holds at most so many samples and trials, and each thread gets at least so many tasks.
_BATCH_SAMPLES, _LARGEST_BATCH, _BATCHES_PER_THREAD = 20_000, 8, 16

#: Points that share a simulation, and the numbers of some trials.
Batch = tuple[tuple[int, ...], list[int]]


class _Sweep:
    """A plan with the store of its trials."""

    def __init__(self, plan: SweepPlan, code: UserCode, store: TrialStore) -> None:
        self.plan, self.code, self.store = plan, code, store
        self.scenarios = [with_orbit_files(scenario) for scenario in plan.scenarios]
        version = code_digest(), code.digest()
        self._keys = [digest(scenario_digest(scenario), version) for scenario in self.scenarios]

    def key(self, point: int, trial: int) -> str:
        return f"{self._keys[point]}-{trial}"

    def missing(self, most: int = 1) -> Iterator[Batch]:
        """Points that share a simulation, with up to ``most`` trials that they lack; the first trials come first."""
        for first in range(0, self.plan.trials, most):
            for group in self.plan.groups:
                lacking: dict[tuple[int, ...], list[int]] = {}
                for trial in range(first, min(first + most, self.plan.trials)):
                    if points := tuple(point for point in group if not self.store.succeeded(self.key(point, trial))):
                        lacking.setdefault(points, []).append(trial)
                yield from lacking.items()

    def _batch_size(self, total: int, threads: int) -> int:
        """Short trials travel together, since the scheduler spends as long on a task as a fifth of one takes."""
        if any(scenario.engine != "fast" for scenario in self.scenarios) or self.code.names:
            return 1
        samples = max(scenario.size for scenario in self.scenarios) * max(map(len, self.plan.groups))
        return max(min(_BATCH_SAMPLES // samples, _LARGEST_BATCH, total // (_BATCHES_PER_THREAD * threads)), 1)

    def compute(self, client: Any, total: int, progress: Progress) -> None:
        shared = shared_by(self.scenarios, self.code)

        def arguments(points: tuple[int, ...], trials: list[int]) -> tuple[Any, ...]:
            variants = [self.scenarios[point] for point in points]
            names = [file_digest(path) for path in files_of(variants[0])]
            return pickle.dumps(variants), names, [trial_seed(variants[0].seed, trial) for trial in trials]

        batches: Iterable[Batch] = self.missing(self._batch_size(total, max(sum(client.nthreads().values()), 1)))
        done = 0
        while batches:
            tasks, batches = ((batch, arguments(*batch)) for batch in batches), []
            for (points, trials), result in distribute(client, run_trials, tasks, shared):
                if isinstance(result, BaseException):
                    if len(trials) > 1:  # one by one, so that only the trial that kills its workers fails
                        batches += [(points, [trial]) for trial in trials]
                        continue
                    result = [[Trial.failed(result).pack()] * len(points)]
                for trial, packed in zip(trials, result, strict=True):
                    for point, each in zip(points, packed, strict=True):
                        if error := self.store.put(self.key(point, trial), each):
                            _LOG.warning("Point %d, trial %d failed: %s", point, trial, error)
                    progress("Trials", (done := done + 1) / total)

    def rows(self) -> Iterator[tuple[int, int, Trial, bool]]:
        """Point, trial, its result, and whether it met the expectations."""
        for point, scenario in enumerate(self.scenarios):
            for number in range(self.plan.trials):
                trial = self.store.get(self.key(point, number))
                yield point, number, trial, meets_expectations(scenario, trial.metrics)

    def summarise(self, provenance: Mapping[str, Any]) -> SweepResults:
        points = [
            Point(values, method=scenario.fusion.method)
            for values, scenario in zip(self.plan.values, self.scenarios, strict=True)
        ]
        failures: list[str] = []
        for point, number, trial, passed in self.rows():
            points[point].add(trial.metrics, passed)
            if trial.error and len(failures) < _LISTED_FAILURES:
                failures.append(f"Point {point} ({points[point].label}), trial {number}: {trial.error}")
        base, engines = self.plan.base, ", ".join(sorted({scenario.engine for scenario in self.scenarios}))
        return SweepResults(
            name=base.name,
            description=base.description,
            engine=engines,
            points=points,
            failures=failures,
            provenance=provenance,
            scenario=scenario_record(base),
        )

    def write_table(self, path: Path, results: SweepResults) -> None:
        units = {key: each.unit for point in results.points for key, each in point.metrics.items()}
        metrics = sorted(units)
        swept = {key: in_common_unit([values[key] for values in self.plan.values]) for key in self.plan.values[0]}
        named = [(key, found[1] if found else "") for key, found in swept.items()] + [
            (key, units[key]) for key in metrics
        ]
        titles = [f"{key} [{unit}]" if unit else key for key, unit in named]
        with path.open("w", newline="", encoding="utf-8") as file:
            table = csv.writer(file, lineterminator="\n")
            head = ["point", "trial", "trial_seed", *titles[: len(swept)], "status", "error", *titles[len(swept) :]]
            table.writerow([*map(spreadsheet_text, head), "format_version"])
            for point, number, trial, passed in self.rows():
                values = [
                    f"{found[0][point]:.15g}" if found else spreadsheet_text(self.plan.values[point][key])
                    for key, found in swept.items()
                ]
                status = "error" if trial.metrics is None else "passed" if passed else "unmet"
                measured = trial.metrics or {}
                cells = [f"{measured[key].value:.9g}" if key in measured else "" for key in metrics]
                seed = trial_seed(self.scenarios[point].seed, number)
                table.writerow(
                    [point, number, seed, *values, status, spreadsheet_text(trial.error), *cells, FORMAT_VERSION]
                )


@documented
def sweep(
    scenario: PathLike | Scenario,
    out: PathLike | None = None,
    *,
    overrides: Overrides = (),
    vary: Variations = (),
    trials: int | None = None,
    plugins: Plugins = (),
    stages: Swaps = (),
    workers: int | None = None,
    scheduler: str | None = None,
    client: Any = None,
    force: bool = False,
    recompute: bool = False,
    report: bool = True,
    progress: Progress = silent,
) -> SweepResults:
    """Run a grid of scenarios, each with several seeds; write ``results.csv``, ``sweep.json`` and a report.

    Trials that the folder already holds are not run again. One that fails is logged at once, to the logger
    ``lisaranging``, and the others go on.

    Parameters
    ----------
    {scenario}
    {out}
    {overrides}
    {grid}
    {plugins}
    {stages}
    {cluster}
    {force}
    recompute : bool
        Run the stored trials again too.
    {report}
    {progress}

    Returns
    -------
    validation.SweepResults

    Raises
    ------
    InputError
        If the scenario or a file is wrong, or the folder holds different results.
    """
    workers = None if workers is None else as_count(workers, "workers")
    if sum(choice is not None for choice in (workers, scheduler, client)) > 1 or (workers is not None and workers < 1):
        raise InputError("Give a number of workers of 1 or more, or a scheduler, or a client; not several.")
    plan, code = plan_sweep(scenario, overrides=overrides, vary=vary, trials=trials), UserCode.load(plugins, stages)
    code.pack()  # refuses what cannot travel
    for each in plan.scenarios:
        refuse_swaps_for_the_paper(each.fusion, code.stages)
    for group in plan.groups:
        orbit_table(plan.scenarios[group[0]])
    folder, provenance = output_folder(out, plan.base.name), {"seed": plan.base.seed, **code.provenance}
    require_space(folder, _BYTES_PER_TRIAL * plan.trials * len(plan.scenarios), "Use fewer points or trials.")
    identity = digest("sweep", scenario_digest(plan.base), code.names, package_versions())
    with (
        staged(folder, identity, "sweep", provenance, force, whole=True, command="sweep", scenario=plan.base) as stage,
        contextlib.closing(TrialStore(folder / "trials.sqlite")) as store,
    ):
        job = _Sweep(plan, code, store)
        if recompute:
            store.forget(job.key(point, n) for point in range(len(plan.scenarios)) for n in range(plan.trials))
        if total := sum(1 for _ in job.missing()):
            progress("Trials", 0.0)
            with connect(client, scheduler, workers) as connected:
                job.compute(connected, total, progress)
        progress("Report", 0.0)
        results = job.summarise(provenance)
        job.write_table(stage / "results.csv", results)
        write_text(stage / "scenario.yaml", plan.base.to_yaml())
        results.write(stage)
        if report:
            write_report(stage)
    return SweepResults.read(folder)
