"""What fusion could have said at each of some times, from the data that were there by then.

The record grows as it would in operation. A window is summed up once, when its margin is complete. At each time only
the newest window is fused, and the adjustment is solved again.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

from fusion.adjustment import Summary, adjust, coarsened
from fusion.data import Grid, Ranges, Telemetry, cell_duration
from fusion.support import InputError, serial_blas
from fusion.windows import Recipe, Window, cut_windows
from fusion.windows.in_turn import Turn, take_turn
from fusion.windows.tasks import Failure, draft_window, finish_window

#: The windows' duration [s]. Each time costs one of them, and each should hold whole blocks of TDIR.
_WINDOW_S = 3600.0

#: Gives what was known of a window's telemetry, with its margins, at its last sample.
_Load = Callable[[Window], Telemetry]


class _ByAdjustment:
    """The default method on a growing record. It keeps the summaries of the windows that are complete."""

    def __init__(self, recipe: Recipe, load: _Load, grid: Grid) -> None:
        self._recipe = recipe
        self._load = load
        self._grid = grid
        self._complete: dict[Window, Summary | Failure] = {}

    def newest(self, windows: Sequence[Window]) -> Ranges | None:
        *earlier, last = windows
        cell = cell_duration(last.stop / self._grid.fs)
        for window in earlier:
            outcome = self._complete.get(window) or draft_window(self._recipe, self._load(window), window, cell).outcome
            self._complete[window] = coarsened(outcome, cell) if isinstance(outcome, Summary) else outcome

        telemetry = self._load(last)
        summary, draft = draft_window(self._recipe, telemetry, last, cell)
        if isinstance(summary, Failure):
            return None
        summaries = [each for each in map(self._complete.get, earlier) if isinstance(each, Summary)]
        with serial_blas:
            solution = adjust([*summaries, summary], self._recipe.settings)
        samples = last.moved(self._grid.first_sample)
        constants = solution.for_window(summary.span, (samples.first, samples.last))
        ranges = finish_window(self._recipe, telemetry, last, draft, constants, cell).product
        return replace(ranges, crosschecks=replace(ranges.crosschecks, offsets=solution.checks.offsets))


class _InTurn:
    """The paper's algorithm on a growing record. It keeps the state of its filters after the last complete window."""

    def __init__(self, recipe: Recipe, load: _Load) -> None:
        self._recipe = recipe
        self._load = load
        self._turn: Turn | None = None
        self._done = 0

    def newest(self, windows: Sequence[Window]) -> Ranges | None:
        for window, following in zip(windows[self._done :], windows[self._done + 1 :], strict=False):
            self._turn, _, _ = take_turn(self._recipe, self._load(window), window, following.first, self._turn)
            self._done += 1
        last = windows[-1]
        turn, ranges, _ = take_turn(self._recipe, self._load(last), last, last.stop, self._turn)
        return None if turn.failure else ranges


def newest_ranges(
    recipe: Recipe, grid: Grid, read: Callable[[int, int], Telemetry], sizes: Iterable[int]
) -> Iterator[Ranges | None]:
    """For each of some rising ``sizes``, the ranges of the newest window once so many samples of a record had come.

    ``read`` gives the samples of the ``grid`` from a first to before a last. Nothing that bears a later time than the
    newest sample is used. The ranges are None where fusion refuses those data, as it does the first few seconds. With
    the default method they hold TDIR's sums of the whole record so far. They have no results in TCB.
    """

    def load(window: Window) -> Telemetry:
        telemetry = read(window.first, window.last)
        return telemetry.until(telemetry.time[-1])

    recipe = Recipe(recipe.settings.model_copy(update={"tcb": False}), recipe.stages)
    method = _InTurn(recipe, load) if recipe.settings.method == "paper" else _ByAdjustment(recipe, load, grid)
    for size in sizes:
        try:
            yield method.newest(cut_windows(size, _WINDOW_S, grid.fs, grid.first_sample))
        except InputError as error:
            if "replacement of the stage" in str(error):
                raise
            yield None
