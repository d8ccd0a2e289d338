"""The passes over the windows of a growing record. Each does only what the new data make necessary."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fusion.adjustment import Constants, Solution, Summary, adjust, coarsened, lag_at, meeting_neighbours, still_hold
from fusion.data import Crosschecks, GroundData, TcbEstimate, Telemetry, cell_duration
from fusion.operations.ledger import Entry
from fusion.readers import Measurements
from fusion.support import DAY_S, Progress, Seconds, digest_of, serial_blas
from fusion.timing import CONTACT_REACH_S, add_tcb
from fusion.windows import Checkpoints, Recipe, StoredRanges, Window, Workers
from fusion.windows.engine import FIRST_PASS, SECOND_PASS, with_remarks
from fusion.windows.in_turn import fuse_in_turn
from fusion.windows.tasks import Drafted, Failure, Finished, draft_window, finish_window, give_up_if_hopeless
from fusion.windows.workers import run_tasks


class NamedParts(Checkpoints):
    """The windows' files in a ``folder``, under ``names`` that do not depend on a window's place in the record."""

    def __init__(self, folder: Path, names: Sequence[str]) -> None:
        super().__init__(folder, {})
        self._names = names

    def name(self, number: int) -> str:
        return self._names[number]


@dataclass(frozen=True)
class Timing:
    """One window's results in TCB, with its margins; and the warnings and notes that its second pass adds."""

    tcb: TcbEstimate | None
    remarks: Crosschecks


@dataclass(frozen=True)
class _Drafted:
    """A window's summary or failure, and whether later ground data can no longer change it."""

    outcome: Summary | Failure
    is_settled: bool


class Fused(NamedTuple):
    """The windows' ``entries`` once all are finished, their results in TCB, and the findings of the whole record."""

    entries: list[Entry]
    tcb: list[TcbEstimate | None]
    checks: Crosschecks


def _ground_digests(ground: GroundData | None, start: float, stop: float) -> tuple[str, str]:
    """Hashes of the ground data around two times [s]: without the contacts after ``stop``, and with them."""
    if ground is None:
        return "", ""
    reach = CONTACT_REACH_S + DAY_S  # the clocks are fitted around whole days
    first_state, last_state = np.searchsorted(ground.orbit_time, [start, stop])
    states = slice(max(first_state - 1, 0), last_state + 1)
    orbits = [
        each[states] for each in (ground.orbit_time, ground.position, ground.velocity, ground.position_covariance)
    ]
    first, present, last = np.searchsorted(ground.correlation_time, [start - reach, stop, stop + reach], side="right")
    contacts = np.vstack([ground.correlation_time, ground.clock_offset])
    past = digest_of(orbits, contacts[:, max(first - 1, 0) : present], ground.clock_sigma, ground.clock_bias_sigma)
    return past, digest_of(past, contacts[:, present : last + 1])


def _is_settled(drafted: Drafted) -> bool:
    """Whether a window has ranges, whose PRN integers are all trusted, and ground data that screening has passed."""
    if isinstance(drafted.outcome, Failure) or drafted.draft is None:
        return False
    return drafted.draft.ground is None and all(fix.trusted for fix in drafted.outcome.prn_fixes)


@dataclass(frozen=True)
class Passes:
    """Fuses the ``windows`` of a ``record``, with its parts in a ``folder``. ``code`` hashes code and settings."""

    record: Measurements
    windows: Sequence[Window]
    recipe: Recipe
    code: str
    folder: Path
    workers: Workers
    progress: Progress

    @property
    def _cell_duration(self) -> float:
        return cell_duration(self.record.grid.size / self.record.grid.fs)

    def _load(self, window: Window) -> Telemetry:
        return self.record.read(window.first, window.last)

    def _with_ground(self, entry: Entry) -> Entry:
        """An entry for the present ground data. It loses its parts if those data could change its first pass."""
        window = Window(*entry.samples)
        fs = self.record.grid.fs
        past, near = _ground_digests(self.record.context.ground, window.first / fs, window.last / fs)
        if entry.draft and entry.past_ground == past and (entry.is_settled or entry.near_ground == near):
            return replace(entry, near_ground=near)
        return Entry(entry.samples, entry.data, past, near, draft=digest_of(self.code, entry.data, near))

    def first(self, entries: Sequence[Entry]) -> tuple[list[Entry], list[Summary | Failure]]:
        """Draft the windows that need it. Returns each window's entry, and its summary or failure."""
        entries = [self._with_ground(entry) for entry in entries]
        drafts = NamedParts(self.folder, [entry.draft for entry in entries])
        found: list[_Drafted] = [drafts.get(number, "summary") for number in range(len(entries))]
        lacking = [number for number, each in enumerate(found) if not each]

        def arguments(number: int) -> tuple[Any, ...]:
            return self._load(self.windows[number]), self.windows[number], self._cell_duration

        def take(number: int, drafted: Drafted) -> None:
            found[number] = _Drafted(drafted.outcome, _is_settled(drafted))
            drafts.put(number, "draft", drafted.draft)
            drafts.put(number, "summary", found[number])  # last, since it marks the window as drafted
            self.progress(FIRST_PASS, sum(bool(found[each]) for each in lacking) / len(lacking))

        run_tasks(self.workers, draft_window, lacking, arguments, take)
        outcomes = [each.outcome for each in found]
        give_up_if_hopeless(dict(enumerate(outcomes)), len(outcomes))
        return [
            replace(entry, is_settled=each.is_settled) for entry, each in zip(entries, found, strict=True)
        ], outcomes

    def _constants(self, entry: Entry, outcome: Summary | Failure, solution: Solution) -> Constants | Failure:
        window = Window(*entry.samples)
        if isinstance(outcome, Failure):
            return outcome
        return solution.for_window(outcome.span, (window.first, window.last))

    def _standing(self, entries: Sequence[Entry], latest: Sequence[Constants | Failure]) -> dict[int, Any]:
        """By number, the constants of the finished windows whose ranges may stay. An L1 file needs them all anew."""
        finished = NamedParts(self.folder, [entry.ranges for entry in entries])
        standing = {}
        for number, new in enumerate(latest):
            old = finished.get(number, "constants")
            if self.recipe.l1 or not (old and finished.part(number, "ranges").exists()):
                continue
            window = Window(*entries[number].samples)
            if isinstance(new, Failure) or still_hold(old, new, (window.start, window.stop), self.record.grid.fs):
                standing[number] = old
        return standing

    def _second(self, entries: Sequence[Entry], latest: Sequence[Constants | Failure]) -> list[Entry]:
        """Finish the windows that are new, or whose ``latest`` constants have moved too far from those applied."""
        standing = self._standing(entries, latest)
        edition = digest_of(entries, self.recipe.l1)
        entries = [
            entry if number in standing else replace(entry, ranges=digest_of(edition, number))
            for number, entry in enumerate(entries)
        ]
        drafts = NamedParts(self.folder, [entry.draft for entry in entries])
        finished = NamedParts(self.folder, [entry.ranges for entry in entries])
        timings = NamedParts(self.folder, [entry.timing for entry in entries])
        lacking = [number for number in range(len(entries)) if not finished.get(number, "constants")]

        def lag_of(neighbour: int, border: int) -> Seconds:
            new = latest[neighbour] if neighbour in standing else None
            return lag_at(border, standing[neighbour], new) if isinstance(new, Constants) else np.zeros(6)

        def to_apply(number: int) -> Constants | Failure:
            _, start, stop, _ = entries[number].samples
            if isinstance(own := latest[number], Failure):
                return own
            return meeting_neighbours(own, (start, stop), lag_of(number - 1, start), lag_of(number + 1, stop))

        def arguments(number: int) -> tuple[Any, ...]:
            window = self.windows[number]
            return self._load(window), window, drafts.get(number, "draft"), to_apply(number), self._cell_duration

        def take(number: int, done: Finished) -> None:
            finished.keep_results(number, done.product, done.l1)
            timings.put(number, "timing", Timing(done.product.tcb, done.checks))
            finished.put(number, "constants", to_apply(number))  # last, since it marks the window as finished
            self.progress(SECOND_PASS, (lacking.index(number) + 1) / len(lacking))

        run_tasks(self.workers, finish_window, lacking, arguments, take)
        return entries

    @serial_blas
    def _timing(self, entry: Entry) -> Timing:
        """A finished window's results in TCB. If a contact has come in since, they are made again from its ranges."""
        parts = NamedParts(self.folder, [entry.timing, entry.ranges])
        timing = parts.get(0, "timing")
        if timing is None:
            ranges = add_tcb(StoredRanges.read(parts.part(1, "ranges")), self.record.context, self.recipe.settings)
            timing = Timing(ranges.tcb, ranges.crosschecks)
            parts.put(0, "timing", timing)
        return timing

    def adjust_and_finish(self, entries: Sequence[Entry], outcomes: Sequence[Summary | Failure]) -> Fused:
        """Solve the adjustment of the whole record, and bring the windows up to date with it."""
        self.progress("Adjustment", 0.0)
        summaries = [coarsened(each, self._cell_duration) for each in outcomes if isinstance(each, Summary)]
        with serial_blas:
            solution = adjust(summaries, self.recipe.settings)

        self.progress(SECOND_PASS, 0.0)
        latest = [self._constants(entry, outcome, solution) for entry, outcome in zip(entries, outcomes, strict=True)]
        entries = self._second(entries, latest)
        timings = [self._timing(entry) for entry in entries]
        grid = self.record.grid
        checks = solution.checks.crop(grid.first_sample, grid.first_sample + grid.size)
        checks = with_remarks(checks, [timing.remarks for timing in timings])
        return Fused(entries, [timing.tcb for timing in timings], checks)

    def in_turn(self, entries: Sequence[Entry]) -> Fused:
        """The paper's algorithm. Its filter runs forwards, so all windows after a changed one are fused again."""
        name = digest_of(entries) if self.recipe.l1 else ""
        chained = []
        for entry in map(self._with_ground, entries):
            name = digest_of(name, entry.draft)
            chained.append(replace(entry, ranges=name))
        finished = NamedParts(self.folder, [entry.ranges for entry in chained])
        checks = fuse_in_turn(self.windows, self._load, finished, self.workers, self.progress)
        tcb = [StoredRanges.read(finished.part(number, "ranges")).tcb for number in range(len(chained))]
        return Fused(chained, tcb, checks)
