"""The user's own code in a run or a sweep: plugins and replaced stages."""

import hashlib
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import cloudpickle

from fusion.stages import Swaps, describe_swaps, load_swaps
from lisaranging.identity import digest, file_digest
from validation.plugins import Estimator, Plugins, load_plugins


@dataclass(frozen=True)
class UserCode:
    """Estimators by name, and replacements by stage."""

    plugins: Mapping[str, Estimator] = field(default_factory=dict)
    stages: Mapping[str, Callable[[Any], Any]] = field(default_factory=dict)

    @classmethod
    def load(cls, plugins: Plugins = (), stages: Swaps = ()) -> Self:
        """Find and check what a caller names."""
        return cls(load_plugins(plugins), load_swaps(stages))

    @property
    def names(self) -> list[str]:
        """What tells two results apart, though not two versions of one."""
        return [*sorted(self.plugins), *(f"{stage}={name}" for stage, name in describe_swaps(self.stages).items())]

    @property
    def provenance(self) -> dict[str, Any]:
        """What a result records of it."""
        record = {"plugins": sorted(self.plugins), "stages": describe_swaps(self.stages)}
        return {key: value for key, value in record.items() if value}

    @property
    def _functions(self) -> list[Callable[..., Any]]:
        return [*self.plugins.values(), *self.stages.values()]

    def pack(self) -> bytes:
        """This object with its code, for workers that cannot import a user's own modules."""
        modules = {inspect.getmodule(each) for each in self._functions}
        local = [m for m in modules if m and "site-packages" not in (getattr(m, "__file__", None) or "site-packages")]
        fresh = [module for module in local if module.__name__ not in cloudpickle.list_registry_pickle_by_value()]
        for module in fresh:
            cloudpickle.register_pickle_by_value(module)
        try:
            return cloudpickle.dumps(self)
        finally:
            for module in fresh:
                cloudpickle.unregister_pickle_by_value(module)

    def digest(self) -> str:
        """A hash of the code and its state, and of the files that define it."""
        paths = [getattr(inspect.getmodule(each), "__file__", None) for each in self._functions]
        sources = [file_digest(Path(path)) for path in paths if path and Path(path).is_file()]
        return digest(hashlib.sha256(self.pack()).hexdigest(), sources)
