"""Where the windows' tasks run."""

import contextlib
import queue
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, Protocol

from fusion.support import serial_blas, single_threaded, usable_cores
from fusion.windows.tasks import Recipe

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

    def submit(self, task: Callable[..., Any], *arguments: Any) -> Future[Any]:
        """Start ``task(recipe, *arguments)``."""


@dataclass(frozen=True)
class _InProcess:
    """Each window has a thread of the pool. Without a pool it is done at once, in the calling thread."""

    recipe: Recipe
    slots: int
    pool: ThreadPoolExecutor | None

    def submit(self, task: Callable[..., Any], *arguments: Any) -> Future[Any]:
        if self.pool:
            if self.slots >= usable_cores():  # the windows alone keep every core busy
                task = single_threaded()(task)
            return self.pool.submit(task, self.recipe, *arguments)
        done = Future[Any]()
        done.set_result(task(self.recipe, *arguments))
        return done


@contextlib.contextmanager
def in_process(recipe: Recipe, threads: int = 1) -> Iterator[Workers]:
    """Workers that fuse ``threads`` windows at a time in this process."""
    pool = ThreadPoolExecutor(threads) if threads > 1 else None
    with serial_blas:  # only the thread that limited BLAS can lift the limit
        try:
            yield _InProcess(recipe, threads, pool)
        finally:
            if pool:
                pool.shutdown(cancel_futures=True)


def run_tasks(
    workers: Workers,
    task: Callable[..., Any],
    numbers: Iterable[int],
    arguments: Callable[[int], tuple[Any, ...]],
    take: Callable[[int, Any], None],
) -> None:
    """Run ``task`` on the ``arguments`` of each window, and call ``take`` with its number and result as they arrive.

    Arguments are made only when a worker is free, and no result is kept, so only the windows at work are in memory.
    """
    running: dict[Any, int] = {}
    arrived = queue.SimpleQueue[Any]()

    def take_next() -> None:
        future = arrived.get()
        take(running.pop(future), future.result())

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
