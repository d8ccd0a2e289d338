"""What tells one of a user's callables from another: its name, and every value that it holds."""

import functools
import hashlib
import pickle
import sys
from collections.abc import Iterator, Mapping
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from lisaranging.parallel.usermodules import is_users

_PLAIN = (type(None), type(...), bool, int, float, complex, str, bytes)


def _code_parts(code: CodeType) -> Iterator[CodeType]:
    """Some code, and that of the functions inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _code_parts(constant)


def _is_users(module: str | None) -> bool:
    return module in (None, "__main__") or module not in sys.modules or is_users(sys.modules[module])


class _Describer:
    """Turns a value into nested lists of text that are the same in every process.

    Classes, modules and named functions count by name. With ``deep``, the user's own also count by their code and by
    the global values that it reads.
    """

    def __init__(self, deep: bool) -> None:
        self._deep = deep
        self._open: list[int] = []
        self._read: set[tuple[int, str]] = set()

    def describe(self, value: Any) -> Any:
        if type(value) in _PLAIN:
            return repr(value)
        if id(value) in self._open:  # it holds itself
            return ["cycle", self._open.index(id(value))]
        self._open.append(id(value))
        try:
            return [type(value).__qualname__, self._content(value)]
        finally:
            self._open.pop()

    def _content(self, value: Any) -> Any:
        if type(value) in (list, tuple):
            return [self.describe(item) for item in value]
        if type(value) is dict:
            return [self.describe(item) for item in value.items()]
        if isinstance(value, set | frozenset):
            return sorted(repr(self.describe(item)) for item in value)
        if type(value) is np.ndarray and not value.dtype.hasobject:
            return [str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).hexdigest()]
        if isinstance(value, ModuleType):
            return value.__name__
        if isinstance(value, type):
            return self._class(value)
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, CodeType):
            return self.describe((value.co_code, value.co_names, value.co_consts))
        if isinstance(value, MethodType):
            return self.describe((value.__func__, value.__self__))
        if isinstance(value, functools.partial):
            return self.describe((value.func, value.args, sorted(value.keywords.items())))
        if isinstance(getattr(value, "__wrapped__", None), FunctionType):  # a cached or compiled function
            return self.describe(value.__wrapped__)
        return self._state(value)

    def _state(self, value: Any) -> Any:
        """Any other object, by what pickle would keep of it."""
        if isinstance(value, np.ufunc):
            return value.__name__
        reduced = value.__reduce_ex__(4)
        if isinstance(reduced, str):
            return reduced
        return self.describe([list(part) if isinstance(part, Iterator) else part for part in reduced])

    def _class(self, kind: type) -> Any:
        if not (self._deep and _is_users(kind.__module__)):
            return f"{kind.__module__}:{kind.__qualname__}"
        members = {
            name: member.fget if isinstance(member, property) else member
            for name, member in vars(kind).items()
            if not name.startswith("_") or isinstance(member, FunctionType)
        }
        return [kind.__qualname__, self.describe(kind.__bases__), self.describe(members)]

    def _function(self, function: FunctionType) -> Any:
        captured = [cell.cell_contents for cell in function.__closure__ or ()]
        defaults = function.__defaults__, function.__kwdefaults__
        parts: list[Any] = [function.__module__, function.__qualname__, defaults, captured]
        deep = self._deep and _is_users(function.__module__)
        if deep or function.__name__ == "<lambda>":
            parts.append(function.__code__)
        if deep:
            names = sorted({name for code in _code_parts(function.__code__) for name in code.co_names})
            parts.append(self._globals(function.__globals__, names))
        return self.describe(parts)

    def _globals(self, namespace: Mapping[str, Any], names: list[str]) -> dict[str, Any]:
        """The values that some names stand for, also inside the user's modules among them. Each is read once."""
        found = {}
        for name in names:
            if name in namespace and (id(namespace), name) not in self._read:
                self._read.add((id(namespace), name))
                value = namespace[name]
                inside = isinstance(value, ModuleType) and is_users(value)
                found[name] = self._globals(vars(value), names) if inside else value
        return found


def _fingerprint(value: Any, deep: bool) -> str | None:
    try:
        description = _Describer(deep).describe(value)
    except (TypeError, ValueError, AttributeError, RuntimeError, pickle.PickleError):
        return None  # such as a lock or an open file
    return hashlib.sha256(repr(description).encode()).hexdigest()[:24]


def identity_of(function: Any) -> str | None:
    """A hash of a callable's name and of what it holds; None if that cannot be established.

    It holds the arguments of a ``partial``, its defaults, the variables of a closure, and an object's attributes. An
    edit to the body of a named function leaves the hash as it is.
    """
    return _fingerprint(function, deep=False)


def state_of(function: Any) -> str | None:
    """A hash of a callable's identity, of the user's code in it, and of the globals which that code reads.

    It is None if any of these cannot be established.
    """
    return _fingerprint(function, deep=True)
