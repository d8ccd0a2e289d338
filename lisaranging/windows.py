"""A run, window by window: simulate, fuse and tally each, then pool them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from fusion import Crosschecks, OffsetBlocks, Ranges, Telemetry, fuse
from fusion.support import Progress, release_memory, silent
from fusion.windows import Window, cut_windows, join_crosschecks, pool_offsets
from lisaranging.usercode import UserCode
from scenarios import Scenario
from scenarios.instrument import FS
from sim import Truth
from sim.bench import Bench
from sim.simulation import observe, start_engine
from validation.plugins import apply_plugins
from validation.records import Tally
from validation.tally import tally_window

#: Below this many samples, memory is no concern and getting it back costs time.
_LARGE = 100_000


@dataclass(frozen=True)
class Outcome:
    """What is kept of a window, or of a whole run. Fixes count their samples from the start of the run."""

    tally: Tally
    checks: Crosschecks


def windows_of(scenario: Scenario) -> list[Window]:
    """A run's windows."""
    return cut_windows(scenario.size, scenario.streaming.window, FS)


def _make_room(window: Window) -> None:
    if window.stop - window.start > _LARGE:
        release_memory()


def observe_window(scenario: Scenario, bench: Bench, window: Window) -> tuple[Telemetry, Truth]:
    """A window's telemetry with its margins, and its truth without."""
    _make_room(window)
    telemetry, truth = observe(scenario, bench, window.first, window.last)
    return telemetry, truth.crop(*window.core)


def fuse_window(
    scenario: Scenario,
    observed: tuple[Telemetry, Truth],
    window: Window,
    code: UserCode,
    pooled: OffsetBlocks | None = None,
    progress: Progress = silent,
) -> tuple[Ranges, Outcome]:
    """Fuse and tally one window."""
    telemetry, truth = observed
    _make_room(window)
    ranges = fuse(telemetry, scenario.fusion, offsets=pooled, stages=code.stages, progress=progress)
    ranges = apply_plugins(code.plugins, telemetry, ranges)
    ranges = ranges.crop(*window.core)
    progress("Validation", 0.0)
    tally = tally_window(scenario, telemetry.crop(*window.core), ranges, truth)
    return ranges, Outcome(tally, ranges.crosschecks.crop(0, window.stop - window.start, origin=window.start))


def conclude(scenario: Scenario, outcomes: Iterator[Outcome], pooled: Crosschecks) -> Outcome:
    """The outcome of the run. Tallies are added up as they come, so a year's need not be in memory together."""
    first = next(outcomes)
    tally, checks = first.tally, [first.checks]
    for outcome in outcomes:
        checks.append(outcome.checks)
        tally = tally.merged(outcome.tally)
    return Outcome(tally, join_crosschecks(checks, pooled, scenario.fusion))


def evaluate(variants: Sequence[Scenario], code: UserCode) -> list[Outcome | Exception]:
    """Run scenarios that differ only after the simulation, which they share; nothing is stored.

    A variant whose fusion fails yields its exception, and the others go on.
    """
    windows, failures = windows_of(variants[0]), {}
    outcomes: list[list[Outcome]] = [[] for _ in variants]
    with TemporaryDirectory() as folder:
        bench = start_engine(variants[0], spool=Path(folder) / "spool.h5" if len(windows) > 1 else None)
        for window in windows:
            observed = observe_window(variants[0], bench, window)
            for number, scenario in enumerate(variants):
                try:
                    outcomes[number].append(fuse_window(scenario, observed, window, code)[1])
                except Exception as error:  # a user's plugin may raise anything
                    failures[number] = error

        def finish(scenario: Scenario, found: list[Outcome]) -> Outcome:
            pooled, again = pool_offsets([outcome.checks for outcome in found], scenario.fusion)
            for n in again:
                observed = observe_window(scenario, bench, windows[n])
                found[n] = fuse_window(scenario, observed, windows[n], code, pooled.offsets)[1]
            return conclude(scenario, iter(found), pooled)

        return [failures.get(n) or finish(*pair) for n, pair in enumerate(zip(variants, outcomes, strict=True))]
