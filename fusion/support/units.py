"""Values with units, as people write them, turned into SI floats and back."""

import functools
import math
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import BeforeValidator, PlainSerializer, ValidationInfo

from fusion.support.errors import InputError

#: The speed of light, exact by the definition of the metre.
C_M_PER_S = 299_792_458.0
DAY_S = 86400.0

#: A number, and the rest of the text, which is its unit.
_NUMBER = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*", re.DOTALL)
#: A longer text is no value [characters].
_LONGEST_TEXT = 100
#: Patterns that people write in units, each with astropy's spelling.
_SPELLINGS = (
    (r"√\s*Hz|rtHz|Hz(\^|\*\*)(0?\.5|\(0?\.5\))", "sqrt(Hz)"),
    (r"\b(day|hour|minute|second|year|week|meter)s\b", r"\1"),
    (r"\bmetres?\b", "m"),
    (r"\bsecs?\b", "s"),
    (r"[µμ]", "u"),
    (r"^/", "1/"),
)
#: By SI unit, the commonest multiples. They spare most commands the third of a second that astropy takes to load.
COMMON_UNITS = {
    "s": {"day": DAY_S, "h": 3600.0, "min": 60.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9},
    "m": {"km": 1e3, "cm": 1e-2, "mm": 1e-3},
    "Hz": {"GHz": 1e9, "MHz": 1e6, "kHz": 1e3, "mHz": 1e-3, "uHz": 1e-6, "1/s": 1.0, "/s": 1.0},
    "Hz/s": {"MHz/day": 1e6 * (1 / DAY_S), "1/s^2": 1.0, "/s^2": 1.0},
    "m/s": {"mm/s": 1e-3, "m/day": 1 / DAY_S, "cm/day": 1e-2 / DAY_S},
    "m/Hz": {"m/MHz": 1e-6},
    "s/Hz": {"ns/MHz": 1e-15},
    "W": {"nW": 1e-9, "pW": 1e-12},
    "rad": {"deg": math.pi / 180},
    "m/sqrt(Hz)": {"nm/sqrt(Hz)": 1e-9},
    "rad/sqrt(Hz)": {"nrad/sqrt(Hz)": 1e-9},
    "1/sqrt(Hz)": {"/sqrt(Hz)": 1.0},
    **{si: {} for si in ("s/s", "s/sqrt(Hz)", "Hz/sqrt(Hz)", "m/(s^2 sqrt(Hz))")},
}
#: The units in which a person would say a duration, the largest first [s].
_NATURAL_TIMES = {"years": 365.25 * DAY_S, "days": DAY_S, "h": 3600.0, "min": 60.0}
#: By common unit: its SI unit, and its size in that.
_KNOWN = {unit: (si, scale) for si, units in COMMON_UNITS.items() for unit, scale in {si: 1.0, **units}.items()}


@functools.lru_cache(maxsize=1024)
def _scale(unit: str, target: str) -> float | None:
    """What one ``unit`` is in ``target``; None if their dimensions differ."""
    if unit in _KNOWN and target in _KNOWN:
        unit_si, unit_size = _KNOWN[unit]
        target_si, target_size = _KNOWN[target]
        if target_size == 1:
            return unit_size if unit_si == target_si else None
    from astropy import units

    for pattern, spelling in _SPELLINGS:
        unit = re.sub(pattern, spelling, unit)
        target = re.sub(pattern, spelling, target)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", units.UnitsWarning)  # about a second slash
            return float(units.Unit(unit).to(target))
    except (ValueError, TypeError, ArithmeticError):
        return None


def _scale_to_common(number: float, unit: str, common: str) -> float | None:
    """The factor that takes a number from its own unit to the ``common`` one; None if there is none.

    Zero needs no unit. If the common unit ends in ``rms``, the other must too.
    """
    suffix = "rms" if common.endswith("rms") else ""
    if unit and unit.endswith(suffix):
        return _scale(unit.removesuffix(suffix), common.removesuffix(suffix))
    if not common or number == 0:
        return 1.0
    return None


def in_common_unit(texts: Sequence[str]) -> tuple[list[float], str] | None:
    """Values as numbers in the unit of the first that has one; None unless they are all numbers of one dimension."""
    matches = [match for text in texts if (match := _NUMBER.fullmatch(text))]
    if len(matches) < len(texts):
        return None
    common = next((match[2] for match in matches if match[2]), "")
    numbers = []
    for match in matches:
        number = float(match[1])
        scale = _scale_to_common(number, match[2], common)
        if scale is None:
            return None
        numbers.append(number * (scale or 1.0))
    return numbers, common


def as_quantity(value: Any) -> Any:
    """An astropy quantity for a text that is a number with a unit, such as ``3 cm``. Any other value stays as it is."""
    match = _NUMBER.fullmatch(value) if isinstance(value, str) else None
    if not (match and match[2]):
        return value
    from astropy import units

    unit = match[2]
    for pattern, spelling in _SPELLINGS:
        unit = re.sub(pattern, spelling, unit)
    try:
        return float(match[1]) * units.Unit(unit)
    except ValueError:
        return value


@dataclass(frozen=True)
class Dimension:
    """A kind of physical value.

    ``si`` is the unit that it is held in, and ``as_length`` that unit times the speed of light where a length may
    stand for a time. ``shown`` are the units to print it in, the largest first.
    """

    name: str
    si: str
    shown: tuple[str, ...]
    as_length: str | None = None

    def _convert(self, number: float, unit: str) -> float | None:
        """A number of ``unit`` in SI units; None if that is no unit of this dimension."""
        scale = _scale(unit, self.si)
        if scale is not None:
            return number * scale
        length_scale = _scale(unit, self.as_length) if self.as_length else None
        if length_scale is not None:
            return number * length_scale / C_M_PER_S
        return None

    def _count_in(self, value: float, unit: str) -> float:
        """How many of ``unit`` make an SI value. A unit of another dimension leaves the value as it is."""
        return value / (self._convert(1.0, unit) or 1.0)

    def parse(self, value: object) -> float:
        """Read text such as ``400 km``. Zero alone needs no unit."""
        text = str(value).replace("\u2212", "-")
        if re.match(r"\s*[-+]?\d*,\d", text):
            raise InputError(f"'{value}' has a comma. Write a decimal point, and no separator of thousands.")
        match = _NUMBER.fullmatch(text)
        if isinstance(value, bool) or not match or len(text) > _LONGEST_TEXT:
            raise InputError(f"expected {self.name}, a number with a unit such as '1 {self.shown[0]}'; got {value!r}.")
        number = float(match[1])
        unit = match[2]
        if not unit:
            if number == 0:
                return 0.0
            options = " or ".join(f"'{match[1]} {shown}'" for shown in self.shown[-2:])
            raise InputError(f"{value} has no unit. Write {self.name} with one, such as {options}.")
        has_second_number = unit[0].isdigit() and not unit.startswith("1/")  # astropy would take it for a factor
        result = None if has_second_number else self._convert(number, unit)
        if result is None:
            raise InputError(f"'{unit}' is not a unit of {self.name}. Try {', '.join(self.shown)}.")
        if not math.isfinite(result):
            raise InputError(f"'{value}' is too large.")
        return result

    def format(self, value: float) -> str:
        """The shortest text that :meth:`parse` reads back as exactly ``value``."""
        return _format(self, float(value) + 0.0)  # adding zero turns -0.0 into 0.0

    def in_words(self, value: float, like: object) -> str:
        """A limit as a person would say it: a duration in its natural unit, and others in the unit of ``like``."""
        if not value:
            return "0"
        if self is DURATION:
            unit = next((name for name, size in _NATURAL_TIMES.items() if abs(value) >= 2 * size), "s")
        else:
            match = _NUMBER.fullmatch(str(like))
            unit = match[2] if match and match[2] else self.shown[-1]
        return f"{self._count_in(value, unit):.6g} {unit}"

    def validate(self, value: Any, info: ValidationInfo) -> Any:
        """Pydantic's entry: files must give units, while Python callers may pass SI floats."""
        from_file = bool(info.context and info.context.get("from_file"))
        return value if isinstance(value, int | float) and not from_file else self.parse(value)


@functools.lru_cache(maxsize=4096)  # a scenario has a thousand values, most of them alike
def _format(dimension: Dimension, value: float) -> str:
    """Write a value in that one of the shown units which is exact in the fewest characters, or else in full."""
    texts = [f"{dimension._count_in(value, unit):.12g} {unit}" for unit in dimension.shown]
    exact = [text for text in texts if dimension.parse(text) == value]
    return min(exact, key=lambda text: text.index(" "), default=f"{value!r} {dimension.si}")


DURATION = Dimension("a duration", "s", ("day", "h", "min", "s"))
DELAY = Dimension("a delay or range", "s", ("km", "mm", "cm", "ms", "us", "ns", "m", "s"), "m")
DELAY_RATE = Dimension("a drift", "s/s", ("m/day", "s/s"), "m/s")
DELAY_PER_FREQUENCY = Dimension("a delay per frequency", "s/Hz", ("m/MHz", "ns/MHz"), "m/Hz")
DELAY_ASD = Dimension("a spectral density of range", "s/sqrt(Hz)", ("m/sqrt(Hz)", "s/sqrt(Hz)"), "m/sqrt(Hz)")
FREQUENCY = Dimension("a frequency", "Hz", ("GHz", "mHz", "MHz", "Hz"))


def with_unit(dimension: Dimension) -> tuple[Any, ...]:
    """The annotations that make a float field read and write a dimension."""
    return dimension, BeforeValidator(dimension.validate), PlainSerializer(dimension.format, when_used="json")


Duration = Annotated[float, *with_unit(DURATION)]
TimeOrLength = Annotated[float, *with_unit(DELAY)]
Drift = Annotated[float, *with_unit(DELAY_RATE)]
Frequency = Annotated[float, *with_unit(FREQUENCY)]
