"""Short hashes that tell whether two records have the same content."""

import dataclasses
import hashlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np


def _as_bytes(value: Any) -> Iterator[Any]:
    """The buffers that hold a value's content. What is no array and no container counts by its ``repr``."""
    if isinstance(value, np.ndarray):
        yield repr((value.dtype.str, value.shape)).encode()
        yield np.ascontiguousarray(value)
    elif dataclasses.is_dataclass(value):
        yield from _as_bytes(vars(value))
    elif isinstance(value, Mapping):
        yield from _as_bytes(list(value.items()))
    elif isinstance(value, list | tuple):
        yield f"[{len(value)}]".encode()
        for entry in value:
            yield from _as_bytes(entry)
    else:
        yield f"{value!r};".encode()


def digest_of(*values: Any) -> str:
    """A hash of arrays, numbers and texts, and of dataclasses, mappings and lists of those."""
    hashed = hashlib.sha256()
    for buffer in _as_bytes(values):
        hashed.update(buffer)
    return hashed.hexdigest()[:24]
