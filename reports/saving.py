"""Many figures, drawn and saved side by side."""

import contextlib
import multiprocessing
import sys
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from fusion.support import usable_cores, without_collection
from reports.pens import font_folder
from reports.style import save_figure

_MOST_PROCESSES = 8

#: What draws a figure, and the stem of its files.
Job = tuple[Callable[[], Figure], Path]


def _take_turns(jobs: Sequence[Job], taken: Any, done: Any) -> None:
    while True:
        with taken.get_lock():
            number, taken.value = taken.value, taken.value + 1
        if number >= len(jobs):
            return
        draw, stem = jobs[number]
        save_figure(draw(), stem)
        done[number] = True


def _help(*shared: Any) -> None:
    with contextlib.suppress(BaseException):  # the parent tries again, and reports what went wrong
        _take_turns(*shared)


@without_collection()
def save_figures(jobs: Sequence[Job]) -> None:
    """Draw each figure and save it under its stem. The files do not depend on the number of cores.

    matplotlib is not safe in threads, and a new interpreter would start too slowly. So this forks, where that is safe.
    """
    helpers = min(usable_cores(), _MOST_PROCESSES, len(jobs)) - 1
    left = jobs
    if helpers > 0 and sys.platform == "linux" and not multiprocessing.current_process().daemon:
        font_folder()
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
    for draw, stem in left:
        save_figure(draw(), stem)
