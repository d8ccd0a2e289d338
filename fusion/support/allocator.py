"""When glibc keeps freed memory, and when it hands it back."""

import contextlib
import ctypes
import functools
import gc
import sys
import threading
from collections.abc import Iterator
from typing import Any

#: Below this many samples, memory is no concern.
_LARGE = 100_000
_M_TRIM_THRESHOLD, _M_TOP_PAD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -2, -3, -8
_KEEPING = threading.Event()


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
