"""A run, window by window: simulate, fuse and tally each, then pool them.

Each window is simulated and fused with a margin, so that its edges are as good as its middle.
"""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from fusion import LINKS, Crosschecks, OffsetBlocks, Ranges, Telemetry, fuse
from fusion.execution import Progress, release_memory, silent
from fusion.remarks import OFFSET_WARNING, about_offsets
from scenarios import Scenario
from scenarios.instrument import FS
from sim import Truth
from sim.bench import Bench
from sim.simulation import observe, start_engine
from validation.plugins import Estimator, apply_plugins
from validation.tally import Tally, merge, tally_window

_MARGIN = round(200 * FS)
_MOST_REMARKS = 200
#: Below this many samples, memory is no concern and getting it back costs time.
_LARGE = 100_000

Span = tuple[int, int]


@dataclass(frozen=True)
class Outcome:
    """What is kept of a window, or of a whole run. Fixes count their samples from the start of the run."""

    tally: Tally
    checks: Crosschecks


def spans(scenario: Scenario) -> list[Span]:
    """The windows' samples. A remainder of under a tenth of a window joins the last one."""
    window = round(scenario.streaming.window * FS)
    return list(itertools.pairwise([0, *range(window, scenario.size - window // 10, window), scenario.size]))


def _make_room(span: Span) -> None:
    if span[1] - span[0] > _LARGE:
        release_memory()


def observe_window(scenario: Scenario, bench: Bench, span: Span) -> tuple[Telemetry, Truth]:
    """A window's telemetry with its margins, and its truth without."""
    first = max(span[0] - _MARGIN, 0)
    _make_room(span)
    telemetry, truth = observe(scenario, bench, first, min(span[1] + _MARGIN, scenario.size))
    return telemetry, truth.crop(span[0] - first, span[1] - first)


def core(telemetry: Telemetry, span: Span) -> Span:
    """Where a window lies within its telemetry."""
    return span[0] - telemetry.first_sample, span[1] - telemetry.first_sample


def fuse_window(
    scenario: Scenario,
    observed: tuple[Telemetry, Truth],
    span: Span,
    plugins: Mapping[str, Estimator],
    pooled: OffsetBlocks | None = None,
    progress: Progress = silent,
) -> tuple[Ranges, Outcome]:
    """Fuse and tally one window."""
    telemetry, truth = observed
    _make_room(span)
    ranges = apply_plugins(plugins, telemetry, fuse(telemetry, scenario.fusion, offsets=pooled, progress=progress))
    ranges = ranges.crop(*core(telemetry, span))
    progress("Validation", 0.0)
    tally = tally_window(scenario, telemetry.crop(*core(telemetry, span)), ranges, truth)
    return ranges, Outcome(tally, ranges.crosschecks.crop(0, span[1] - span[0], origin=span[0]))


def pool_offsets(scenario: Scenario, checks: Sequence[Crosschecks]) -> tuple[Crosschecks, list[int]]:
    """TDIR's verdict on the whole run, and the windows that must be fused again to take it into account."""
    parts = [each.offsets for each in checks if each.offsets]
    if len(checks) == 1 or not parts:
        return checks[0], []
    offsets, allowed = OffsetBlocks.join(parts), np.max([each.calibration_sigma for each in checks], axis=0)
    flagged = list(itertools.compress(LINKS, offsets.fit().significant(allowed, scenario.fusion.offset_threshold)))
    again = [n for n, each in enumerate(checks) if scenario.fusion.correct_offsets or set(flagged) - set(each.flagged)]
    return Crosschecks(offsets=offsets, calibration_sigma=allowed.tolist(), flagged=flagged), again


def _capped(remarks: list[str]) -> list[str]:
    unique = list(dict.fromkeys(remarks))
    return unique[:_MOST_REMARKS] + [f"And {len(unique) - _MOST_REMARKS} more."] * (len(unique) > _MOST_REMARKS)


def conclude(scenario: Scenario, outcomes: Iterable[Outcome], pooled: Crosschecks) -> Outcome:
    """The outcome of the run. Tallies are added up as they come, so a year's need not be in memory together."""
    checks: list[Crosschecks] = []
    tally: Tally = {}
    for outcome in outcomes:
        checks.append(outcome.checks)
        tally = merge([tally, outcome.tally])
    if len(checks) == 1:
        return Outcome(tally, checks[0])
    told = tuple(f"Link {link}: {OFFSET_WARNING}" for link in pooled.flagged)
    warnings = [warning for each in checks for warning in each.warnings if not warning.startswith(told)]
    joined = replace(
        pooled,
        prn_fixes=[fix for each in checks for fix in each.prn_fixes],
        sbr_fixes=[fix for each in checks for fix in each.sbr_fixes],
        warnings=_capped(about_offsets(pooled, scenario.fusion.correct_offsets) + warnings),
        notes=_capped([note for each in checks for note in each.notes]),
    )
    return Outcome(tally, joined)


def evaluate(variants: Sequence[Scenario], plugins: Mapping[str, Estimator]) -> list[Outcome | Exception]:
    """Run scenarios that differ only after the simulation, which they share; nothing is stored.

    A variant whose fusion fails yields its exception, and the others go on.
    """
    windows, failures = spans(variants[0]), {}
    outcomes: list[list[Outcome]] = [[] for _ in variants]
    with TemporaryDirectory() as folder:
        bench = start_engine(variants[0], spool=Path(folder) / "spool.h5" if len(windows) > 1 else None)
        for span in windows:
            observed = observe_window(variants[0], bench, span)
            for number, scenario in enumerate(variants):
                try:
                    outcomes[number].append(fuse_window(scenario, observed, span, plugins)[1])
                except Exception as error:  # a user's plugin may raise anything
                    failures[number] = error

        def finish(scenario: Scenario, found: list[Outcome]) -> Outcome:
            pooled, again = pool_offsets(scenario, [outcome.checks for outcome in found])
            for n in again:
                observed = observe_window(scenario, bench, windows[n])
                found[n] = fuse_window(scenario, observed, windows[n], plugins, pooled.offsets)[1]
            return conclude(scenario, found, pooled)

        return [failures.get(n) or finish(*pair) for n, pair in enumerate(zip(variants, outcomes, strict=True))]
