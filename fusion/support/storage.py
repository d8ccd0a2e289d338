"""Versioned files that appear whole or not at all."""

import contextlib
import functools
import importlib.metadata
import json
import os
import re
import uuid
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fusion.support.errors import InputError

#: The version of every stored format. Readers accept this one and all earlier ones.
FORMAT_VERSION = 4

PathLike = str | os.PathLike[str]
#: How a result was made, as plain data for its file's header.
Provenance = Mapping[str, Any]

#: The packages whose versions every file records.
_PACKAGES = ("lisaranging", "lisainstrument", "lisaorbits", "pytdi", "numpy", "scipy", "numba", "h5py")


@functools.cache
def package_versions() -> dict[str, str]:
    """The versions of the packages that shape a result."""
    return {name: importlib.metadata.version(name) for name in _PACKAGES}


def header(kind: str, provenance: Provenance | None) -> dict[str, Any]:
    """What every stored format begins with."""
    return {
        "format": f"lisaranging-{kind}",
        "format_version": FORMAT_VERSION,
        "provenance": {"versions": package_versions(), **(provenance or {})},
    }


def check_header(found: Mapping[str, Any], kind: str, path: PathLike) -> None:
    """Refuse a file of another kind, or from a newer release."""
    if str(found.get("format")) != f"lisaranging-{kind}":
        other = f" (it is marked as '{found['format']}')" if "format" in found else ""
        raise InputError(f"{path} is not a lisaranging {kind} file{other}.")
    version = found.get("format_version")
    if isinstance(version, str) and version.isdecimal():
        version = int(version)
    if not isinstance(version, int | np.integer) or version < 1:
        raise InputError(f"{path} has no valid format_version.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this release reads up to {FORMAT_VERSION}. Upgrade lisaranging."
        )


@contextlib.contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yield a temporary name beside ``path``; rename it once the context has ended well and the data are on disk."""
    target = Path(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    temporary = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.tmp")
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="")


def spreadsheet_text(text: str) -> str:
    """A cell of a CSV file that no spreadsheet runs as a formula."""
    return "'" + text if re.match(r"\s*[-=+@]|[\t\r]", text) else text


def write_json(path: PathLike, kind: str, content: Mapping[str, Any], provenance: Provenance | None) -> None:
    """Write a versioned JSON file. It is strict JSON: the caller turns NaN into None."""
    write_text(path, json.dumps({**header(kind, provenance), **content}, indent=1, allow_nan=False) + "\n")


@contextlib.contextmanager
def read_json(path: PathLike, kind: str) -> Iterator[dict[str, Any]]:
    """Yield what :func:`write_json` wrote. An entry that turns out to be missing or malformed is an input error."""
    try:
        content = json.loads(Path(path).read_text(encoding="utf-8"))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except ValueError as error:
        raise InputError(f"{path} is damaged: {error}.") from None
    check_header(content if isinstance(content, dict) else {}, kind, path)
    try:
        yield content
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{path} is damaged: {type(error).__name__}: {error}.") from None
