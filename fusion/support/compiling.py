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
    """Make the folder for compiled loops, and return its path; empty if none can be written.

    It lies in the first of these that works: the folder that the user has named for numba, this package's
    ``__pycache__``, and the user's own cache folder.
    """
    shared = sorted([*_PACKAGE.glob("numerics/*.py"), *_PACKAGE.glob("support/*.py")])
    key = hashlib.sha256(b"".join(path.read_bytes() for path in shared)).hexdigest()[:16]
    home = os.environ.get("XDG_CACHE_HOME") or "~/.cache"
    named = numba.config.CACHE_DIR  # type: ignore[attr-defined]
    for base in filter(None, (named, _PACKAGE / "__pycache__", home)):
        try:
            folder = Path(base).expanduser() / f"lisaranging-{key}"
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except (OSError, RuntimeError):  # it is read-only, or there is no home folder
            continue
        return str(folder)
    return ""


def _compile(function: Callable[..., Any], options: dict[str, Any]) -> Callable[..., Any]:
    """Hand a function to numba, with our cache folder.

    numba reads its setting for the folder as it decorates a function, so the user's own setting is put back at once.
    """
    config: Any = numba.config
    with _DECORATING:
        users_folder = config.CACHE_DIR
        config.CACHE_DIR = _cache_folder()
        try:
            return numba.njit(cache=bool(config.CACHE_DIR), **options)(function)
        finally:
            config.CACHE_DIR = users_folder


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a per-sample loop on its first call."""
    return _compile(function, _OPTIONS)


def compiled_step(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a few lines that a loop calls for every sample into that loop, since a call would cost more than they."""
    return _compile(function, _OPTIONS | {"forceinline": True})


def compiled_sums(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a loop whose sums may be taken in any order. It must not rely on differences of nearly equal numbers."""
    return _compile(function, _OPTIONS | {"fastmath": {"contract", "reassoc"}})


class _FirstCompilation(event.Listener):
    """Calls ``announce`` when numba starts to compile, but only the first time."""

    def __init__(self, announce: Callable[[], None]) -> None:
        self._announce = functools.cache(announce)

    def on_start(self, _: Any) -> None:
        self._announce()

    def on_end(self, _: Any) -> None:
        pass


def on_compiling(announce: Callable[[], None]) -> AbstractContextManager[Any]:
    """Within this context, call ``announce`` when the first loop is compiled and not just read from the cache."""
    return event.install_listener("numba:compile", _FirstCompilation(announce))
