"""Threads, memory and progress reports."""

import contextlib
import contextvars
import ctypes
import functools
import gc
import importlib
import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import threadpoolctl

T = TypeVar("T")
R = TypeVar("R")

#: Told the name of the step at work, and the part of it that is done (0 to 1).
Progress = Callable[[str, float], None]

#: Below this many samples, starting threads costs more than it saves.
THREADED_SAMPLES = 20_000
#: Below this many samples, memory is no concern.
_LARGE = 100_000
_M_TRIM_THRESHOLD, _M_TOP_PAD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -2, -3, -8
_KEEPING = threading.Event()
_MAY_THREAD = contextvars.ContextVar("may_thread", default=True)


def silent(step: str, done: float) -> None:
    """Discard a progress report."""


@functools.cache
def _glibc() -> Any:
    library = ctypes.CDLL(None) if sys.platform == "linux" else None
    return library if hasattr(library, "malloc_trim") and hasattr(library, "mallopt") else None


def keep_freed_memory() -> None:
    """Have glibc keep all freed arrays for the next ones, for the rest of this process: a cluster's worker.

    dask tells its workers to hand them back at once. The page faults then make a short trial four times slower, and
    workers hold each other up with them. One thread reuses its heap so well that its peak stays the same.
    """
    if library := _glibc():
        _KEEPING.set()
        library.mallopt(_M_MMAP_THRESHOLD, 2**25)
        library.mallopt(_M_TRIM_THRESHOLD, 2**31 - 1)
        library.mallopt(_M_TOP_PAD, 2**26)  # or a thread's own heaps, which are this large, are unmapped when empty


@contextlib.contextmanager
def keeping_freed_memory() -> Iterator[None]:
    """The same for a while, in a process that is not ours. Windows side by side get a sixth faster with it."""
    was_keeping = _KEEPING.is_set()
    keep_freed_memory()
    try:
        yield
    finally:
        if not was_keeping and (library := _glibc()):
            _KEEPING.clear()
            _keep_rows_only(library)
            return_freed_memory()


def _keep_rows_only(library: Any) -> None:
    library.mallopt(_M_MMAP_THRESHOLD, 2**22)
    library.mallopt(_M_TRIM_THRESHOLD, 2**28)
    library.mallopt(_M_TOP_PAD, 2**17)


def reuse_memory(samples: int) -> None:
    """Before work on so many samples: have what is freed, by whichever thread, serve for the next arrays.

    By default glibc gives each thread a heap of its own, which makes a long run grow. And it hands the rows of single
    links back to the system, whose page faults then take a third of the time. Larger arrays get huge pages.
    """
    if samples > _LARGE and not _KEEPING.is_set():
        gc.collect(1)
        if library := _glibc():
            library.mallopt(_M_ARENA_MAX, 1)
            _keep_rows_only(library)


def return_freed_memory() -> None:
    """Hand the gaps in glibc's heap back to the system."""
    if not _KEEPING.is_set() and (library := _glibc()):
        library.malloc_trim(0)


@contextlib.contextmanager
def without_collection() -> Iterator[None]:
    """For imports and drawing, which make millions of objects, and each search for cycles walks all of them."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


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
        self._lock, self._callers = threading.Lock(), 0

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
    workers = min(usable_cores(), 6) if samples >= THREADED_SAMPLES and _MAY_THREAD.get() else 1
    if workers == 1:
        return [function(item) for item in items]
    with ThreadPoolExecutor(workers, initializer=_MAY_THREAD.set, initargs=(False,)) as pool:
        return list(pool.map(function, items))
