"""What scenario, settings and calibration schemas share: per-link values, layering, and errors that name their line."""

import typing
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError

from fusion.documents import Origin, Tree, parse_yaml
from fusion.errors import InputError, suggest
from fusion.links import LINKS, SPACECRAFT

T = TypeVar("T")
M = TypeVar("M", bound=BaseModel)

#: ``KEY=VALUE`` texts as on the command line, or a mapping from dotted keys to values.
Overrides = Sequence[str] | Mapping[str, Any]

_MAX_ERRORS = 5


class Section(BaseModel):
    """A group of keys. It is immutable and refuses keys that it does not know."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)


def _is_indexed(value: Any) -> bool:
    return isinstance(value, dict) and any(str(key).isdigit() or key == "all" for key in value)


def spread(value: Any, names: Sequence[str], missing: Any = None) -> dict[str, Any]:
    """One entry per name, in order, from a single value or from a mapping in which ``all`` covers the rest."""
    if not _is_indexed(value):
        return dict.fromkeys(names, value)
    given = {str(key): entry for key, entry in value.items()}
    for key in given.keys() - {*names, "all"}:
        raise InputError(f"there is no '{key}'. Choose from: {', '.join(names)}, all.")
    return {name: given.get(name, given.get("all", missing)) for name in names}


PerLink = Annotated[dict[str, T], BeforeValidator(lambda value: spread(value, LINKS))]
PerSpacecraft = Annotated[dict[str, T], BeforeValidator(lambda value: spread(value, SPACECRAFT))]


def overlay(base: Any, layer: Any, origin: Origin) -> Any:
    """Lay new values over old ones, key by key.

    The old value's shape expands the shorthands: ``all`` reaches every key, one value stands for all links or
    spacecraft, and a bare value stands for an entry's ``delay``.
    """
    if not isinstance(base, dict) or layer is None:
        return layer
    if tuple(base) in (LINKS, SPACECRAFT) and not _is_indexed(layer):
        layer = {"all": layer}
    elif "delay" in base and not isinstance(layer, dict):
        layer = {"delay": layer}
    if not isinstance(layer, dict):
        return layer
    merged, origins = Tree(base), getattr(layer, "origins", {})
    for key in sorted(layer, key=lambda key: key != "all"):
        where = origins.get(key, origin)
        for name in list(base) if key == "all" and base else [str(key)]:
            merged[name], merged.origins[name] = overlay(merged.get(name), layer[key], where), where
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
    texts = [overrides] if isinstance(overrides, str) else overrides
    pairs = texts.items() if isinstance(texts, Mapping) else map(parse_assignment, texts)
    return [_override(key, value, Origin(f"--set {key}")) for key, value in pairs]


def compact(data: Any) -> Any:
    """Undo the shorthands' expansion wherever nothing is lost."""
    if isinstance(data, list):
        return [compact(item) for item in data]
    if not isinstance(data, dict):
        return data
    values = [compact(value) for value in data.values()]
    if tuple(data) in (LINKS, SPACECRAFT) and all(value == values[0] for value in values):
        return values[0]
    return dict(zip(data, values, strict=True))


def sections_in(annotation: Any) -> list[type[BaseModel]]:
    """The sections that an annotation holds, however deeply wrapped."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [found for argument in typing.get_args(annotation) for found in sections_in(argument)]


def _known_keys(model: type[BaseModel], path: Sequence[Any]) -> list[str]:
    for part in path:
        if part in model.model_fields and (inner := sections_in(model.model_fields[part].annotation)):
            model = inner[0]
    return list(model.model_fields)


def _describe(model: type[BaseModel], error: Any, data: Any, origin: Origin) -> tuple[Origin, str, str]:
    path = list(error["loc"])
    message = error["msg"].removeprefix("Value error, ")
    if isinstance(cause := error.get("ctx", {}).get("error"), KeyedError):
        path += cause.key.split(".")
    for part in path:
        origin = getattr(data, "origins", {}).get(part, origin)
        data = (dict(enumerate(data)) if isinstance(data, list) else data if isinstance(data, dict) else {}).get(part)
    if error["type"] == "extra_forbidden":
        message = f"unknown key. {suggest(str(path[-1]), _known_keys(model, path[:-1]))}"
    elif error["type"] in ("model_type", "dict_type"):
        message = f"expected keys and values, got {error['input']!r}. Keys: {', '.join(_known_keys(model, path))}."
    elif error["type"] == "literal_error":
        choices = error["ctx"]["expected"].split("'")[1::2]
        message = f"{error['input']!r} is not allowed. {suggest(str(error['input']), choices)}"
    elif error["type"] == "missing":
        message = "this key is required."
    elif error["type"] != "value_error":
        given = error["input"] if data is None else data
        comma = " Write a decimal point, not a comma." if isinstance(given, str) and "," in given else ""
        unit = " (SI units)" if error["type"].startswith(("greater", "less")) and isinstance(given, str) else ""
        message = f"{message.replace('Input should', 'must')}{unit}; got {given!r}.{comma}"
    return origin, ".".join(map(str, path)), message


class KeyedError(InputError):
    """Raised by a section's own check, to blame one of its keys."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


def validate(model: type[M], data: Any, origin: Origin) -> M:
    """Check data from a file against a schema. Each error names file, line and key."""
    try:
        return model.model_validate(data, context={"from_file": True})
    except ValidationError as failure:
        lines: dict[tuple[Origin, str], str] = {}  # one bad value that stands for six links is told once
        for error in failure.errors():
            where, key, message = _describe(model, error, data, origin)
            lines.setdefault((where, message), f"{where}: {key}: {message}" if key else f"{where}: {message}")
        raise InputError("\n".join(list(lines.values())[:_MAX_ERRORS])) from None


def layered(model: type[M], layers: Sequence[Tree], origin: Origin) -> M:
    """Lay files and overrides over a schema's defaults, and check the outcome."""
    data = model().model_dump(mode="json")
    for layer in layers:
        data = overlay(data, layer, origin)
    return validate(model, data, origin)
