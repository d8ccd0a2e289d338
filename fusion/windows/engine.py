"""A record of any length, fused window by window. Results do not depend on where or in which order the tasks run."""

import collections
import itertools
import queue
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import Any

from fusion.data import Crosschecks, FusionSettings, Grid
from fusion.numerics import LINKS
from fusion.support import C_M_PER_S, InputError, Progress, silent
from fusion.windows.cutting import Window
from fusion.windows.integers import carry_integers
from fusion.windows.ledgers import Ledger
from fusion.windows.levels import Ends, unexplained_steps
from fusion.windows.pooling import join_crosschecks, pool_offsets
from fusion.windows.steps import PrnrStep, distinct_steps, doubt_from_steps, sides_of
from fusion.windows.tasks import Advice, Border, Findings, Recipe, conclude, fuse_alone
from fusion.windows.workers import Workers

_STEPS = {
    "first": "Windows",
    "integers": "Windows, with their neighbours' integers",
    "offsets": "Windows, with the offsets of the whole record",
}
#: If this many windows with data fail before one succeeds, the mistake is in the whole record.
_PATIENCE = 3


class UnusableRecordError(InputError):
    """No window can be fused, so there is nothing to resume."""


def _give_up_if_hopeless(borders: Mapping[int, Border], count: int) -> None:
    failed = []
    for number in range(count):
        if number not in borders or not borders[number].failure:
            return
        failed += [borders[number]] * (not borders[number].empty)
        if len(failed) == _PATIENCE:
            break
    raise UnusableRecordError((failed or [borders[0]])[0].failure)


@dataclass(frozen=True)
class _Turns:
    windows: Sequence[Window]
    load: Callable[[Window], Any]
    workers: Workers
    ledger: Ledger
    progress: Progress
    findings: dict[int, Findings]

    def _around(self, number: int) -> range:
        return range(max(number - 1, 0), min(number + 2, len(self.windows)))

    def _finish(self, number: int, ticket: Any, borders: Mapping[int, Border]) -> Any:
        before, after = (borders[n].ends if n in borders else Ends.unknown() for n in (number - 1, number + 1))
        usual = self.windows[1 if len(self.windows) > 2 else 0]
        return self.workers.finish(ticket, (before, after), usual.stop - usual.start)

    def take(self, turn: str, changed: Sequence[int], advice: Mapping[int, Advice]) -> None:
        """Fuse the ``changed`` windows, and their neighbours, which must meet them anew."""
        chosen = sorted({n for number in changed for n in self._around(number)})
        stored = {number: self.ledger.get(number, turn) for number in chosen}
        self.findings.update({number: found for number, found in stored.items() if found})
        waiting = collections.deque(number for number in chosen if not stored[number])
        borders = {number: found.border for number, found in self.findings.items() if stored.get(number, True)}
        tickets: dict[int, Any] = {}
        running: dict[Any, int] = {}
        arrived, left = queue.SimpleQueue[Any](), len(waiting)
        while left:
            ready = [number for number in tickets if all(n in borders for n in self._around(number))]
            if (ready or waiting) and len(running) < self.workers.slots and arrived.empty():
                if ready:
                    future = self._finish(number := ready[0], tickets.pop(ready[0]), borders)
                else:
                    window = self.windows[number := waiting.popleft()]
                    tickets[number], future = self.workers.begin(
                        self.load(window), window, advice.get(number, Advice())
                    )
                running[future] = number
                future.add_done_callback(arrived.put)
                continue
            number = running.pop(future := arrived.get())
            if number not in borders:
                borders[number] = future.result()
                _give_up_if_hopeless(borders, len(self.windows))
            else:
                self.ledger.put(number, turn, *(result := future.result()))
                self.findings[number], left = result[0], left - 1
                self.progress(_STEPS[turn], 1 - left / len(chosen))
                del result  # or it would stay in memory beside the next window
            del future


def _steps(findings: Mapping[int, Findings], windows: Sequence[Window], grid: Grid) -> tuple[list[PrnrStep], list[str]]:
    """The PRNR's steps: those that windows have seen, and those that show only between two, with a warning each."""
    between = [
        (link, (grid.first_sample + window.start) / grid.fs, float(size))
        for n, window in enumerate(windows[1:])
        for link, size in zip(
            LINKS, unexplained_steps(findings[n].border.ends, findings[n + 1].border.ends), strict=True
        )
        if size
    ]
    warnings = [
        f"Link {link}: the PRNR's level changes by {size * C_M_PER_S:.3g} m between the windows that meet at "
        f"{time:.0f} s, and the range does not. Sigma holds each side that TDIR allows."
        for link, time, size in between
    ]
    seen = distinct_steps([findings[number].checks.prnr_steps for number in range(len(windows))])
    return sorted(seen + between, key=lambda step: step[1]), warnings


def _about_offsets(
    checks: Sequence[Crosschecks], steps: list[PrnrStep], spans: Sequence[tuple[float, float]], settings: FusionSettings
) -> dict[int, dict[str, Any]]:
    """The advice for each window that needs some. Offsets are constant, and pooled, only from one step to the next."""
    changes, times = collections.defaultdict[int, dict[str, Any]](dict), [time for _, time, _ in steps]
    for _, members in itertools.groupby(range(len(spans)), lambda n: sides_of(spans[n], times)):
        group = list(members)
        pooled, again = pool_offsets([checks[number] for number in group], settings)
        doubt = doubt_from_steps(steps, spans[group[0]], pooled)
        for place, number in enumerate(group):
            if place in again:
                changes[number]["offsets"] = pooled.offsets
            if doubt.any():
                changes[number]["doubt"] = doubt
    return changes


def fuse_windows(
    recipe: Recipe,
    grid: Grid,
    windows: Sequence[Window],
    load: Callable[[Window], Any],
    ledger: Ledger,
    workers: AbstractContextManager[Workers],
    progress: Progress = silent,
) -> Crosschecks:
    """Fuse every window that ``ledger`` lacks into it, and return the findings of the whole record.

    ``load`` runs in this process, and gives what the recipe observes. A single window needs no ``workers``.
    """
    if len(windows) == 1:
        if not (found := ledger.get(0, "first")):
            fused = fuse_alone(recipe, load(windows[0]), windows[0], Advice(), progress)
            found, product = conclude(recipe, fused, (Ends.unknown(), Ends.unknown()), windows[0].stop, progress)
            ledger.put(0, "first", found, product)
        return found.checks
    numbers, findings = range(len(windows)), dict[int, Findings]()
    spans = [((grid.first_sample + w.start) / grid.fs, (grid.first_sample + w.stop) / grid.fs) for w in windows]
    progress(_STEPS["first"], 0.0)
    with workers as started:
        turns = _Turns(windows, load, started, ledger, progress, findings)
        turns.take("first", numbers, {})
        borders = [findings[number].border for number in numbers]
        carried = carry_integers([each.overlaps for each in borders], [each.fixes for each in borders])
        advice = {number: Advice(fixes=fixes) for number, fixes in carried.items()}
        turns.take("integers", list(carried), advice)
        checks, (steps, warnings) = [findings[number].checks for number in numbers], _steps(findings, windows, grid)
        pooled, changes = (
            pool_offsets(checks, recipe.settings)[0],
            _about_offsets(checks, steps, spans, recipe.settings),
        )
        advice |= {number: replace(advice.get(number, Advice()), **change) for number, change in changes.items()}
        turns.take("offsets", list(changes), advice)
    whole = join_crosschecks([findings[number].checks for number in numbers], pooled, recipe.settings)
    return replace(whole, prnr_steps=steps, warnings=warnings + whole.warnings)
