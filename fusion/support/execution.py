"""Threads and progress reports."""

import contextlib
import contextvars
import functools
import importlib
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import threadpoolctl

T = TypeVar("T")
R = TypeVar("R")

#: Told the name of the step at work, and the part of it that is done (0 to 1).
Progress = Callable[[str, float], None]

#: Below this many samples, starting threads costs more than it saves.
THREADED_SAMPLES = 20_000
#: One thread for each link is the most that is started.
_MOST_THREADS = 6
#: False within our own threads, and within :func:`single_threaded`.
_MAY_THREAD = contextvars.ContextVar("may_thread", default=True)


def silent(step: str, done: float) -> None:
    """Discard a progress report."""


def usable_cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextlib.contextmanager
def single_threaded() -> Iterator[None]:
    """Keep the calling thread from starting others, for when the cores are already shared out."""
    token = _MAY_THREAD.set(False)
    try:
        yield
    finally:
        _MAY_THREAD.reset(token)


@functools.cache
def _libraries() -> threadpoolctl.ThreadpoolController:
    importlib.import_module("scipy.linalg")  # it brings a BLAS of its own, and only what is loaded can be limited
    return threadpoolctl.ThreadpoolController()


class _SerialBlas(contextlib.ContextDecorator):
    """Holds BLAS to one thread while any caller is inside.

    Its threads would spin against ours, and the rounding of its sums would depend on the number of cores.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._callers = 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._callers:
                self._limit = _libraries().limit(limits=1, user_api="blas").__enter__()
            self._callers += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._callers -= 1
            if not self._callers:
                self._limit.__exit__(None, None, None)


serial_blas = _SerialBlas()


def threaded(function: Callable[[T], R], items: Iterable[T], samples: int) -> list[R]:
    """Map over items that hold ``samples`` samples each, in threads where that pays."""
    use_threads = samples >= THREADED_SAMPLES and _MAY_THREAD.get()
    workers = min(usable_cores(), _MOST_THREADS) if use_threads else 1
    if workers == 1:
        return [function(item) for item in items]
    with ThreadPoolExecutor(workers, initializer=_MAY_THREAD.set, initargs=(False,)) as pool:
        return list(pool.map(function, items))
