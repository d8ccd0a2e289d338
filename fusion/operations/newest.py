"""What fusion could have said at each of some times, from the data that were there by then.

The record grows as it would in operation. A window is summed up once, when its margin is complete. At each time only
the newest window is fused, and the adjustment is solved again.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence

from fusion.adjustment import Summary, adjust, coarsened
from fusion.data import Ranges, Telemetry, cell_duration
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

    def __init__(self, recipe: Recipe, load: _Load, fs: float, first_sample: int) -> None:
        self._recipe = recipe
        self._load = load
        self._fs = fs
        self._first_sample = first_sample
        self._complete: dict[Window, Summary | Failure] = {}

    def newest(self, windows: Sequence[Window]) -> Ranges | None:
        *earlier, last = windows
        cell = cell_duration(last.stop / self._fs)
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
        samples = last.moved(self._first_sample)
        constants = solution.for_window(summary.span, (samples.first, samples.last))
        return finish_window(self._recipe, telemetry, last, draft, constants, cell).product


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
    recipe: Recipe, fs: float, first_sample: int, read: Callable[[int, int], Telemetry], sizes: Iterable[int]
) -> Iterator[Ranges | None]:
    """For each of some rising ``sizes``, the ranges of the newest window once so many samples of a record had come.

    The record begins at ``first_sample`` since the epoch, and ``read`` gives its samples from a first to before a last.
    Nothing that bears a later time than the newest sample is used. The ranges have no results in TCB. They are None
    where fusion refuses the data, as it does the first few seconds.
    """

    def load(window: Window) -> Telemetry:
        telemetry = read(window.first, window.last)
        return telemetry.until(telemetry.time[-1])

    recipe = Recipe(recipe.settings.model_copy(update={"tcb": False}), recipe.stages)
    is_the_papers = recipe.settings.method == "paper"
    method = _InTurn(recipe, load) if is_the_papers else _ByAdjustment(recipe, load, fs, first_sample)
    for size in sizes:
        try:
            yield method.newest(cut_windows(size, _WINDOW_S, fs, first_sample))
        except InputError as error:
            if "replacement of the stage" in str(error):
                raise
            yield None
