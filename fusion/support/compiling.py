"""Compiled per-sample loops, and their cache.

numba builds the functions and constants that a loop uses into its machine code, but watches only the loop's own file.
So the key of each cache entry here also holds a digest of everything that the loop uses.
"""

import contextlib
import functools
import hashlib
import pickle
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
from numba.core import event
from numba.core.caching import FunctionCache

#: Of the fast-math flags only fused multiply-add is on, since NaN marks gaps.
_OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": {"contract"}, "error_model": "numpy"}
_COMPILERS = ("numba", "llvmlite")


def _code_parts(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _code_parts(constant)


def _ingredients(value: Any, names: Sequence[str], seen: set[int]) -> Iterator[Any]:
    """Whatever of a value can end up in machine code. ``names`` are the attributes that may be asked of a module."""
    value = getattr(value, "__wrapped__", value)  # the source of a compiled loop, or of an intrinsic
    if isinstance(value, FunctionType | ModuleType):
        if id(value) in seen:
            return
        seen = seen | {id(value)}
    if isinstance(value, ModuleType):
        if value.__name__.partition(".")[0] in ("numpy", "math", *_COMPILERS):
            yield getattr(value, "__version__", "")
            return
        used = [vars(value)[name] for name in names if name in vars(value)]
    elif isinstance(value, FunctionType):
        parts = list(_code_parts(value.__code__))
        yield [
            (part.co_code, part.co_names, [repr(c) for c in part.co_consts if not isinstance(c, CodeType)])
            for part in parts
        ]
        names = [name for part in parts for name in part.co_names]
        used = [value.__globals__[name] for name in names if name in value.__globals__]
        used += [*(value.__defaults__ or ()), *(cell.cell_contents for cell in value.__closure__ or ())]
    elif type(value).__module__.partition(".")[0] in _COMPILERS:  # their types change as they are used
        yield str(value)
        return
    else:
        yield hashlib.sha256(pickle.dumps(value)).hexdigest()
        return
    for each in used:
        yield from _ingredients(each, names, seen)


class _WatchfulCache(FunctionCache):
    options: dict[str, Any]

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        recipe = repr([self.options, *_ingredients(self._py_func, (), set())])
        return super()._index_key(sig, codegen), hashlib.sha256(recipe.encode()).hexdigest()


def _compile(function: Callable[..., Any], options: dict[str, Any]) -> Callable[..., Any]:
    dispatcher: Any = numba.njit(**options)(function)
    with contextlib.suppress(RuntimeError):  # neither the install folder nor the user's cache folder is writable
        dispatcher._cache = _WatchfulCache(function)
        dispatcher._cache.options = options | {"fastmath": sorted(options["fastmath"])}
    return dispatcher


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
