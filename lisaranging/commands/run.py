"""The ``run`` and ``simulate`` commands."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

from fusion import Calibration
from fusion.data import Grid, Overrides
from fusion.l1 import write_l1
from fusion.stages import Swaps
from fusion.support import (
    PathLike,
    Progress,
    Provenance,
    create_hdf5,
    open_hdf5,
    package_versions,
    silent,
    write_text,
)
from fusion.windows import (
    Checkpoints,
    Window,
    fuse_windows,
    in_process,
    refuse_swaps_for_the_paper,
    threads_for_windows,
)
from lisaranging.commands.docstrings import documented
from lisaranging.commands.l1_checks import check_l1
from lisaranging.commands.run_windows import (
    Observed,
    Product,
    RunRecipe,
    add_up,
    observe_window,
    recipe_for,
    windows_of,
)
from lisaranging.parallel.remote import Cluster
from lisaranging.parallel.usercode import UserCode
from lisaranging.store.folders import OUTPUTS, has_room_for_drafts, output_folder, require_space, staged
from lisaranging.store.identity import code_digest, digest, scenario_digest
from reports import write_report
from scenarios import Scenario, load_scenario
from scenarios.instrument import FS
from sim.disturbances.files import files_of, with_copies
from sim.engines.bench import Bench
from sim.instrument.laboratory import calibrate
from sim.orbits import orbit_table, with_orbit_files
from sim.simulation import start_engine
from validation import RunResults
from validation.metrics.plugins import Plugins
from validation.metrics.records import Tally
from validation.regression.differences import scenario_record

#: Bytes per sample of all six links, in each kind of output.
_BYTES = {"telemetry": 290, "truth": 144, "best": 170, "estimate": 60, "spool": 390}


class _RunCheckpoints(Checkpoints):
    """Every finished window is a few files in the run's stage, and is not made again."""

    def write_product(self, number: int, product: Product) -> None:
        for kind, record in product.files.items():
            record.write(self.part(number, kind), self.provenance)
        with create_hdf5(self.part(number, "tally"), "window", self.provenance) as file:
            product.tally.store(file)

    def tally(self, number: int) -> Tally:
        with open_hdf5(self.part(number, "tally"), "window") as file:
            return Tally.load(file)


def _simulator(scenario: Scenario, stage: Path, progress: Progress) -> Callable[[Window], Observed]:
    """Makes a window's data. The engine starts when the first is asked for."""

    def engine(spool: Path | None) -> Bench:
        progress("Simulation", 0.0)
        return start_engine(scenario, progress, spool)

    if len(windows_of(scenario)) == 1:  # the engine's memory is freed before fusion needs its own
        return lambda window: observe_window(scenario, engine(None), window)
    started = functools.cache(engine)
    return lambda window: observe_window(scenario, started(stage / ".spool.h5"), window)


def _prepare(scenario: Scenario, folder: Path, series: str, telemetry: bool, estimates: int) -> float:
    """Refuse, before any work, a run that the orbits or the disk cannot hold. Returns the bytes that it will write."""
    orbit_table(scenario)
    spans = windows_of(scenario)
    per_sample = _BYTES["telemetry"] * telemetry + _BYTES["truth"] * (series != "none")
    per_sample += (_BYTES["best"] + _BYTES["estimate"] * estimates * (series == "all")) * (
        series != "none" and estimates > 0
    )
    per_sample *= 2  # the windows, and the file that joins them
    per_sample += _BYTES["spool"] * (scenario.engine != "fast" and len(spans) > 1)
    advice = "Shorten the run, use 'engine: fast', or store less with 'streaming.series: none'."
    done = sum(path.stat().st_size for path in folder.glob(".unfinished-*/**/*.h5"))
    require_space(folder, per_sample * scenario.size - done, advice)
    return per_sample * scenario.size - done


def attempt_digest(scenario: Scenario, code: UserCode) -> str:
    """Equal for two runs only if every stored byte that matters would be equal."""
    return digest(scenario_digest(scenario), scenario.to_yaml(), code_digest(), code.digest())


def _provenance(scenario: Scenario, code: UserCode) -> tuple[str, Provenance]:
    record = {"seed": scenario.seed, "engine": scenario.engine, "attempt": attempt_digest(scenario, code)}
    return digest("run", scenario_digest(scenario), code.names, package_versions()), record | code.provenance


@documented
def simulate(
    scenario: PathLike | Scenario,
    out: PathLike | None = None,
    *,
    overrides: Overrides = (),
    force: bool = False,
    progress: Progress = silent,
) -> Path:
    """Write ``scenario.yaml``, ``telemetry.h5``, ``truth.h5`` and ``calibration.yaml``, without fusing.

    Parameters
    ----------
    {scenario}
    {out}
    {overrides}
    {force}
    {progress}

    Returns
    -------
    pathlib.Path
        The folder.

    Raises
    ------
    InputError
        If the scenario or a file is wrong, or the folder holds different results.
    """
    scenario = load_scenario(scenario, overrides)
    folder, (identity, provenance) = output_folder(out, scenario.name), _provenance(scenario, UserCode())
    _prepare(scenario, folder, "best", True, 0)
    with staged(folder, identity, f"simulate-{provenance['attempt']}", provenance, force, scenario=scenario) as stage:
        store, spans = Checkpoints(stage / ".windows", provenance), windows_of(scenario)
        observe = _simulator(scenario, stage, progress)
        for number, window in enumerate(spans):
            if not store.part(number, "truth").exists():
                telemetry, truth = observe(window)
                telemetry.crop(*window.core).write(store.part(number, "telemetry"), provenance)
                truth.write(store.part(number, "truth"), provenance)
                del telemetry, truth
            if len(spans) > 1:
                progress("Windows", (number + 1) / len(spans))
        _write_inputs(scenario, store, stage, ["telemetry", "truth"])
    return folder


def _write_inputs(scenario: Scenario, store: Checkpoints, stage: Path, kinds: list[str]) -> None:
    write_text(stage / "scenario.yaml", scenario.to_yaml())
    calibrate(scenario).write(stage / "calibration.yaml", store.provenance)
    for kind in kinds:
        store.join(kind, len(windows_of(scenario)), stage / f"{kind}.h5")


def _rebuild(
    scenario: Scenario, series: str, telemetry: bool, l1: bool, code: UserCode, copies: list[str]
) -> RunRecipe:
    """The recipe on a worker, which has its own copies of the scenario's files."""
    return recipe_for(with_copies(scenario, copies), code, series, telemetry, l1)


@documented
def run(
    scenario: PathLike | Scenario,
    out: PathLike | None = None,
    *,
    overrides: Overrides = (),
    plugins: Plugins = (),
    stages: Swaps = (),
    l1: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    client: Any = None,
    force: bool = False,
    report: bool = True,
    progress: Progress = silent,
) -> RunResults:
    """Simulate, fuse, validate and report. An interrupted call goes on from its last finished window.

    Parameters
    ----------
    {scenario}
    {out}
    {overrides}
    {plugins}
    {stages}
    {l1}
    {cluster}
    {force}
    {report}
    {progress}

    Returns
    -------
    validation.RunResults

    Raises
    ------
    InputError
        If the scenario or a file is wrong, or the folder holds different results.

    Examples
    --------
    >>> import lisaranging
    >>> results = lisaranging.run("demo", overrides=["engine=fast", "duration=20 min"], report=False)
    >>> results.metrics["best.rms.12"].value < 1e-3  # [m]
    True
    """
    scenario, code = load_scenario(scenario, overrides), UserCode.load(plugins, stages)
    refuse_swaps_for_the_paper(scenario.fusion, code.stages)
    folder, (identity, provenance) = output_folder(out, scenario.name), _provenance(scenario, code)
    spans, cluster = windows_of(scenario), Cluster.choose(client, scheduler, workers)
    series = {"auto": "all" if len(spans) == 1 else "best"}.get(scenario.streaming.series, scenario.streaming.series)
    keep_telemetry = scenario.streaming.keep_telemetry or (len(spans) == 1 and series != "none")
    output = _prepare(scenario, folder, series, keep_telemetry, 5 + len(code.plugins))
    keep_drafts = len(spans) == 1 or has_room_for_drafts(folder, scenario.size, output)
    attempt, grid = provenance["attempt"], Grid(FS, 0, scenario.size)
    record = {**provenance, "identity": identity, "scenario": scenario_record(scenario)}
    if l1 is not None:
        taken = [*files_of(scenario), folder, *(folder / name for name in (*OUTPUTS, "calibration.yaml"))]
        check_l1(Path(l1), scenario.fusion, grid.size, taken, record, force)
        attempt += "-l1"
    with staged(folder, identity, attempt, provenance, force, scenario=scenario) as stage:
        store = _RunCheckpoints(stage / ".windows", provenance, keep_drafts)
        recipe = recipe_for(scenario, code, series, keep_telemetry, l1 is not None)
        if cluster:
            located = with_orbit_files(scenario)
            rebuild = functools.partial(_rebuild, located, series, keep_telemetry, recipe.l1)
            place = cluster.workers(rebuild, code, files_of(located))
        else:
            place = in_process(recipe, scenario.streaming.windows_at_once or threads_for_windows())
        on_the_spot = scenario.engine == "fast" and len(spans) > 1
        load = (lambda window: None) if on_the_spot else _simulator(scenario, stage, progress)
        checks = fuse_windows(recipe, grid, spans, load, store, place, progress)
        if l1 is not None:
            progress("L1 file", 0.0)
            write_l1(Path(l1), store.each("l1", len(spans)), grid, checks, record)
        progress("Report", 0.0)
        _write_inputs(scenario, store, stage, ["telemetry"] * keep_telemetry + ["truth"] * (series != "none"))
        store.join("ranges", 1 if series == "none" else len(spans), stage / "ranges.h5", checks)
        if found := checks.self_calibration:
            known = calibrate(scenario) if scenario.fusion.compensate_delays else Calibration()
            found.update(known).write(stage / "self-calibration.yaml", provenance)
        tally = add_up(map(store.tally, range(len(spans))))
        RunResults.from_tally(scenario, tally, checks, provenance).write(stage)
        if report:
            write_report(stage)
    return RunResults.read(folder)
