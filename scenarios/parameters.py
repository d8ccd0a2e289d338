"""A scenario's ``parameters``, as a user's own functions get them."""

import functools
import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from fusion.support import as_quantity


def _taken(function: Callable[..., Any], parameters: Mapping[str, Any]) -> list[str]:
    """The parameters that a function has an argument for. One with ``**keywords`` takes them all."""
    try:
        arguments = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):  # a compiled function that shows no signature
        return []
    if any(argument.kind is argument.VAR_KEYWORD for argument in arguments):
        return list(parameters)
    by_name = (argument.name for argument in arguments if argument.kind is not argument.POSITIONAL_ONLY)
    return [name for name in by_name if name in parameters]


def with_parameters(function: Callable[..., Any], parameters: Mapping[str, Any]) -> Callable[..., Any]:
    """A function with the parameters that it names. A number with a unit is passed as an astropy quantity."""
    values = {name: as_quantity(parameters[name]) for name in _taken(function, parameters)}
    return functools.partial(function, **values) if values else function


def untaken(parameters: Mapping[str, Any], functions: Iterable[Callable[..., Any]]) -> list[str]:
    """The parameters that none of some functions takes, and that therefore change nothing."""
    taken = {name for function in functions for name in _taken(function, parameters)}
    return [name for name in parameters if name not in taken]
