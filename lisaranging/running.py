"""The ``run`` and ``simulate`` commands."""

import functools
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path

from fusion import Crosschecks, OffsetBlocks, Telemetry
from fusion.data import Overrides
from fusion.stages import Swaps
from fusion.support import (
    PathLike,
    Progress,
    Provenance,
    create_hdf5,
    join_windows,
    open_hdf5,
    package_versions,
    serial_blas,
    silent,
    usable_cores,
    write_text,
)
from fusion.windows import Window, pool_offsets
from lisaranging import windows
from lisaranging.folders import output_folder, require_space, staged
from lisaranging.identity import code_digest, digest, scenario_digest
from lisaranging.usercode import UserCode
from lisaranging.windows import Outcome
from reports import write_report
from scenarios import Scenario, load_scenario
from sim import Truth
from sim.bench import Bench
from sim.laboratory import calibrate
from sim.orbits import orbit_table
from sim.simulation import start_engine
from validation import RunResults
from validation.plugins import Plugins
from validation.records import Tally

#: Bytes per sample of all six links, in each kind of output.
_BYTES = {"telemetry": 290, "truth": 96, "best": 170, "estimate": 60, "spool": 390}
#: One window keeps about this many cores busy.
_CORES_PER_WINDOW = 3


@dataclass(frozen=True)
class _Job:
    """One run in its stage. Every finished window is a few files there, and is not made again."""

    scenario: Scenario
    stage: Path
    provenance: Provenance
    code: UserCode
    series: str
    keep_telemetry: bool
    progress: Progress

    @property
    def spans(self) -> list[Window]:
        return windows.windows_of(self.scenario)

    def part(self, number: int, kind: str) -> Path:
        return self.stage / ".windows" / f"{number:05d}-{kind}.h5"

    def engine(self) -> Bench:
        self.progress("Simulation", 0.0)
        return start_engine(self.scenario, self.progress, self.stage / ".spool.h5" if len(self.spans) > 1 else None)

    @serial_blas  # only the thread that set the limit can lift it
    def each(self, step: str, numbers: Sequence[int], work: Callable[[int], object]) -> None:
        """Work through some windows, perhaps several at a time."""
        workers = min(self.scenario.streaming.windows_at_once or usable_cores() // _CORES_PER_WINDOW, len(numbers))
        pool = ThreadPoolExecutor(max(workers, 1))

        def forgetting(number: int) -> None:
            work(number)  # what it returns would stay in memory beside the next window

        try:
            for done, _ in enumerate((pool.map if workers > 1 else map)(forgetting, numbers), 1):
                if len(self.spans) > 1:
                    self.progress(step, done / len(numbers))
        finally:
            pool.shutdown(cancel_futures=True)

    def observe(self, bench: Bench, number: int) -> tuple[Telemetry, Truth]:
        telemetry, truth = windows.observe_window(self.scenario, bench, self.spans[number])
        if self.keep_telemetry:
            telemetry.crop(*self.spans[number].core).write(self.part(number, "telemetry"), self.provenance)
        if self.series != "none":
            truth.write(self.part(number, "truth"), self.provenance)
        return telemetry, truth

    def fuse(self, observed: tuple[Telemetry, Truth], number: int, kind: str, pooled: OffsetBlocks | None) -> None:
        progress = self.progress if len(self.spans) == 1 else silent
        ranges, outcome = windows.fuse_window(self.scenario, observed, self.spans[number], self.code, pooled, progress)
        ranges = replace(ranges, estimates=ranges.estimates if self.series == "all" else {})
        ranges = replace(ranges.crop(0, 0), crosschecks=ranges.crosschecks) if self.series == "none" else ranges
        ranges.write(self.part(number, "ranges"), self.provenance)
        with create_hdf5(self.part(number, kind), "window", self.provenance) as file:
            outcome.checks.store(file)
            outcome.tally.store(file.create_group("tally"))

    def outcome(self, number: int, kind: str) -> Outcome:
        with open_hdf5(self.part(number, kind), "window") as file:
            return Outcome(Tally.load(file["tally"]), Crosschecks.load(file))

    def join(self, kind: str, checks: Crosschecks | None = None) -> None:
        parts = [self.part(number, kind) for number in range(len(self.spans))]
        with create_hdf5(self.stage / f"{kind}.h5", kind, self.provenance) as file:
            join_windows(parts, file, copy_rest=checks is None)
            if checks:
                checks.store(file)


def _prepare(scenario: Scenario, folder: Path, series: str, telemetry: bool, estimates: int) -> None:
    """Refuse, before any work, a run that the orbits or the disk cannot hold."""
    orbit_table(scenario)
    per_sample = _BYTES["telemetry"] * telemetry + _BYTES["truth"] * (series != "none")
    per_sample += (_BYTES["best"] + _BYTES["estimate"] * estimates * (series == "all")) * (
        series != "none" and estimates > 0
    )
    per_sample *= 2  # the windows, and the file that joins them
    per_sample += _BYTES["spool"] * (scenario.engine != "fast" and len(windows.windows_of(scenario)) > 1)
    advice = "Shorten the run, use 'engine: fast', or store less with 'streaming.series: none'."
    done = sum(path.stat().st_size for path in folder.glob(".unfinished-*/**/*.h5"))
    require_space(folder, per_sample * scenario.size - done, advice)


def attempt_digest(scenario: Scenario, code: UserCode) -> str:
    """Equal for two runs only if every stored byte that matters would be equal."""
    return digest(scenario_digest(scenario), scenario.to_yaml(), code_digest(), code.digest())


def _provenance(scenario: Scenario, code: UserCode) -> tuple[str, Provenance]:
    record = {"seed": scenario.seed, "engine": scenario.engine, "attempt": attempt_digest(scenario, code)}
    return digest("run", scenario_digest(scenario), code.names, package_versions()), record | code.provenance


def simulate(
    scenario: PathLike | Scenario,
    out: PathLike | None = None,
    *,
    overrides: Overrides = (),
    force: bool = False,
    progress: Progress = silent,
) -> Path:
    """Write ``scenario.yaml``, ``telemetry.h5``, ``truth.h5`` and ``calibration.yaml``; return their folder."""
    scenario = load_scenario(scenario, overrides)
    folder, (identity, provenance) = output_folder(out, scenario.name), _provenance(scenario, UserCode())
    _prepare(scenario, folder, "best", True, 0)
    with staged(folder, identity, f"simulate-{provenance['attempt']}", provenance, force) as stage:
        job = _Job(scenario, stage, provenance, UserCode(), "best", True, progress)
        if missing := [n for n in range(len(job.spans)) if not job.part(n, "truth").exists()]:
            bench = job.engine()
            job.each("Windows", missing, functools.partial(job.observe, bench))
        _write_inputs(job)
    return folder


def _write_inputs(job: _Job) -> None:
    write_text(job.stage / "scenario.yaml", job.scenario.to_yaml())
    calibrate(job.scenario).write(job.stage / "calibration.yaml", job.provenance)
    for kind in ["telemetry"] * job.keep_telemetry + ["truth"] * (job.series != "none"):
        job.join(kind)


def _fuse_all(job: _Job) -> Outcome:
    numbers, bench = range(len(job.spans)), None

    def work(step: str, chosen: Sequence[int], kind: str, pooled: OffsetBlocks | None) -> None:
        nonlocal bench
        if missing := [number for number in chosen if not job.part(number, kind).exists()]:
            if len(job.spans) == 1:  # the engine's memory is freed before fusion needs its own
                return job.fuse(job.observe(job.engine(), 0), 0, kind, pooled)
            bench = source = bench or job.engine()
            job.each(step, missing, lambda number: job.fuse(job.observe(source, number), number, kind, pooled))

    work("Windows", numbers, "first", None)
    pooled, again = pool_offsets([job.outcome(number, "first").checks for number in numbers], job.scenario.fusion)
    work("Windows, with the offsets of the whole run", again, "second", pooled.offsets)
    outcomes = (job.outcome(number, "second" if number in again else "first") for number in numbers)
    return windows.conclude(job.scenario, outcomes, pooled)


def run(
    scenario: PathLike | Scenario,
    out: PathLike | None = None,
    *,
    overrides: Overrides = (),
    plugins: Plugins = (),
    stages: Swaps = (),
    force: bool = False,
    progress: Progress = silent,
) -> RunResults:
    """Simulate, fuse, validate and report, into ``out`` or ``runs/<name>``.

    A run that was interrupted goes on from its last finished window. ``force`` overwrites a different run's results.
    """
    scenario, code = load_scenario(scenario, overrides), UserCode.load(plugins, stages)
    folder, (identity, provenance) = output_folder(out, scenario.name), _provenance(scenario, code)
    single = len(windows.windows_of(scenario)) == 1
    series = {"auto": "all" if single else "best"}.get(scenario.streaming.series, scenario.streaming.series)
    keep_telemetry = scenario.streaming.keep_telemetry or (single and series != "none")
    _prepare(scenario, folder, series, keep_telemetry, 5 + len(code.plugins))
    with staged(folder, identity, provenance["attempt"], provenance, force) as stage:
        job = _Job(scenario, stage, provenance, code, series, keep_telemetry, progress)
        outcome = _fuse_all(job)
        progress("Report", 0.0)
        _write_inputs(job)
        job.join("ranges", outcome.checks)
        RunResults.from_tally(scenario, outcome.tally, outcome.checks, provenance).write(stage)
        write_report(stage)
    return RunResults.read(folder)
