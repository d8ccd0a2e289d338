"""A record of any length: each window's first pass, one adjustment, and each window's second pass.

Results do not depend on where or in which order the tasks run.
"""

import queue
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any

from fusion.adjustment import Solution, Summary, adjust, capped
from fusion.data import Crosschecks, Grid, cell_duration
from fusion.l1 import L1Window
from fusion.pipeline import fuse, refuse_swaps_for_the_paper
from fusion.support import Progress, serial_blas, silent
from fusion.windows.checkpoints import Checkpoints
from fusion.windows.cutting import Window
from fusion.windows.in_turn import fuse_in_turn
from fusion.windows.tasks import Failure, Recipe, draft_window, finish_window, give_up_if_hopeless
from fusion.windows.workers import Workers

_SECOND_PASS = "Windows, with the constants of the whole record"


def _each(
    workers: Workers,
    task: Callable[..., Any],
    numbers: Iterable[int],
    arguments: Callable[[int], tuple[Any, ...]],
    take: Callable[..., None],
) -> None:
    """Call ``take`` with each window's number and results as they arrive. Only the windows at work are in memory."""
    running: dict[Any, int] = {}
    arrived = queue.SimpleQueue[Any]()

    def take_next() -> None:
        future = arrived.get()
        take(running.pop(future), *future.result())

    def start(number: int) -> None:
        future = workers.submit(task, *arguments(number))
        running[future] = number
        future.add_done_callback(arrived.put)

    for number in numbers:
        while len(running) >= workers.slots:
            take_next()
        start(number)
    while running:
        take_next()


def fuse_whole(
    recipe: Recipe, source: Any, window: Window, progress: Progress = silent
) -> tuple[Crosschecks, Any, L1Window | None]:
    """A record of one window, which stays in memory between its passes: its findings, product and L1 series."""
    telemetry, context = recipe.observe(source, window)
    ranges = fuse(telemetry, recipe.settings, stages=recipe.stages, progress=progress)
    return (
        ranges.crosschecks,
        recipe.conclude(ranges, context, window, progress),
        recipe.for_l1(telemetry, ranges, window),
    )


def _missing(store: Checkpoints, kind: str, count: int, found: dict[int, Any]) -> Iterator[int]:
    """Enter in ``found`` what the store holds of one kind; yield the other windows' numbers."""
    found |= {number: kept for number in range(count) if (kept := store.get(number, kind))}
    return iter([number for number in range(count) if number not in found])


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
        checks, product, l1 = fuse_whole(recipe, load(windows[0]), windows[0], progress)
        store.write_product(0, product)
        if l1:
            store.put(0, "l1", l1)
        return checks
    if recipe.settings.method == "paper":
        refuse_swaps_for_the_paper(recipe.settings, recipe.stages)
        progress("Windows", 0.0)
        with workers as started:
            return fuse_in_turn(windows, load, store, started, progress)
    count, cell = len(windows), cell_duration(grid.size / grid.fs)
    outcomes: dict[int, Summary | Failure] = {}
    remarks: dict[int, Crosschecks] = {}

    def drafted(number: int, outcome: Summary | Failure, draft: Any) -> None:
        outcomes[number] = outcome
        give_up_if_hopeless(outcomes, count)
        if draft and store.keep_drafts:
            store.put(number, "draft", draft)
        store.put(number, "summary", outcome)
        progress("Windows", len(outcomes) / count)

    def to_finish(number: int, solution: Solution) -> tuple[Any, ...]:
        window, outcome = windows[number], outcomes[number]
        samples = grid.first_sample + window.first, grid.first_sample + window.last
        constants = outcome if isinstance(outcome, Failure) else solution.for_window(outcome.span, samples)
        return load(window), window, store.get(number, "draft"), constants, cell

    def finished(number: int, added: Crosschecks, product: Any, l1: L1Window | None) -> None:
        store.write_product(number, product)
        if l1:
            store.put(number, "l1", l1)
        store.put(number, "remarks", remarks.setdefault(number, added))
        store.drop(number, "draft")
        progress(_SECOND_PASS, len(remarks) / count)

    progress("Windows", 0.0)
    with workers as started:
        waiting = _missing(store, "summary", count, outcomes)
        _each(started, draft_window, waiting, lambda number: (load(windows[number]), windows[number], cell), drafted)
        progress("Adjustment", 0.0)
        with serial_blas:
            summaries = [each for _, each in sorted(outcomes.items()) if isinstance(each, Summary)]
            solution = adjust(summaries, recipe.settings)
        progress(_SECOND_PASS, 0.0)
        waiting = _missing(store, "remarks", count, remarks)
        _each(started, finish_window, waiting, lambda number: to_finish(number, solution), finished)
    checks = solution.checks.crop(grid.first_sample, grid.first_sample + grid.size)
    warnings = [*checks.warnings, *(text for number in range(count) for text in remarks[number].warnings)]
    notes = [*checks.notes, *(text for number in range(count) for text in remarks[number].notes)]
    return replace(checks, warnings=capped(warnings), notes=capped(notes))
