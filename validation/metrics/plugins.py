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


def load_plugins(plugins: Plugins) -> dict[str, Estimator]:
    """The estimators by name."""
    if isinstance(plugins, Mapping):
        pairs = list(plugins.items())
    else:
        given = [plugins] if isinstance(plugins, str) else plugins
        pairs = [_import(p) if isinstance(p, str) else (getattr(p, "__name__", type(p).__name__), p) for p in given]
    for name, estimator in pairs:
        if not callable(estimator) or not re.fullmatch(r"[\w-]+", name) or [n for n, _ in pairs].count(name) > 1:
            raise InputError(
                f"The plugin '{name}' must be callable, with a name of its own in letters, digits, _ and -."
            )
    return dict(pairs)


def apply_plugins(plugins: Mapping[str, Estimator], telemetry: Telemetry, ranges: Ranges) -> Ranges:
    """The ranges, with each plugin's estimate added. The arrays that a plugin is given become read-only."""
    if plugins:
        for record in (telemetry, ranges, *ranges.estimates.values()):
            for array in vars(record).values():
                if isinstance(array, np.ndarray):
                    array.flags.writeable = False
    estimates = dict(ranges.estimates)
    for name, estimator in plugins.items():
        with working_folder_importable():  # for an import inside the function
            estimate = estimator(telemetry, ranges)
        if not isinstance(estimate, Estimate) or {np.shape(rows) for rows in vars(estimate).values()} != {
            telemetry.prnr.shape
        }:
            raise InputError(
                f"The plugin '{name}' must return an Estimate with two arrays of shape {telemetry.prnr.shape}."
            )
        estimates[PLUGIN_PREFIX + name] = Estimate(
            np.asarray(estimate.pseudorange, float), np.asarray(estimate.sigma, np.float32)
        )
    return replace(ranges, estimates=estimates)
