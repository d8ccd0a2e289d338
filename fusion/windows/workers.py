"""Where the windows' tasks run."""

import contextlib
import pickle
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import IO, Any, Protocol

from fusion.support import serial_blas, usable_cores
from fusion.windows.cutting import Window
from fusion.windows.levels import Ends
from fusion.windows.tasks import Advice, Border, Recipe, conclude, fuse_alone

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


class _InProcess:
    """A window waits for the next in a file, since memory is to hold only those at work."""

    def __init__(self, recipe: Recipe, slots: int, pool: ThreadPoolExecutor, new_file: Callable[[], IO[bytes]]) -> None:
        self._recipe, self.slots, self._pool, self._new_file = recipe, slots, pool, new_file

    def _submit(self, work: Callable[[], Any]) -> Future[Any]:
        if self.slots > 1:
            return self._pool.submit(work)
        done = Future[Any]()
        done.set_result(work())
        return done

    def begin(self, source: Any, window: Window, advice: Advice) -> tuple[IO[bytes], Future[Border]]:
        file = self._new_file()

        def work() -> Border:
            fused = fuse_alone(self._recipe, source, window, advice)
            pickle.dump(fused, file, protocol=5)
            return fused.border

        return file, self._submit(work)

    def finish(self, ticket: IO[bytes], others: tuple[Ends, Ends], length: int) -> Future[Any]:
        def work() -> Any:
            with ticket:
                ticket.seek(0)
                fused = pickle.load(ticket)
            return conclude(self._recipe, fused, others, length)

        return self._submit(work)


@contextlib.contextmanager
def in_process(recipe: Recipe, threads: int = 1, scratch: Path | None = None) -> Iterator[Workers]:
    """Work on some windows at a time in this process, with nameless files in the folder ``scratch``."""
    with serial_blas, contextlib.ExitStack() as stack:  # only the thread that limited BLAS can lift the limit
        files, pool = stack.enter_context(contextlib.ExitStack()), ThreadPoolExecutor(threads)
        stack.callback(pool.shutdown, cancel_futures=True)
        yield _InProcess(recipe, threads, pool, lambda: files.enter_context(tempfile.TemporaryFile(dir=scratch)))
