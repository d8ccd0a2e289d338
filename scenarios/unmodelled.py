"""The scenario's section for errors that fusion is not told of."""

from typing import Annotated, Literal, NamedTuple, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from fusion.data import PerLink, PerSpacecraft, known_delay, spread
from fusion.numerics import LINKS, SPACECRAFT
from fusion.support import DAY_S, Duration, Frequency, KeyedError, Section, TimeOrLength, Whole
from scenarios.metrics import Link


class _Keys(NamedTuple):
    """The keys that a kind of error must have beside its size, and those that it may have beside its links."""

    needed: tuple[str, ...] = ()
    optional: tuple[str, ...] = ()


_KEYS_OF_ERROR = {
    "gauss_markov": _Keys(needed=("time",)),
    "power_law": _Keys(needed=("time",), optional=("exponent",)),
    "periodic": _Keys(needed=("time",)),
    "beatnote": _Keys(optional=("spacing",)),
    "heavy_tails": _Keys(optional=("freedom",)),
    "burst": _Keys(needed=("at", "duration")),
    "step": _Keys(needed=("at",)),
}

_Factor = Annotated[float, Field(ge=1e-3, le=1e3)]
_ByMosa = Annotated[
    dict[str, Annotated[TimeOrLength, Field(gt=-1, lt=1)]], BeforeValidator(lambda value: spread(value, LINKS, 0.0))
]


class PrnrError(Section):
    """One error of the PRNR, on top of its white noise. Each link gets a realisation of its own."""

    kind: Literal["gauss_markov", "power_law", "periodic", "beatnote", "heavy_tails", "burst", "step"]
    """`gauss_markov`, `power_law`, `periodic`, `beatnote`, `heavy_tails`, `burst` or `step`."""
    size: Annotated[TimeOrLength, Field(ge=-0.1, le=0.1)]
    """The rms of a noise or a burst, the amplitude of a `periodic` or `beatnote` sine, or the height of a step."""
    links: tuple[Link, ...] = LINKS  # type: ignore[assignment]
    """The links that it strikes."""
    time: Annotated[Duration, Field(ge=1, le=10 * DAY_S)] | None = None
    """The correlation time or the period. A power law is flat below `1 / (2π time)`."""
    exponent: Annotated[float, Field(gt=0, le=4)] = 1.0
    """A power law's PSD falls as `f^-exponent`."""
    spacing: Annotated[Frequency, Field(ge=1)] = 750.0
    """Code interference repeats when the ISI's beatnote has moved this far. On a locked link it is constant."""
    freedom: Annotated[float, Field(gt=2)] = 3.0
    """Heavy tails follow Student's t with this many degrees of freedom."""
    at: Annotated[Duration, Field(ge=0)] = 0.0
    """When a burst or a step begins."""
    duration: Annotated[Duration, Field(ge=0.25)] = 0.25
    """How long a burst of white noise lasts."""

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        keys = _KEYS_OF_ERROR[self.kind]
        allowed = {"size", "links", *keys.needed, *keys.optional}
        foreign = self.model_fields_set - allowed - {"kind"}
        if foreign:
            raise KeyedError(min(foreign), f"{self.kind} has no such key. It takes: {', '.join(sorted(allowed))}.")
        for key in keys.needed:
            if key not in self.model_fields_set or getattr(self, key) is None:
                raise KeyedError(key, f"an error of kind {self.kind} needs this key.")
        if self.size < 0 and self.kind != "step":
            raise KeyedError("size", "only a step can be negative.")
        return self


class Understated(Section):
    """Each true noise level over the one that fusion is told. The scenario's own levels are the true ones."""

    ranging: PerLink[_Factor] = dict.fromkeys(LINKS, 1.0)
    """Of `prn.noise`."""
    modulation: PerLink[_Factor] = dict.fromkeys(LINKS, 1.0)
    """Of `instrument.noise.modulation`, by MOSA."""
    clock: PerSpacecraft[_Factor] = dict.fromkeys(SPACECRAFT, 1.0)
    """Of `instrument.noise.clock`."""
    random: Annotated[float, Field(ge=1, le=1e3)] = 1.0
    """Each of these is multiplied by a factor between this and its inverse, drawn from the seed."""


class Unmodelled(Section):
    """Errors that fusion is not told of."""

    prnr: tuple[PrnrError, ...] = ()
    """A list of errors of the PRNR."""
    random_prnr: Annotated[Whole, Field(ge=0, le=1000)] = 0
    """This many more, of kinds, times and sizes that are drawn from the seed."""
    understated: Understated = Understated()
    calibration: dict[str, _ByMosa] = {}
    """By delay or total, then by MOSA: how much too large the calibration gives it, beyond the error that it states."""
    random_calibration: Annotated[Whole, Field(ge=0, le=1000)] = 0
    """This many more, drawn from the seed: offsets of the PRNR, drifts of them, and errors of other delays."""
    anchor_time_tags: Annotated[Duration, Field(ge=-10, le=10)] = 0.0
    """How late all phase anchors are tagged."""

    @field_validator("calibration")
    @classmethod
    def _check_names(cls, errors: dict[str, dict[str, float]]) -> dict[str, dict[str, float]]:
        return {known_delay(name): sizes for name, sizes in errors.items()}
