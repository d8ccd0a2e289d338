"""A run, window by window: simulate, fuse and tally each, then pool them."""

import functools
from collections.abc import Iterable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from pathlib import Path
from tempfile import TemporaryDirectory

from fusion import Crosschecks, Ranges, Telemetry
from fusion.data import Grid
from fusion.support import Progress
from fusion.windows import Checkpoints, Recipe, Window, cut_windows, fuse_whole, fuse_windows, in_process
from lisaranging.parallel.usercode import UserCode
from lisaranging.store.folders import has_room_for_drafts
from scenarios import Scenario, load_scenario
from scenarios.instrument import FS
from sim import Truth
from sim.engines.bench import Bench
from sim.simulation import observe, start_engine
from validation.metrics.plugins import Estimator, apply_plugins
from validation.metrics.records import Tally
from validation.metrics.tally import tally_window

Observed = tuple[Telemetry, Truth]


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
    return load_scenario(scenario, {"instrument.noise": noise})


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

    def conclude(self, ranges: Ranges, context: Observed, window: Window, progress: Progress) -> Product:
        progress("Validation", 0.0)
        ranges = apply_plugins(self.plugins, context[0], ranges).crop(*window.core)
        telemetry, truth = context[0].crop(*window.core), context[1]
        product = Product(tally_window(self.scenario, telemetry, ranges, truth))
        if self.telemetry:
            product.files["telemetry"] = telemetry
        if self.series in ("all", "best"):
            product.files["truth"] = truth
        if self.series in ("all", "best") or (self.series and not window.start):  # one empty file stands for all
            ranges = replace(ranges, estimates=ranges.estimates if self.series == "all" else {})
            product.files["ranges"] = replace(
                ranges.crop(0, 0) if self.series == "none" else ranges, crosschecks=Crosschecks()
            )
        return product


def recipe_for(
    scenario: Scenario, code: UserCode, series: str | None = None, telemetry: bool = False, l1: bool = False
) -> RunRecipe:
    """How a scenario's windows are made."""
    return RunRecipe(scenario.fusion, code.stages, code.plugins, scenario, series, telemetry, l1=l1)


def add_up(tallies: Iterable[Tally]) -> Tally:
    """Tallies are added up as they come, so a year's need not be in memory together."""
    return functools.reduce(Tally.merged, tallies)


def evaluate(variants: Sequence[Scenario], code: UserCode) -> list[Outcome | Exception]:
    """Run scenarios that differ only after the simulation, which they share; nothing is stored.

    A variant whose fusion fails yields its exception, and the others go on.
    """
    windows = windows_of(variants[0])
    with TemporaryDirectory() if len(windows) > 1 else nullcontext("") as folder:
        bench = start_engine(variants[0], spool=Path(folder) / "spool.h5" if folder else None)
        whole = None if folder else observe_window(variants[0], bench, windows[0])

        def load(window: Window) -> Observed | None:
            return None if variants[0].engine == "fast" else observe_window(variants[0], bench, window)

        def outcome(scenario: Scenario) -> Outcome:
            recipe = recipe_for(scenario, code)
            if whole:
                checks, product, _ = fuse_whole(recipe, whole, windows[0])
                return Outcome(product.tally, checks)
            with TemporaryDirectory(dir=folder) as scratch:
                store = _Tallies(Path(scratch), {}, has_room_for_drafts(Path(scratch), scenario.size))
                checks = fuse_windows(recipe, Grid(FS, 0, scenario.size), windows, load, store, in_process(recipe))
            assert store.total
            return Outcome(store.total, checks)

        outcomes: list[Outcome | Exception] = []
        for scenario in variants:
            try:
                outcomes.append(outcome(scenario))
            except Exception as error:  # a user's plugin may raise anything
                outcomes.append(error)
        return outcomes
