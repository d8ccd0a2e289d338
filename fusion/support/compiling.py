"""Compiled per-sample loops, and their cache.

numba builds the functions and constants that a loop uses into its machine code, but renews its cache only when the
loop's own file changes. So a loop takes nothing from other files but those of ``fusion.numerics`` and
``fusion.support``, and the cache lies in a folder that is named after their source.
"""

import functools
import hashlib
import os
import tempfile
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import numba
from numba.core import event

#: Of the fast-math flags only fused multiply-add is on, since NaN marks gaps.
_OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": {"contract"}, "error_model": "numpy"}
_PACKAGE = Path(__file__).parent.parent
_DECORATING = threading.Lock()


@functools.cache
def _cache_folder() -> str:
    """In numba's cache folder if the user has named one, beside the source, or in the user's own; else empty."""
    shared = sorted([*_PACKAGE.glob("numerics/*.py"), *_PACKAGE.glob("support/*.py")])
    key = hashlib.sha256(b"".join(path.read_bytes() for path in shared)).hexdigest()[:16]
    home = os.environ.get("XDG_CACHE_HOME") or "~/.cache"
    for base in filter(None, (numba.config.CACHE_DIR, _PACKAGE / "__pycache__", home)):  # type: ignore[attr-defined]
        try:
            folder = Path(base).expanduser() / f"lisaranging-{key}"
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except (OSError, RuntimeError):  # it is read-only, or there is no home folder
            continue
        return str(folder)
    return ""


def _compile(function: Callable[..., Any], options: dict[str, Any]) -> Callable[..., Any]:
    """numba reads its setting for the folder as it decorates a function, so the user's own is put back at once."""
    config: Any = numba.config
    with _DECORATING:
        users, config.CACHE_DIR = config.CACHE_DIR, _cache_folder()
        try:
            return numba.njit(cache=bool(config.CACHE_DIR), **options)(function)
        finally:
            config.CACHE_DIR = users


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a per-sample loop on its first call."""
    return _compile(function, _OPTIONS)


def compiled_step(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a few lines that a loop calls for every sample into that loop, since a call would cost more than they."""
    return _compile(function, _OPTIONS | {"forceinline": True})


def compiled_sums(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a loop whose sums may be taken in any order. It must not rely on differences of nearly equal numbers."""
    return _compile(function, _OPTIONS | {"fastmath": {"contract", "reassoc"}})


class _Herald(event.Listener):
    def __init__(self, announce: Callable[[], None]) -> None:
        self._announce = functools.cache(announce)

    def on_start(self, _: Any) -> None:
        self._announce()

    def on_end(self, _: Any) -> None:
        pass


def on_compiling(announce: Callable[[], None]) -> AbstractContextManager[Any]:
    """Within this context, call ``announce`` when the first loop is compiled and not just read from the cache."""
    return event.install_listener("numba:compile", _Herald(announce))
