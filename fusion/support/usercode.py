"""A user's own functions: finding them by name, and keeping them from changing what they are given."""

import dataclasses
import importlib
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fusion.support.errors import InputError


def import_function(text: str, role: str) -> Any:
    """What ``module:name`` names; the module may lie in the working folder. ``role`` names it in errors."""
    module, _, name = text.partition(":")
    sys.path.append(str(Path.cwd()))  # as `python -m` would find it
    try:
        return getattr(importlib.import_module(module), name)
    except (ImportError, AttributeError, SyntaxError, ValueError, TypeError) as error:
        raise InputError(f"Cannot load {role}: {error}.") from None
    finally:
        sys.path.remove(str(Path.cwd()))


def read_only(value: Any) -> Any:
    """A record, mapping or array with the same data, which cannot be written to."""
    if isinstance(value, np.ndarray):
        view = value.view()
        view.flags.writeable = False
        return view
    if isinstance(value, Mapping):
        return {key: read_only(item) for key, item in value.items()}
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return dataclasses.replace(
            value, **{f.name: read_only(getattr(value, f.name)) for f in dataclasses.fields(value)}
        )
    return value
