"""The scenario's keys for a user's own effects and parameters."""

import keyword
import re
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, StrictBool, StrictFloat, StrictInt, StrictStr, model_validator

from fusion.data import CONSTITUENTS, TOTALS
from fusion.numerics import LINKS, SPACECRAFT
from fusion.support import InputError, KeyedError, Section, suggest
from scenarios.metrics import Link

#: What an effect can be added to.
TARGETS = (*CONSTITUENTS, *TOTALS, "prnr", "clock")

_Spacecraft = Annotated[Literal["1", "2", "3"], BeforeValidator(str)]


def known_target(name: str) -> str:
    """The name of an effect's target, if there is such a target."""
    if name not in TARGETS:
        raise InputError(f"'{name}' is neither an on-board delay, nor prnr or clock. {suggest(name, TARGETS)}")
    return name


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


class Effect(Section):
    """A series from a table, which is added to a delay, to the PRNR or to a clock. Fusion is not told of it."""

    target: Annotated[str, AfterValidator(known_target)]
    """The name of an on-board delay or total, `prnr`, or `clock`."""
    file: str
    """A CSV file with the columns `time [min]` and `delay [cm]`, in any units. The time counts from the run's start."""
    column: str | None = None
    """The name of the column to take, if none is called `delay` and several could be meant."""
    scale: float = 1.0
    """The series is multiplied by this."""
    links: Annotated[tuple[Link, ...], BeforeValidator(_as_list)] = LINKS  # type: ignore[assignment]
    """The MOSAs whose delay or PRNR it is added to."""
    spacecraft: Annotated[tuple[_Spacecraft, ...], BeforeValidator(_as_list)] = SPACECRAFT  # type: ignore[assignment]
    """For `clock`, in place of `links`: the clocks that it puts ahead."""

    @model_validator(mode="after")
    def _check_places(self) -> Self:
        wanted, other = ("spacecraft", "links") if self.target == "clock" else ("links", "spacecraft")
        if other in self.model_fields_set:
            raise KeyedError(other, f"an effect on {self.target} takes '{wanted}', and no '{other}'.")
        if not getattr(self, wanted):
            raise KeyedError(wanted, "name at least one, or leave the key out for all.")
        return self


def _argument_name(name: str) -> str:
    if not name.isidentifier() or keyword.iskeyword(name):
        raise InputError(f"'{name}' cannot be the name of a function's argument. Use letters, digits and _.")
    return name


def _plain_value(value: Any) -> Any:
    if isinstance(value, str) and re.match(r"\s*[-+]?\d+,\d", value):
        raise InputError(f"'{value}' has a comma. Write a decimal point, and no separator of thousands.")
    if not isinstance(value, bool | int | float | str):
        raise InputError(f"a parameter is a number with or without a unit, a text, true or false; got {value!r}.")
    return value


_Value = Annotated[StrictBool | StrictInt | StrictFloat | StrictStr, BeforeValidator(_plain_value)]
#: A user's own values, each under the name of the argument that takes it.
Parameters = dict[Annotated[str, AfterValidator(_argument_name)], _Value]
