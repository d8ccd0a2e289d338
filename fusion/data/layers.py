"""Values by link or spacecraft, and files and overrides laid over a schema's defaults."""

import re
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, TypeVar

from pydantic import BeforeValidator

from fusion.numerics import LINKS, SPACECRAFT
from fusion.support import InputError, M, Origin, Tree, parse_yaml, validate

T = TypeVar("T")
#: ``KEY=VALUE`` texts as on the command line, or a mapping from dotted keys to values.
Overrides = Sequence[str] | Mapping[str, Any]


def _is_indexed(value: Any) -> bool:
    """Whether a value is a mapping by link or spacecraft, and not a single value that happens to have keys."""
    return isinstance(value, dict) and any(str(key).isdigit() or key == "all" for key in value)


def spread(value: Any, names: Sequence[str], missing: Any = None) -> dict[str, Any]:
    """One entry per name, in order, from a single value or from a mapping in which ``all`` covers the rest."""
    if not _is_indexed(value):
        return dict.fromkeys(names, value)
    given = {str(key): entry for key, entry in value.items()}
    unknown = given.keys() - {*names, "all"}
    if unknown:
        raise InputError(f"there is no '{next(iter(unknown))}'. Choose from: {', '.join(names)}, all.")
    rest = given.get("all", missing)
    return {name: given.get(name, rest) for name in names}


#: Fields of a schema with one value for each link or spacecraft, which a single value may fill.
PerLink = Annotated[dict[str, T], BeforeValidator(lambda value: spread(value, LINKS))]
PerSpacecraft = Annotated[dict[str, T], BeforeValidator(lambda value: spread(value, SPACECRAFT))]


def _passes_on(base: Any, value: Any) -> bool:
    """Whether a bare value, given for ``all``, meets a section and so stands for all of its keys."""
    is_section = isinstance(base, dict) and bool(base) and "delay" not in base
    return is_section and value is not None and not isinstance(value, dict)


def _overlay_entries(base: Sequence[Any], layer: Mapping[Any, Any], origin: Origin) -> list[Any]:
    """Lay new values over some entries of a list. The keys are indices from 0, or ``all``."""
    merged = list(base)
    origins = getattr(layer, "origins", {})
    for key in sorted(layer, key=lambda key: key != "all"):
        where = origins.get(key, origin)
        if key != "all" and not (str(key).isdecimal() and int(key) < len(base)):
            has = f"its indices run from 0 to {len(base) - 1}" if base else "it is empty"
            raise InputError(f"{where}: the list has no entry {key}; {has}.")
        for index in range(len(base)) if key == "all" else [int(key)]:
            merged[index] = overlay(merged[index], layer[key], where)
    return merged


def _names_entries(layer: Any) -> bool:
    """Whether a value that is laid over a list names some of its entries, and does not replace it."""
    return isinstance(layer, dict) and bool(layer) and all(re.fullmatch(r"-?\d+|all", str(key)) for key in layer)


def overlay(base: Any, layer: Any, origin: Origin) -> Any:
    """Lay new values over old ones, key by key.

    The old value's shape expands the shorthands: ``all`` reaches every key, however deep, one value stands for all
    links or spacecraft, and a bare value stands for an entry's ``delay``. Under a list, a number is an index.
    """
    if isinstance(base, list | tuple) and _names_entries(layer):
        return _overlay_entries(base, layer, origin)
    if not isinstance(base, dict) or layer is None:
        return layer
    if tuple(base) in (LINKS, SPACECRAFT) and not _is_indexed(layer):
        layer = {"all": layer}
    elif "delay" in base and not isinstance(layer, dict):
        layer = {"delay": layer}
    if not isinstance(layer, dict):
        return layer

    merged = Tree(base)
    origins = getattr(layer, "origins", {})
    for key in sorted(layer, key=lambda key: key != "all"):  # "all" comes first, so that named keys override it
        where = origins.get(key, origin)
        names = list(base) if key == "all" and base else [str(key)]
        for name in names:
            old = merged.get(name)
            new = layer[key]
            if key == "all" and _passes_on(old, new):
                new = {"all": new}
            merged[name] = overlay(old, new, where)
            merged.origins[name] = where
    return merged


def _override(key: str, value: Any, origin: Origin) -> Tree:
    """Turn a dotted key and its value into a layer."""
    parts = key.split(".")
    if not all(parts):
        raise InputError(f"{origin}: '{key}' is not a dotted key such as prn.code_length.")
    for part in reversed(parts):
        value = Tree({part: value})
        value.origins[part] = origin
    return value


def parse_assignment(text: str) -> tuple[str, Any]:
    """Split ``KEY=VALUE``, and read the value as YAML."""
    key, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"--set {text}: expected KEY=VALUE, such as duration='2 h'.")
    return key.strip(), parse_yaml(value, Origin(f"--set {key}"), numbered=False)


def override_layers(overrides: Overrides) -> list[Tree]:
    """One layer for each override, in their order."""
    if isinstance(overrides, str):
        overrides = [overrides]
    pairs = overrides.items() if isinstance(overrides, Mapping) else map(parse_assignment, overrides)
    return [_override(key, value, Origin(f"--set {key}")) for key, value in pairs]


def compact(data: Any) -> Any:
    """Write a single value wherever all links, or all spacecraft, have the same one."""
    if isinstance(data, list):
        return [compact(item) for item in data]
    if not isinstance(data, dict):
        return data
    values = [compact(value) for value in data.values()]
    if tuple(data) in (LINKS, SPACECRAFT) and all(value == values[0] for value in values):
        return values[0]
    return dict(zip(data, values, strict=True))


def layered(model: type[M], layers: Sequence[Tree], origin: Origin) -> M:
    """Lay files and overrides over a schema's defaults, and check the outcome."""
    data = model().model_dump(mode="json")
    for layer in layers:
        data = overlay(data, layer, origin)
    return validate(model, data, origin)
