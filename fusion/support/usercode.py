"""A user's own functions: finding them by name, and keeping them from changing what they are given."""

import contextlib
import dataclasses
import importlib
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fusion.support.errors import InputError


@contextlib.contextmanager
def working_folder_importable() -> Iterator[None]:
    """Let a user's code import from the working folder, after all else. ``sys.path`` is then as it was."""
    folder = str(Path.cwd())
    sys.path.append(folder)
    try:
        yield
    finally:
        # The user's code may have changed the path too, so our own entry is looked for.
        places = [place for place, entry in enumerate(sys.path) if entry is folder]
        if places:
            del sys.path[places[-1]]


def import_function(text: str, role: str) -> Any:
    """What ``module:name`` names; the module may lie in the working folder. ``role`` names it in errors."""
    module, _, name = text.partition(":")
    try:
        with working_folder_importable():
            return getattr(importlib.import_module(module), name)
    except (ImportError, AttributeError, SyntaxError, ValueError, TypeError) as error:
        raise InputError(f"Cannot load {role}: {error}.") from None


def read_only(value: Any) -> Any:
    """A record, mapping or array with the same data, which cannot be written to."""
    if isinstance(value, np.ndarray):
        view = value.view()
        view.flags.writeable = False
        return view
    if isinstance(value, Mapping):
        return {key: read_only(item) for key, item in value.items()}
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        fields = {field.name: read_only(getattr(value, field.name)) for field in dataclasses.fields(value)}
        return dataclasses.replace(value, **fields)
    return value
