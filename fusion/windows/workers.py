"""Where the windows' tasks run."""

import contextlib
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Protocol

from fusion.support import serial_blas, single_threaded, usable_cores
from fusion.windows.cutting import Window
from fusion.windows.levels import Ends
from fusion.windows.tasks import Advice, Border, Fused, Recipe, conclude, fuse_alone

#: One window keeps about this many cores busy.
_CORES_PER_WINDOW = 3


def threads_for_windows() -> int:
    """How many windows to work on at once in this process."""
    return max(usable_cores() // _CORES_PER_WINDOW, 1)


class Workers(Protocol):
    """Runs the tasks of one recipe. A future needs only ``result`` and ``add_done_callback``."""

    @property
    def slots(self) -> int:
        """How many tasks to keep in flight."""

    def begin(self, source: Any, window: Window, advice: Advice) -> tuple[Any, Future[Border]]:
        """Start :func:`fuse_alone`; return a ticket for its result, and the future of its border."""

    def finish(self, ticket: Any, others: tuple[Ends, Ends], length: int) -> Future[Any]:
        """Start :func:`conclude`."""


class _OneByOne:
    """Each window is fused in the calling thread."""

    slots = 1

    def __init__(self, recipe: Recipe) -> None:
        self._recipe = recipe

    def begin(self, source: Any, window: Window, advice: Advice) -> tuple[Fused, Future[Border]]:
        fused = fuse_alone(self._recipe, source, window, advice)
        return fused, _finished(fused.border)

    def finish(self, ticket: Fused, others: tuple[Ends, Ends], length: int) -> Future[Any]:
        return _finished(conclude(self._recipe, ticket, others, length))


def _finished(result: Any) -> Future[Any]:
    done = Future[Any]()
    done.set_result(result)
    return done


class _SideBySide:
    """Each window has a thread, and waits for the next in memory."""

    def __init__(self, recipe: Recipe, slots: int, pool: ThreadPoolExecutor) -> None:
        self._recipe, self.slots, self._pool = recipe, slots, pool

    def _submit(self, work: Callable[[], Any]) -> Future[Any]:
        return self._pool.submit(single_threaded()(work) if self.slots >= usable_cores() else work)

    def begin(self, source: Any, window: Window, advice: Advice) -> tuple[list[Fused], Future[Border]]:
        ticket: list[Fused] = []

        def work() -> Border:
            ticket.append(fuse_alone(self._recipe, source, window, advice))
            return ticket[0].border

        return ticket, self._submit(work)

    def finish(self, ticket: list[Fused], others: tuple[Ends, Ends], length: int) -> Future[Any]:
        return self._submit(lambda: conclude(self._recipe, ticket.pop(), others, length))


@contextlib.contextmanager
def in_process(recipe: Recipe, threads: int = 1) -> Iterator[Workers]:
    """Work on some windows at a time in this process."""
    with serial_blas, contextlib.ExitStack() as stack:  # only the thread that limited BLAS can lift the limit
        if threads == 1:
            yield _OneByOne(recipe)
        else:
            stack.callback((pool := ThreadPoolExecutor(threads)).shutdown, cancel_futures=True)
            yield _SideBySide(recipe, threads, pool)
