"""Many figures, saved side by side. Laying a figure out and writing it is nine tenths of a report's time."""

import contextlib
import gc
import multiprocessing
import sys
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from fusion.support import usable_cores
from reports.style import save_figure

_MOST_PROCESSES = 8


def _take_turns(jobs: Sequence[tuple[Figure, Path]], taken: Any, done: Any) -> None:
    while True:
        with taken.get_lock():
            number, taken.value = taken.value, taken.value + 1
        if number >= len(jobs):
            return
        save_figure(*jobs[number])
        done[number] = True


@contextlib.contextmanager
def _without_collection() -> Iterator[None]:
    """Drawing makes millions of small objects, and each search for cycles walks every library's objects too."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def _help(*shared: Any) -> None:
    with contextlib.suppress(BaseException):  # the parent tries again, and reports what went wrong
        _take_turns(*shared)


@_without_collection()
def save_figures(jobs: Sequence[tuple[Figure, Path]]) -> None:
    """Save each figure under its stem. The files do not depend on the number of cores.

    matplotlib is not safe in threads, and a new interpreter would start too slowly. So this forks, where that is safe.
    """
    helpers = min(usable_cores(), _MOST_PROCESSES, len(jobs)) - 1
    left = jobs
    if helpers > 0 and sys.platform == "linux" and not multiprocessing.current_process().daemon:
        context = multiprocessing.get_context("fork")
        shared = jobs, context.Value("i"), context.RawArray("b", len(jobs))
        processes = [context.Process(target=_help, args=shared, daemon=True) for _ in range(helpers)]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # about other threads, whose locks drawing never takes
            for process in processes:
                process.start()
        try:
            _take_turns(*shared)
        finally:
            shared[1].value = len(jobs)
            for process in processes:
                process.join()
        left = [job for job, done in zip(jobs, shared[2], strict=True) if not done]
    for job in left:
        save_figure(*job)
