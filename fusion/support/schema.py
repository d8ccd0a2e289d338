"""What scenario, settings and calibration schemas share: strict sections, and errors that name their line."""

import typing
from collections.abc import Sequence
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from fusion.support.documents import Origin
from fusion.support.errors import InputError, suggest

M = TypeVar("M", bound=BaseModel)


_MAX_ERRORS = 5


class Section(BaseModel):
    """A group of keys. It is immutable and refuses keys that it does not know."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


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
