"""What scenario, settings and calibration schemas share: strict sections, and errors that name their line."""

import typing
from collections.abc import Iterator, Sequence
from difflib import get_close_matches
from typing import Any, NamedTuple, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from fusion.support.documents import Origin
from fusion.support.errors import InputError, suggest
from fusion.support.units import Dimension

M = TypeVar("M", bound=BaseModel)

#: At most this many errors are shown at once.
_MAX_ERRORS = 5
#: At most this many keys are offered for a mistyped one.
_MAX_SUGGESTIONS = 3
#: How alike a key of another section must be to be offered, from 0 to 1. In the same section, 0.6 is enough.
_LIKENESS_ELSEWHERE = 0.8
#: pydantic's names for the limits of a number.
_LIMITS = ("gt", "ge", "lt", "le", "multiple_of")


class Section(BaseModel):
    """A group of keys. It is immutable and refuses keys that it does not know."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class KeyedError(InputError):
    """Raised by a section's own check, to blame one of its keys."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


class _Written(NamedTuple):
    """Where a value was written, under which keys, and what stands there. The value is None if nothing does."""

    origin: Origin
    keys: list[Any]
    value: Any


def sections_in(annotation: Any) -> list[type[BaseModel]]:
    """The sections that an annotation holds, however deeply wrapped."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [found for argument in typing.get_args(annotation) for found in sections_in(argument)]


def _dimensions_in(annotation: Any) -> list[Dimension]:
    """The dimensions that an annotation holds, however deeply wrapped."""
    if isinstance(annotation, Dimension):
        return [annotation]
    return [found for argument in typing.get_args(annotation) for found in _dimensions_in(argument)]


def _follow(model: type[BaseModel], path: Sequence[Any]) -> tuple[type[BaseModel], Dimension | None]:
    """The innermost section on a path of keys, and the dimension of its last field."""
    section = model
    dimension = None
    for key in path:
        field = section.model_fields.get(key)
        if not field:  # a link, a place in a list, or an unknown key
            continue
        dimensions = [each for annotation in (field.annotation, *field.metadata) for each in _dimensions_in(annotation)]
        dimension = dimensions[0] if dimensions else None
        if inner := sections_in(field.annotation):
            section = inner[0]
    return section, dimension


def _dotted_keys(model: type[BaseModel]) -> Iterator[str]:
    """Every key of a schema and of the sections that it has by default, such as ``prn.code_length``."""
    for name, field in model.model_fields.items():
        yield name
        if isinstance(field.default, BaseModel):
            yield from (f"{name}.{key}" for key in _dotted_keys(type(field.default)))


def _suggest_key(model: type[BaseModel], path: Sequence[Any]) -> str:
    """Offer a key of this name in another section, or else the nearest in its own, or else the nearest anywhere."""
    word = str(path[-1])
    section, _ = _follow(model, path[:-1])
    own_keys = list(section.model_fields)
    last_names = {key: key.rpartition(".")[2] for key in _dotted_keys(model)}
    if get_close_matches(word, own_keys):
        wanted = [word]
    else:
        wanted = get_close_matches(word, last_names.values(), n=1, cutoff=_LIKENESS_ELSEWHERE)
    found = [f"'{key}'" for key, name in last_names.items() if name in wanted]
    if found:
        return f"Did you mean {' or '.join(found[:_MAX_SUGGESTIONS])}?"
    return suggest(word, own_keys)


def _entries(data: Any) -> dict[Any, Any]:
    """What a mapping holds by key, or a list by place. A single value holds nothing."""
    if isinstance(data, list):
        return dict(enumerate(data))
    return data if isinstance(data, dict) else {}


def _locate(path: Sequence[Any], data: Any, origin: Origin) -> _Written:
    """Follow a path of keys through the data as they were written, in which one entry may stand for all links."""
    keys = []
    for key in path:
        entries = _entries(data)
        names_link = isinstance(key, str) and key.isdigit()
        if names_link and data is not None and key not in entries:
            if "all" not in entries:  # a single value was written for all links
                continue
            key = "all"
        origin = getattr(data, "origins", {}).get(key, origin)
        data = entries.get(key)
        keys.append(key)
    return _Written(origin, keys, data)


def _path_of(error: Any) -> list[Any]:
    """The keys that lead to the value which one of pydantic's errors blames."""
    path = list(error["loc"])
    cause = error.get("ctx", {}).get("error")
    if isinstance(cause, KeyedError):
        path += cause.key.split(".")
    return path


def _explain(model: type[BaseModel], error: Any, path: Sequence[Any], written: Any) -> str:
    """Put one of pydantic's errors into a user's words. ``written`` is the value as the file has it, or None."""
    kind = error["type"]
    context = error.get("ctx", {})
    message = error["msg"].removeprefix("Value error, ")
    section, dimension = _follow(model, path)
    if kind == "value_error":  # one of our own checks, which has worded it
        return message
    if kind == "extra_forbidden":
        return f"unknown key. {_suggest_key(model, path)}"
    if kind == "missing":
        return "this key is required."
    if kind in ("model_type", "dict_type"):
        return f"expected keys and values, got {error['input']!r}. Keys: {', '.join(section.model_fields)}."
    if kind == "literal_error":
        choices = context["expected"].split("'")[1::2]  # pydantic lists them as 'a', 'b' or 'c'
        return f"{error['input']!r} is not allowed. {suggest(str(error['input']), choices)}"

    given = error["input"] if written is None else written
    limits = [context[name] for name in _LIMITS if name in context]
    if dimension and limits:  # the message ends with the limit, as a bare number in SI units
        without_limit = message.rpartition(" ")[0]
        message = f"{without_limit} {dimension.in_words(float(limits[0]), given)}"
    message = f"{message.replace('Input should', 'must')}; got {given!r}."
    if isinstance(given, str) and "," in given:
        message += " Write a decimal point, not a comma."
    return message


def validate(model: type[M], data: Any, origin: Origin) -> M:
    """Check data from a file against a schema. Each error names file, line and key."""
    try:
        return model.model_validate(data, context={"from_file": True})
    except ValidationError as failure:
        lines: dict[tuple[Origin, str], str] = {}  # one bad value that stands for six links is told once
        for error in failure.errors():
            path = _path_of(error)
            written = _locate(path, data, origin)
            message = _explain(model, error, path, written.value)
            key = ".".join(map(str, written.keys))
            line = f"{written.origin}: {key}: {message}" if key else f"{written.origin}: {message}"
            lines.setdefault((written.origin, message), line)
        raise InputError("\n".join(list(lines.values())[:_MAX_ERRORS])) from None
