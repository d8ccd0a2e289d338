"""Whole numbers, however they are written."""

import contextlib
import numbers
from decimal import Decimal
from typing import Annotated, Any

from pydantic import BeforeValidator, Strict

from fusion.support.errors import InputError

#: From here on a float no longer tells neighbouring whole numbers apart.
_FLOAT_LIMIT = 2**53
#: From here on a text is refused, so that one such as ``1e999999`` is never written out.
_TEXT_LIMIT = 10**30


def whole_number(value: Any) -> int:
    """``1000`` for ``1e3``, ``1000.0``, ``"1_000"`` or one of numpy's numbers. A truth value is no number."""
    is_numpy_scalar = getattr(value, "shape", None) == () and not hasattr(value, "unit")
    if is_numpy_scalar:
        value = value.item()
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        return int(value)
    if isinstance(value, float | str):
        limit = _FLOAT_LIMIT if isinstance(value, float) else _TEXT_LIMIT
        with contextlib.suppress(ArithmeticError):
            number = Decimal(value)
            if number == number.to_integral_value() and abs(number) < limit:
                return int(number)
    raise InputError(f"must be a valid integer, such as 1000 or 1e3; got {value!r}.")


#: A field of a schema that holds a whole number.
Whole = Annotated[int, Strict(), BeforeValidator(whole_number)]
