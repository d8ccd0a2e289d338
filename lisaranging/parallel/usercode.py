"""The user's own code in a run or a sweep: plugins, replaced stages and effects."""

import functools
import hashlib
import io
import logging
import pickle
import re
import sys
import uuid
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any, Self

import cloudpickle

from fusion import InputError
from fusion.stages import Swaps, describe_swaps, load_swaps
from lisaranging.parallel import usermodules
from lisaranging.parallel.usermodules import Source
from lisaranging.store.fingerprints import identity_of, state_of
from lisaranging.store.identity import digest, file_digest, source_digest
from scenarios import Scenario
from scenarios.parameters import untaken, with_parameters
from sim.disturbances.effects import (
    EffectFunction,
    Effects,
    check_effects,
    effects_fingerprint,
    load_effects,
    with_functions,
)
from validation.metrics.plugins import Estimator, Plugins, load_plugins

_LOG = logging.getLogger("lisaranging")
#: The random name that cloudpickle gives a class, and numba a function, in each process.
_RANDOM_NAME = re.compile(rb"[0-9a-f]{8}-?[0-9a-f]{4}-?4[0-9a-f]{3}-?[89ab][0-9a-f]{3}-?[0-9a-f]{12}")
#: What Python itself keeps in a module, and changes as it goes.
_MACHINERY = {"__builtins__", "__cached__", "__loader__", "__path__", "__spec__", "__warningregistry__"}


class _Pickler(cloudpickle.Pickler):
    """Notes the modules that it meets, and pickles those of the user's that are ``wanted`` by value."""

    def __init__(self, file: io.BytesIO, wanted: Callable[[str], bool]) -> None:
        super().__init__(file)
        self.wanted = wanted
        self.met: set[str] = set()
        self.imported: set[str] = set()
        self.registered: list[ModuleType] = []

    def reducer_override(self, obj: Any) -> Any:
        name = obj.__name__ if isinstance(obj, ModuleType) else getattr(obj, "__module__", None)
        if isinstance(name, str) and name not in self.met:
            self.met.add(name)
            fresh = name not in cloudpickle.list_registry_pickle_by_value()
            if fresh and self.wanted(name) and usermodules.is_users(sys.modules.get(name)):
                cloudpickle.register_pickle_by_value(sys.modules[name])
                self.registered.append(sys.modules[name])
        if isinstance(obj, FunctionType) and name == "__main__":  # a notebook's has no file to read
            self.imported.update(usermodules.imported_inside(obj))
        if isinstance(obj, ModuleType) and obj in self.registered:  # in two steps, as modules may import each other
            return ModuleType, (name,), {key: item for key, item in vars(obj).items() if key not in _MACHINERY}
        return super().reducer_override(obj)


@dataclass(frozen=True)
class _Packed:
    """Some functions with their state, or why they cannot be pickled; and the user's modules behind them."""

    state: bytes | None
    error: str
    sources: dict[str, Source]
    script: str

    @property
    def files(self) -> list[Any]:
        """The hashes of the user's script and modules."""
        return [self.script, {name: hashlib.sha256(source.text).hexdigest() for name, source in self.sources.items()}]


def _pack(value: Any, functions: list[Any]) -> _Packed:
    """Pickle by value, so that what the caller has set in a module holds on the workers too.

    Where a module holds something that cannot be pickled, the workers import it from its text instead.
    """
    homes = {getattr(each, "__module__", None) or "" for each in functions}
    names = set(homes)
    state = None
    error = ""
    # By value go all the user's modules; failing that, those that define the functions; failing that, none.
    for wanted in (lambda name: True, lambda name: name in homes, lambda name: False):
        file = io.BytesIO()
        pickler = _Pickler(file, wanted)
        try:
            pickler.dump(value)
            state = file.getvalue()
            break
        except Exception as failure:  # an object's own way of pickling may raise anything
            error = error or str(failure)
        finally:
            names |= pickler.met | pickler.imported
            for module in pickler.registered:
                cloudpickle.unregister_pickle_by_value(module)
    script = Path(getattr(sys.modules["__main__"], "__file__", None) or "")
    in_script = "__main__" in names and script.is_file()
    if in_script:
        names.update(usermodules.imported_by(script.read_bytes(), ""))
    return _Packed(state, error, usermodules.find_sources(names), file_digest(script) if in_script else "")


def _entries(given: Plugins | Swaps | Effects) -> Iterable[Any]:
    """The functions or texts by which a caller names plugins, stages or effects."""
    return given.values() if isinstance(given, Mapping) else given


@dataclass(frozen=True)
class UserCode:
    """Estimators by name, replacements by stage, and effects by target."""

    plugins: Mapping[str, Estimator] = field(default_factory=dict)
    stages: Mapping[str, Callable[[Any], Any]] = field(default_factory=dict)
    effects: Mapping[str, EffectFunction] = field(default_factory=dict)

    @classmethod
    def load(cls, plugins: Plugins = (), stages: Swaps = (), effects: Effects = ()) -> Self:
        """Find and check what a caller names. What is named by text is imported anew if its files were edited."""
        plugins = plugins if isinstance(plugins, Mapping | str) else list(plugins)
        effects = effects if isinstance(effects, Mapping | str) else list(effects)
        code = cls(load_plugins(plugins), load_swaps(stages), load_effects(effects))
        given = [*_entries(plugins), *_entries(stages), *_entries(effects)]
        sources = code._packed.sources
        if edited := usermodules.edited_since_import(sources):
            if all(isinstance(item, str) for item in given):
                with usermodules.imported_anew(sources):
                    return cls.load(plugins, stages, effects)
            _LOG.warning(
                "Edited since the import: %s. The old code runs until you reload it or restart Python.",
                ", ".join(edited),
            )
        return code

    def with_parameters(self, scenario: Scenario) -> Self:
        """This code with the scenario's parameters given to its plugins and stages."""
        plugins = {name: with_parameters(function, scenario.parameters) for name, function in self.plugins.items()}
        stages = {name: with_parameters(function, scenario.parameters) for name, function in self.stages.items()}
        return replace(self, plugins=plugins, stages=stages)

    def idle_parameters(self, scenarios: Sequence[Scenario]) -> list[str]:
        """The parameters of some scenarios that no function takes."""
        parameters = {name: value for scenario in scenarios for name, value in scenario.parameters.items()}
        return untaken(parameters, self._functions.values())

    def provenance_with(self, scenarios: Sequence[Scenario]) -> dict[str, Any]:
        """What a result records of this code, and of the effects in some scenarios: their ``effect_hashes``."""
        simulated = [with_functions(scenario, self.effects) for scenario in scenarios]
        hashes = {effects_fingerprint(scenario) for scenario in simulated if scenario.effects}
        return self.provenance | ({"effect_hashes": sorted(hashes)} if hashes else {})

    def check(self, scenarios: Sequence[Scenario]) -> None:
        """Refuse, before any work, effects that cannot serve some scenarios; and warn of parameters that none takes."""
        for scenario in scenarios:
            check_effects(with_functions(scenario, self.effects))
        if names := self.idle_parameters(scenarios):
            _LOG.warning(
                "Warning: no effect, plugin or stage has an argument for the parameters %s, so they change nothing.",
                ", ".join(names),
            )

    @property
    def names(self) -> list[str]:
        """What tells two results apart, though not two edits of one function. What cannot be told counts as new."""
        return sorted(f"{role}={identity_of(each) or uuid.uuid4().hex}" for role, each in self._functions.items())

    @property
    def provenance(self) -> dict[str, Any]:
        """What a result records of it.

        ``code`` holds hashes of source files, ours included, and ``state`` those of the functions in memory.
        """
        code = {"lisaranging": source_digest()}
        code |= {role: digest(_pack(each, [each]).files) for role, each in self._functions.items()}
        state = {role: state_of(each) for role, each in self._functions.items()}
        record = {
            "plugins": sorted(self.plugins),
            "stages": describe_swaps(self.stages),
            "effects": sorted(self.effects),
            "code": code,
            "state": state,
        }
        return {key: value for key, value in record.items() if value}

    @property
    def _functions(self) -> dict[str, Any]:
        """Every function by its role, such as ``plugin mine`` or ``stage offsets``."""
        plugins = {f"plugin {name}": function for name, function in self.plugins.items()}
        stages = {f"stage {name}": function for name, function in self.stages.items()}
        effects = {f"effect {target}": function for target, function in self.effects.items()}
        return {**plugins, **stages, **effects}

    @functools.cached_property
    def _packed(self) -> _Packed:
        return _pack((dict(self.plugins), dict(self.stages), dict(self.effects)), list(self._functions.values()))

    def pack(self) -> bytes:
        """This object with its code, for workers that cannot import a user's own modules."""
        if self._packed.state is None:
            raise InputError(f"An effect, plugin or stage cannot be sent to the workers: {self._packed.error}.")
        return pickle.dumps((usermodules.PROCESS, self._packed.sources, self._packed.state))

    @classmethod
    def unpack(cls, packed: bytes) -> Self:
        """Undo :meth:`pack`, on a worker."""
        process, sources, state = pickle.loads(packed)
        if process != usermodules.PROCESS:
            usermodules.serve(sources)
        return cls(*pickle.loads(state))

    def digest(self) -> str:
        """A hash of the code and its state, and of every file of the user's that it may import."""
        state = uuid.uuid4().bytes if self._packed.state is None else _RANDOM_NAME.sub(b"", self._packed.state)
        return digest(hashlib.sha256(state).hexdigest(), self._packed.files)
