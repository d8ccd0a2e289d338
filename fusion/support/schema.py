"""What scenario, settings and calibration schemas share: strict sections, and errors that name their line."""

import typing
from collections.abc import Iterator, Sequence
from difflib import get_close_matches
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from fusion.support.documents import Origin
from fusion.support.errors import InputError, suggest
from fusion.support.units import Dimension

M = TypeVar("M", bound=BaseModel)


_MAX_ERRORS = 5
_LIMITS = ("gt", "ge", "lt", "le", "multiple_of")


class Section(BaseModel):
    """A group of keys. It is immutable and refuses keys that it does not know."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


def sections_in(annotation: Any) -> list[type[BaseModel]]:
    """The sections that an annotation holds, however deeply wrapped."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [found for argument in typing.get_args(annotation) for found in sections_in(argument)]


def _dimensions_in(annotation: Any) -> list[Dimension]:
    if isinstance(annotation, Dimension):
        return [annotation]
    return [found for argument in typing.get_args(annotation) for found in _dimensions_in(argument)]


def _follow(model: type[BaseModel], path: Sequence[Any]) -> tuple[type[BaseModel], Dimension | None]:
    """The innermost section on a path of keys, and the dimension of its last field."""
    dimension = None
    for part in path:
        if field := model.model_fields.get(part):
            found = [each for part in (field.annotation, *field.metadata) for each in _dimensions_in(part)]
            dimension, model = next(iter(found), None), next(iter(sections_in(field.annotation)), model)
    return model, dimension


def _dotted_keys(model: type[BaseModel]) -> Iterator[str]:
    for name, field in model.model_fields.items():
        yield name
        if isinstance(field.default, BaseModel):
            yield from (f"{name}.{key}" for key in _dotted_keys(type(field.default)))


def _suggest_key(model: type[BaseModel], path: Sequence[Any]) -> str:
    """A key of this name in another section, or else the nearest in its own, or else the nearest anywhere."""
    word, beside = str(path[-1]), list(_follow(model, path[:-1])[0].model_fields)
    elsewhere = {key: key.rpartition(".")[2] for key in _dotted_keys(model)}
    names = [word] if get_close_matches(word, beside) else get_close_matches(word, elsewhere.values(), 1, 0.8)
    found = [f"'{key}'" for key, name in elsewhere.items() if name in names]
    return f"Did you mean {' or '.join(found[:3])}?" if found else suggest(word, beside)


def _locate(path: Sequence[Any], data: Any, origin: Origin) -> tuple[Origin, list[Any], Any]:
    """Where a value was written, under which keys, and how. One entry may stand for all links."""
    written = []
    for part in path:
        entries = dict(enumerate(data)) if isinstance(data, list) else data if isinstance(data, dict) else {}
        if isinstance(part, str) and part.isdigit() and data is not None and part not in entries:
            if "all" not in entries:
                continue
            part = "all"
        origin, data = getattr(data, "origins", {}).get(part, origin), entries.get(part)
        written.append(part)
    return origin, written, data


def _describe(model: type[BaseModel], error: Any, data: Any, origin: Origin) -> tuple[Origin, str, str]:
    path, context = list(error["loc"]), error.get("ctx", {})
    message = error["msg"].removeprefix("Value error, ")
    if isinstance(cause := context.get("error"), KeyedError):
        path += cause.key.split(".")
    origin, written, data = _locate(path, data, origin)
    section, dimension = _follow(model, path)
    if error["type"] == "extra_forbidden":
        message = f"unknown key. {_suggest_key(model, path)}"
    elif error["type"] in ("model_type", "dict_type"):
        message = f"expected keys and values, got {error['input']!r}. Keys: {', '.join(section.model_fields)}."
    elif error["type"] == "literal_error":
        choices = context["expected"].split("'")[1::2]
        message = f"{error['input']!r} is not allowed. {suggest(str(error['input']), choices)}"
    elif error["type"] == "missing":
        message = "this key is required."
    elif error["type"] != "value_error":
        given = error["input"] if data is None else data
        comma = " Write a decimal point, not a comma." if isinstance(given, str) and "," in given else ""
        if dimension and (limits := [context[kind] for kind in _LIMITS if kind in context]):
            message = f"{message.rpartition(' ')[0]} {dimension.in_words(float(limits[0]), given)}"
        message = f"{message.replace('Input should', 'must')}; got {given!r}.{comma}"
    return origin, ".".join(map(str, written)), message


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
