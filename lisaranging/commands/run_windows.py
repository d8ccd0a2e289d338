"""A run, window by window: simulate, fuse and tally each, then pool them."""

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from tempfile import TemporaryDirectory

from fusion import Crosschecks, Ranges, Telemetry
from fusion.data import Grid
from fusion.support import Progress, silent
from fusion.windows import Checkpoints, Recipe, Window, cut_windows, fuse_whole, fuse_windows, in_process
from lisaranging.parallel.usercode import UserCode
from lisaranging.store.folders import has_room_for_drafts
from scenarios import Scenario, load_scenario
from scenarios.instrument import FS
from sim import Truth
from sim.disturbances.effects import with_functions
from sim.engines.bench import Bench
from sim.simulation import observe, start_engine
from validation.metrics.as_of import Observe, follow_in_time, in_memory
from validation.metrics.plugins import Estimator, apply_plugins
from validation.metrics.records import Tally
from validation.metrics.tally import tally_window

Observed = tuple[Telemetry, Truth]


@dataclass(frozen=True)
class Outputs:
    """What a run stores beside its metrics: which ``series``, and whether its ``telemetry`` and an ``l1`` file.

    ``series`` is "all", "best" or "none", as in a scenario; or None for a trial, which writes no file of ranges at all.
    """

    series: str | None = None
    telemetry: bool = False
    l1: bool = False


_NO_OUTPUTS = Outputs()


@dataclass(frozen=True)
class Outcome:
    """What is kept of a whole run."""

    tally: Tally
    checks: Crosschecks


@dataclass(frozen=True)
class Product:
    """What is kept of a window. ``files`` holds its series by the kind of file that they go to."""

    tally: Tally
    files: dict[str, Ranges | Telemetry | Truth] = field(default_factory=dict)


def windows_of(scenario: Scenario) -> list[Window]:
    """A run's windows."""
    return cut_windows(scenario.size, scenario.streaming.window, FS)


def observe_window(scenario: Scenario, bench: Bench, window: Window) -> Observed:
    """A window's telemetry with its margins, and its truth without."""
    telemetry, truth = observe(scenario, bench, window.first, window.last)
    return telemetry, truth.crop(*window.core)


def _ranges_only(scenario: Scenario) -> Scenario:
    """The scenario without the noises that reach neither the PRNR nor the truth."""
    noise = {"laser": 0, "test_mass": 0, "modulation": {"all": 0}, "readout": {"all": 0}}
    quiet = load_scenario(scenario.model_copy(update={"effects": ()}), {"instrument.noise": noise})
    return quiet.model_copy(update={"effects": scenario.effects})  # those in Python are no data, and cannot be loaded


class _Tallies(Checkpoints):
    """Adds up the windows' tallies in memory. They must arrive in order."""

    total: Tally | None = None

    def write_product(self, number: int, product: Product) -> None:
        self.total = self.total.merged(product.tally) if self.total else product.tally


@dataclass(frozen=True)
class RunRecipe(Recipe):
    """Adds the plugins and the comparison with the truth. ``series`` and ``telemetry`` say what is to be stored."""

    plugins: Mapping[str, Estimator]
    scenario: Scenario
    series: str | None = None
    telemetry: bool = False

    def observe(self, source: Observed | None, window: Window) -> tuple[Telemetry, Observed]:
        """Without a source, the window is simulated here, which only the fast engine can do."""
        telemetry, truth = source or observe_window(self.scenario, start_engine(self.scenario), window)
        return telemetry, (telemetry, truth)

    def observe_again(self, source: Observed | None, window: Window) -> tuple[Telemetry, Observed]:
        """Unless something reads the beatnotes again, their noise is not simulated a second time."""
        if source or self.l1 or self.plugins or self.telemetry or self.scenario.validation.tdi:
            return self.observe(source, window)
        telemetry, truth = observe_window(self.scenario, start_engine(_ranges_only(self.scenario)), window)
        return telemetry, (telemetry, truth)

    def with_as_of(self, tally: Tally, observe: Observe, progress: Progress = silent) -> Tally:
        """A whole run's tally, with what was known at each time if the scenario asks for it. A trial has no figure."""
        if not self.scenario.validation.as_of:
            return tally
        found = follow_in_time(self.scenario, self.stages, observe, figure=self.series is not None, progress=progress)
        return replace(tally, as_of=found)

    def conclude(self, ranges: Ranges, context: Observed, window: Window, progress: Progress) -> Product:
        progress("Validation", 0.0)
        telemetry, truth = context
        ranges = apply_plugins(self.plugins, telemetry, ranges).crop(*window.core)
        telemetry = telemetry.crop(*window.core)
        tally = tally_window(self.scenario, telemetry, ranges, truth)
        if telemetry.size == self.scenario.size:  # a longer run is followed in time once all its windows are done
            tally = self.with_as_of(tally, in_memory(telemetry, truth), progress)
        files: dict[str, Ranges | Telemetry | Truth] = {}
        if self.telemetry:
            files["telemetry"] = telemetry
        if self.series in ("all", "best"):
            files["truth"] = truth
            estimates = ranges.estimates if self.series == "all" else {}
            files["ranges"] = replace(ranges, estimates=estimates, crosschecks=Crosschecks())
        elif self.series == "none" and window.start == 0:  # one empty file stands for all windows
            empty = replace(ranges, estimates={}).crop(0, 0)
            files["ranges"] = replace(empty, crosschecks=Crosschecks())
        return Product(tally, files)


def recipe_for(scenario: Scenario, code: UserCode, outputs: Outputs = _NO_OUTPUTS) -> RunRecipe:
    """How a scenario's windows are made."""
    bound = code.with_parameters(scenario)
    simulated = with_functions(scenario, code.effects)
    return RunRecipe(
        scenario.fusion, bound.stages, bound.plugins, simulated, outputs.series, outputs.telemetry, l1=outputs.l1
    )


def add_up(tallies: Iterable[Tally]) -> Tally:
    """Tallies are added up as they come, so a year's need not be in memory together."""
    return functools.reduce(Tally.merged, tallies)


def _outcome_in_memory(recipe: RunRecipe, observed: Observed, window: Window) -> Outcome:
    """Fuse and tally a run of one window."""
    checks, product, _ = fuse_whole(recipe, observed, window)
    return Outcome(product.tally, checks)


def _outcome_in_windows(recipe: RunRecipe, windows: list[Window], bench: Bench, folder: str) -> Outcome:
    """Fuse and tally a run of several windows, which wait for their second pass in a temporary ``folder``."""
    scenario = recipe.scenario

    def load(window: Window) -> Observed | None:
        return None if scenario.engine == "fast" else observe_window(scenario, bench, window)

    with TemporaryDirectory(dir=folder) as scratch:
        store = _Tallies(Path(scratch), {}, has_room_for_drafts(Path(scratch), scenario.size))
        checks = fuse_windows(recipe, Grid(FS, 0, scenario.size), windows, load, store, in_process(recipe))
    assert store.total
    return Outcome(recipe.with_as_of(store.total, functools.partial(observe, scenario, bench)), checks)


def _try_each(
    variants: Sequence[Scenario], code: UserCode, outcome_of: Callable[[RunRecipe], Outcome]
) -> list[Outcome | Exception]:
    """Each variant's outcome, or the exception that stopped it."""
    outcomes: list[Outcome | Exception] = []
    for scenario in variants:
        try:
            outcomes.append(outcome_of(recipe_for(scenario, code)))
        except Exception as error:  # a user's plugin may raise anything
            outcomes.append(error)
    return outcomes


def evaluate(variants: Sequence[Scenario], code: UserCode) -> list[Outcome | Exception]:
    """Run scenarios that differ only after the simulation, which they share; nothing is stored.

    A variant whose fusion fails yields its exception, and the others go on.
    """
    simulated = with_functions(variants[0], code.effects)
    windows = windows_of(simulated)
    if len(windows) == 1:
        observed = observe_window(simulated, start_engine(simulated), windows[0])
        return _try_each(variants, code, lambda recipe: _outcome_in_memory(recipe, observed, windows[0]))
    with TemporaryDirectory() as folder:
        bench = start_engine(simulated, spool=Path(folder) / "spool.h5")
        return _try_each(variants, code, lambda recipe: _outcome_in_windows(recipe, windows, bench, folder))
