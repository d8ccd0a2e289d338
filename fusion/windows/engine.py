"""A record of any length: each window's first pass, one adjustment, and each window's second pass.

Results do not depend on where or in which order the tasks run.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import Any

from fusion.adjustment import Solution, Summary, adjust, capped
from fusion.data import Crosschecks, Grid, cell_duration
from fusion.pipeline import fuse, refuse_swaps_for_the_paper
from fusion.support import Progress, serial_blas, silent
from fusion.windows.checkpoints import Checkpoints
from fusion.windows.cutting import Window
from fusion.windows.in_turn import fuse_in_turn
from fusion.windows.tasks import Drafted, Failure, Finished, Recipe, draft_window, finish_window, give_up_if_hopeless
from fusion.windows.workers import Workers, run_tasks

#: What the progress display calls the two passes.
FIRST_PASS = "Windows"
SECOND_PASS = "Windows, with the constants of the whole record"


def fuse_whole(recipe: Recipe, source: Any, window: Window, progress: Progress = silent) -> Finished:
    """Fuse a record of one window, which stays in memory between its passes."""
    telemetry, context = recipe.observe(source, window)
    ranges = fuse(telemetry, recipe.settings, stages=recipe.stages, progress=progress)
    product = recipe.conclude(ranges, context, window, progress)
    return Finished(ranges.crosschecks, product, recipe.for_l1(telemetry, ranges, window))


@dataclass(frozen=True)
class _Passes:
    """The two passes over all windows of a record. Each skips the windows that the ``store`` already has."""

    grid: Grid
    windows: Sequence[Window]
    load: Callable[[Window], Any]
    store: Checkpoints
    workers: Workers
    progress: Progress

    @property
    def _cell_duration(self) -> float:
        """The duration of the adjustment's cells, which depends on that of the whole record [s]."""
        return cell_duration(self.grid.size / self.grid.fs)

    def _kept(self, kind: str) -> dict[int, Any]:
        """By window, the records of one kind that an interrupted job has left."""
        records = {number: self.store.get(number, kind) for number in range(len(self.windows))}
        return {number: record for number, record in records.items() if record}

    def _lacking(self, done: Mapping[int, Any]) -> list[int]:
        return [number for number in range(len(self.windows)) if number not in done]

    def first(self) -> list[Summary | Failure]:
        """Draft every window, and return each one's summary or failure."""
        count = len(self.windows)
        outcomes: dict[int, Summary | Failure] = self._kept("summary")

        def arguments(number: int) -> tuple[Any, ...]:
            window = self.windows[number]
            return self.load(window), window, self._cell_duration

        def take(number: int, drafted: Drafted) -> None:
            outcomes[number] = drafted.outcome
            give_up_if_hopeless(outcomes, count)
            if drafted.draft and self.store.keep_drafts:
                self.store.put(number, "draft", drafted.draft)
            self.store.put(number, "summary", drafted.outcome)  # last, since it marks the window as drafted
            self.progress(FIRST_PASS, len(outcomes) / count)

        run_tasks(self.workers, draft_window, self._lacking(outcomes), arguments, take)
        return [outcomes[number] for number in range(count)]

    def second(self, outcomes: Sequence[Summary | Failure], solution: Solution) -> list[Crosschecks]:
        """Finish every window with the adjustment's constants, and return the remarks that each one adds."""
        count = len(self.windows)
        remarks: dict[int, Crosschecks] = self._kept("remarks")

        def arguments(number: int) -> tuple[Any, ...]:
            window = self.windows[number]
            outcome = outcomes[number]
            with_margins = (self.grid.first_sample + window.first, self.grid.first_sample + window.last)
            constants = outcome if isinstance(outcome, Failure) else solution.for_window(outcome.span, with_margins)
            return self.load(window), window, self.store.get(number, "draft"), constants, self._cell_duration

        def take(number: int, finished: Finished) -> None:
            remarks[number] = finished.checks
            self.store.keep_results(number, finished.product, finished.l1)
            self.store.put(number, "remarks", finished.checks)  # after the results, since it marks them as complete
            self.store.drop(number, "draft")
            self.progress(SECOND_PASS, len(remarks) / count)

        run_tasks(self.workers, finish_window, self._lacking(remarks), arguments, take)
        return [remarks[number] for number in range(count)]


def with_remarks(checks: Crosschecks, remarks: Sequence[Crosschecks]) -> Crosschecks:
    """The findings of the whole record, followed by the warnings and notes of each window."""
    warnings = [warning for part in (checks, *remarks) for warning in part.warnings]
    notes = [note for part in (checks, *remarks) for note in part.notes]
    return replace(checks, warnings=capped(warnings), notes=capped(notes))


def fuse_windows(
    recipe: Recipe,
    grid: Grid,
    windows: Sequence[Window],
    load: Callable[[Window], Any],
    store: Checkpoints,
    workers: AbstractContextManager[Workers],
    progress: Progress = silent,
) -> Crosschecks:
    """Finish every window that ``store`` lacks, and return the findings of the whole record.

    ``load`` runs in this process, and gives what the recipe observes. A single window needs no ``workers``.
    """
    if len(windows) == 1:
        whole = fuse_whole(recipe, load(windows[0]), windows[0], progress)
        store.keep_results(0, whole.product, whole.l1)
        return whole.checks
    if recipe.settings.method == "paper":
        refuse_swaps_for_the_paper(recipe.settings, recipe.stages)
        progress(FIRST_PASS, 0.0)
        with workers as started:
            return fuse_in_turn(windows, load, store, started, progress)

    progress(FIRST_PASS, 0.0)
    with workers as started:
        passes = _Passes(grid, windows, load, store, started, progress)
        outcomes = passes.first()

        progress("Adjustment", 0.0)
        summaries = [outcome for outcome in outcomes if isinstance(outcome, Summary)]
        with serial_blas:
            solution = adjust(summaries, recipe.settings)

        progress(SECOND_PASS, 0.0)
        remarks = passes.second(outcomes, solution)
    checks = solution.checks.crop(grid.first_sample, grid.first_sample + grid.size)
    return with_remarks(checks, remarks)
