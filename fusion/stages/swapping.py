"""A user's functions in the place of built-in steps."""

import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

from fusion.crosschecks import AmbiguousPrnr, TdiInput, count_code_lengths, fit_offsets
from fusion.data import Estimate, Fix, OffsetBlocks
from fusion.reduction import Observables, smooth
from fusion.stages import checks
from fusion.support import InputError, import_function, read_only, suggest, working_folder_importable
from fusion.treatment import Tracks, WrappedPrnr, unwrap

#: Functions or ``module:function`` texts by stage, or ``STAGE=module:function`` texts as on the command line.
Swaps = Mapping[str, Callable[[Any], Any] | str] | Sequence[str]

#: The stages that can be replaced, each with the check of its result.
_CHECKS: dict[str, Callable[[Any, Any], Any]] = {
    "unwrapping": checks.code_arcs,
    "prn_integers": checks.fixes,
    "noise_reduction": checks.estimate,
    "offsets": checks.offsets,
}


def _load(name: str, function: Any) -> Callable[[Any], Any]:
    """The function that replaces the stage ``name``, imported if it is given as text. It must take one argument."""
    if name not in _CHECKS:
        raise InputError(f"There is no stage '{name}'. {suggest(name, _CHECKS)}")
    if isinstance(function, str) and ":" in function:
        function = import_function(function, f"'{function}' for the stage '{name}'")
    try:
        inspect.signature(function).bind(None)
    except TypeError:
        raise InputError(
            f"The stage '{name}' needs a function of one argument, or module:function; got {function!r}. "
            "Any further argument needs a default."
        ) from None
    except ValueError:  # a compiled function that shows no signature
        pass
    return function


def _stage_and_function(text: Any) -> tuple[str, str]:
    """Split ``STAGE=module:function`` at the equals sign."""
    if not isinstance(text, str) or "=" not in text:
        raise InputError(f"--stage {text}: expected STAGE=module:function. The stages are {', '.join(_CHECKS)}.")
    name, function = text.split("=", 1)
    return name.strip(), function.strip()


def load_swaps(swaps: Swaps) -> dict[str, Callable[[Any], Any]]:
    """The replacing functions by stage, in the order of the stages' names."""
    if isinstance(swaps, Mapping):
        pairs = list(swaps.items())
    else:
        texts = [swaps] if isinstance(swaps, str) else swaps
        pairs = [_stage_and_function(text) for text in texts]
    names = [name for name, _ in pairs]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"The stage '{name}' is replaced twice.")
    return {name: _load(name, function) for name, function in sorted(pairs)}


def _name(function: Any) -> str:
    """``module:function`` of a function, of the function within a partial, or of a callable object's class."""
    if isinstance(function, functools.partial):
        return _name(function.func)
    named = function if hasattr(function, "__qualname__") else type(function)
    return f"{named.__module__}:{named.__qualname__}"


def describe_swaps(swaps: Swaps) -> dict[str, str]:
    """``module:function`` by stage, for a result's provenance."""
    return {stage: _name(function) for stage, function in load_swaps(swaps).items()}


def _guarded(name: str, function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Wrap a replacement, so that it cannot edit its input, its result is checked, and its errors name the stage."""

    def run(given: Any) -> Any:
        try:
            with working_folder_importable():  # for an import inside the function
                result = function(read_only(given))
        except Exception as error:
            error.add_note(f"Raised by the replacement of the stage '{name}'.")
            raise
        try:
            return _CHECKS[name](given, result)
        except InputError as error:
            raise InputError(f"The replacement of the stage '{name}' {error}") from None

    return run


@dataclass(frozen=True)
class Stages:
    """The function that the pipeline calls for each replaceable step."""

    unwrapping: Callable[[WrappedPrnr], Tracks] = unwrap
    prn_integers: Callable[[AmbiguousPrnr], list[Fix]] = count_code_lengths
    noise_reduction: Callable[[Observables], Estimate] = smooth
    offsets: Callable[[TdiInput], OffsetBlocks] = fit_offsets

    @classmethod
    def from_swaps(cls, swaps: Swaps) -> Self:
        """The built-in steps, but for those that are replaced. A replacement's result is checked."""
        return cls(**{name: _guarded(name, function) for name, function in load_swaps(swaps).items()})
