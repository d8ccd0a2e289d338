"""A user's own effects: series that are added to an on-board delay, to the PRNR or to a clock."""

import functools
import hashlib
import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from fusion.numerics import LINKS, SPACECRAFT
from fusion.support import C_M_PER_S, InputError, Integers, Rates, Seconds, import_function, working_folder_importable
from scenarios.effects import Effect, known_target
from scenarios.instrument import FS
from scenarios.parameters import with_parameters
from scenarios.schema import Scenario
from sim.disturbances.tables import read_table

#: A function of the time since the run's start [s], which gives a delay [s], or a quantity of length or time.
EffectFunction = Callable[..., Any]
#: ``TARGET=module:function`` texts, or a mapping from targets to functions or to ``module:function``.
Effects = Iterable[str] | Mapping[str, EffectFunction | str]

#: The bench signals' margin leaves this much room for an effect [s].
_LARGEST_S = 1.0
#: An effect's rate is its central difference over this long [s], which is one sample.
_DIFFERENCE_S = 1 / FS
#: A function is known by its values at this many times of the run.
_FINGERPRINT_TIMES = 1009

#: Gives an effect on the MOSA or the clock with some index, at some times [s].
_Series = Callable[[int, Seconds], Seconds]


class _PythonEffect(Effect):
    """An effect that is a function. It stands in a scenario only while that is simulated, and is never stored."""

    function: EffectFunction


def load_effects(effects: Effects) -> dict[str, EffectFunction]:
    """The functions by target. Those that are given as texts are imported."""
    if isinstance(effects, Mapping):
        pairs = list(effects.items())
    else:
        texts = [effects] if isinstance(effects, str) else list(effects)
        if not all(isinstance(text, str) and "=" in text for text in texts):
            raise InputError(
                "--effect: expected TARGET=module:function; in Python, a mapping from targets to functions."
            )
        pairs = [(target.strip(), name.strip()) for target, _, name in (text.partition("=") for text in texts)]
    loaded = {}
    for target, given in pairs:
        function = import_function(given, f"the effect '{given}'") if isinstance(given, str) else given
        if known_target(target) in loaded or not callable(function):
            raise InputError(f"The effect on {target} must be one function of the time. Add several up in it.")
        loaded[target] = function
    return loaded


def _require_time_alone(function: EffectFunction, target: str) -> None:
    """Refuse a function that needs more than the time, once it has its parameters."""
    try:
        inspect.signature(function).bind(None)
    except TypeError as error:
        advice = "It gets the time, and those of the scenario's 'parameters' that its other arguments name."
        raise InputError(f"The effect on {target} cannot be called: {error}. {advice}") from None
    except ValueError:  # a compiled function that shows no signature
        pass


def with_functions(scenario: Scenario, functions: Mapping[str, EffectFunction]) -> Scenario:
    """The scenario with effects in Python after its own. Each gets the parameters that it names."""
    added = []
    for target, function in functions.items():
        bound = with_parameters(function, scenario.parameters)
        _require_time_alone(bound, target)
        added.append(_PythonEffect(target=target, file="", function=bound))
    return scenario.model_copy(update={"effects": (*scenario.effects, *added)}) if added else scenario


def _places(effect: Effect) -> tuple[str, ...]:
    """The names of all MOSAs, or of all spacecraft for an effect on the clocks."""
    return SPACECRAFT if effect.target == "clock" else LINKS


def _within_limit(values: Seconds, what: str) -> Seconds:
    if not np.all(np.abs(values) <= _LARGEST_S):
        raise InputError(f"{what} must be finite, and no larger than {_LARGEST_S:g} s. Check its unit and scale.")
    return values


def _from_table(effect: Effect, duration: float) -> _Series:
    """A table's series. It runs straight between the rows, and keeps its first and last value beyond them."""
    table = read_table(effect.file, effect.column)
    if table.time[0] > 0 or table.time[-1] < duration - 1 / FS:
        raise InputError(
            f"{effect.file} covers {table.time[0]:.10g} s to {table.time[-1]:.10g} s, but the run lasts from 0 s to "
            f"{duration:.10g} s. Its time counts from the run's start. Extend the table, or shorten 'duration'."
        )
    value = _within_limit(effect.scale * table.value, f"The effect in {effect.file}")
    chosen = effect.spacecraft if effect.target == "clock" else effect.links

    def series(index: int, time: Seconds) -> Seconds:
        return np.interp(time, table.time, value) if _places(effect)[index] in chosen else np.zeros(time.shape)

    return series


def _in_seconds(result: Any, what: str) -> Seconds:
    """A function's plain numbers, which are seconds, or its quantity of time or length."""
    if isinstance(result, list | tuple):  # numpy would drop the units of its entries
        return np.array(np.broadcast_arrays(*(_in_seconds(entry, what) for entry in result)))
    if not hasattr(result, "unit"):
        return np.asarray(result, float)
    if result.unit.is_equivalent("m"):
        return np.asarray(result.to_value("m")) / C_M_PER_S
    if result.unit.is_equivalent("s"):
        return np.asarray(result.to_value("s"))
    raise InputError(f"{what} must be a length or a time, but its unit is '{result.unit}'.")


def _from_function(effect: _PythonEffect, index: int, time: Seconds) -> Seconds:
    """A function's series on one MOSA or clock. It returns one row for all, a row for each, or a mapping with some."""
    what = f"The effect on {effect.target}"
    places = _places(effect)
    with working_folder_importable():  # for an import inside the function
        result = effect.function(time.copy())
    if isinstance(result, Mapping):
        by_name = {str(name): row for name, row in result.items()}
        if not by_name.keys() <= set(places):
            raise InputError(f"{what} names {', '.join(by_name)}. Choose from: {', '.join(places)}.")
        result = by_name.get(places[index], 0.0)
    values = _in_seconds(result, what)
    if values.shape not in ((), time.shape, (len(places), time.size)):
        raise InputError(f"{what} must return the shape (N,) or ({len(places)}, N) for N times; got {values.shape}.")
    return _within_limit(values[index] if values.ndim == 2 else values + np.zeros(time.shape), what)


class Added:
    """The sum of a scenario's effects on one ``target``. It is false if there are none.

    Times count from the start of the run [s]. A table that cannot serve the run is refused here.
    """

    def __init__(self, scenario: Scenario, target: str) -> None:
        self._series: list[_Series] = [
            functools.partial(_from_function, effect)
            if isinstance(effect, _PythonEffect)
            else _from_table(effect, scenario.duration)
            for effect in scenario.effects
            if effect.target == target
        ]

    def __bool__(self) -> bool:
        return bool(self._series)

    def on(self, index: int, time: Seconds) -> Seconds:
        """The effect on the MOSA or the clock with this index [s]."""
        flat = np.ravel(time).astype(float)
        return sum((series(index, flat) for series in self._series), np.zeros(flat.size)).reshape(np.shape(time))

    def rate_on(self, index: int, time: Seconds) -> Rates:
        """The effect's time derivative on the MOSA or the clock with this index [s/s]."""
        return (self.on(index, time + _DIFFERENCE_S / 2) - self.on(index, time - _DIFFERENCE_S / 2)) / _DIFFERENCE_S

    def rows(self, indices: Integers, time: Seconds, derivative: bool = False) -> Seconds:
        """The effect [s], or its rate [s/s], with a row for each index. ``time`` has one row, or one for each."""
        times = np.broadcast_to(time, (len(indices), np.shape(time)[-1]))
        evaluate = self.rate_on if derivative else self.on
        return np.array([evaluate(index, row) for index, row in zip(indices.tolist(), times, strict=True)])


def check_effects(scenario: Scenario) -> None:
    """Refuse, before any work, a table that cannot serve the run, and a function that returns no delays."""
    for target in dict.fromkeys(effect.target for effect in scenario.effects):
        Added(scenario, target).on(0, np.linspace(0, scenario.duration, 5))


def effects_fingerprint(scenario: Scenario) -> str:
    """A hash of what a scenario's effects add, wherever their files lie and whatever else their modules hold."""
    hashed = hashlib.sha256()
    for target in sorted({effect.target for effect in scenario.effects}):
        own = [effect for effect in scenario.effects if effect.target == target]
        rows_at = [read_table(each.file, each.column).time for each in own if not isinstance(each, _PythonEffect)]
        time = np.concatenate([np.linspace(0, scenario.duration, _FINGERPRINT_TIMES), *rows_at])
        values = Added(scenario, target).rows(np.arange(len(_places(own[0]))), time)
        hashed.update(target.encode() + values.astype(np.float32).tobytes())  # the last digits may differ by machine
    return hashed.hexdigest()[:24]
