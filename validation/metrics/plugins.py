"""A user's own estimator, scored beside the built-in ones."""

import importlib
import importlib.metadata
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Protocol

import numpy as np

from fusion import Estimate, InputError, Ranges, Telemetry
from fusion.support import import_function, working_folder_importable
from scenarios.metrics import PLUGIN_PREFIX

ENTRY_POINT_GROUP = "lisaranging.estimators"


class Estimator(Protocol):
    """A plugin: a function of the telemetry, and of what the built-in fusion made of it. It never sees the truth.

    It is called as ``estimator(telemetry, ranges)`` with a :class:`fusion.Telemetry` and :class:`fusion.Ranges`, and
    returns a :class:`fusion.Estimate` on the same samples.
    """

    def __call__(self, telemetry: Telemetry, ranges: Ranges, /) -> Estimate:
        """Pseudoranges and their standard uncertainties, of shape (6, samples) [s]; NaN where there are none."""
        ...


#: Estimators, ``module:name`` texts and names of entry points; or a mapping from names to estimators.
Plugins = Iterable[Estimator | str] | Mapping[str, Estimator]


def _import(text: str) -> tuple[str, Estimator]:
    """The name and the estimator that a text stands for: ``module:name``, or the name of an installed entry point."""
    _, colon, name = text.partition(":")
    installed = importlib.metadata.entry_points(group=ENTRY_POINT_GROUP)
    if not colon and text not in installed.names:
        choices = ", ".join(sorted(installed.names)) or "none"
        raise InputError(f"The plugin '{text}' is neither module:name nor an installed entry point ({choices}).")
    role = f"the plugin '{text}'"
    if colon:
        return name, import_function(text, role)
    try:
        return text, installed[text].load()
    except (ImportError, AttributeError, SyntaxError, ValueError) as error:
        raise InputError(f"Cannot load {role}: {error}.") from None


def _named(plugin: Estimator | str) -> tuple[str, Estimator]:
    """A plugin's name and its estimator. A callable object without a name goes by that of its class."""
    if isinstance(plugin, str):
        return _import(plugin)
    return getattr(plugin, "__name__", type(plugin).__name__), plugin


def load_plugins(plugins: Plugins) -> dict[str, Estimator]:
    """Import the plugins that are given as texts, check all, and return the estimators by name."""
    if isinstance(plugins, Mapping):
        pairs = list(plugins.items())
    elif isinstance(plugins, str):
        pairs = [_import(plugins)]
    else:
        pairs = [_named(plugin) for plugin in plugins]
    names = [name for name, _ in pairs]
    for name, estimator in pairs:
        if not callable(estimator) or not re.fullmatch(r"[\w-]+", name) or names.count(name) > 1:
            raise InputError(
                f"The plugin '{name}' must be callable, with a name of its own in letters, digits, _ and -."
            )
    return dict(pairs)


def _make_read_only(*records: Telemetry | Ranges | Estimate) -> None:
    for record in records:
        for array in vars(record).values():
            if isinstance(array, np.ndarray):
                array.flags.writeable = False


def _is_estimate(result: object, shape: tuple[int, ...]) -> bool:
    return isinstance(result, Estimate) and all(np.shape(rows) == shape for rows in vars(result).values())


def apply_plugins(plugins: Mapping[str, Estimator], telemetry: Telemetry, ranges: Ranges) -> Ranges:
    """The ranges, with each plugin's estimate added. The arrays that a plugin is given become read-only."""
    if plugins:
        _make_read_only(telemetry, ranges, *ranges.estimates.values())
    estimates = dict(ranges.estimates)
    for name, estimator in plugins.items():
        with working_folder_importable():  # for an import inside the function
            estimate = estimator(telemetry, ranges)
        if not _is_estimate(estimate, telemetry.prnr.shape):
            raise InputError(
                f"The plugin '{name}' must return an Estimate with two arrays of shape {telemetry.prnr.shape}."
            )
        estimates[PLUGIN_PREFIX + name] = Estimate(
            np.asarray(estimate.pseudorange, float), np.asarray(estimate.sigma, np.float32)
        )
    return replace(ranges, estimates=estimates)
