"""The scenario's sections for what the paper leaves out: a sky, glitches, a frequency plan and jitter.

Only ``engine: lisainstrument`` models them. By default there is none.
"""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from fusion.data import PerLink
from fusion.numerics import LINKS
from fusion.support import Dimension, Duration, Frequency, KeyedError, Section, with_unit
from scenarios.metrics import Link

#: The sections that may name a ``file``.
FILE_SECTIONS = ("gravitational_waves", "glitches", "frequency_plan")

Angle = Annotated[float, *with_unit(Dimension("an angle", "rad", ("deg", "rad")))]
Chirp = Annotated[float, *with_unit(Dimension("a change of frequency", "Hz/s", ("MHz/day", "Hz/s")))]
_Velocity = Annotated[float, *with_unit(Dimension("a velocity", "m/s", ("pm/s", "m/s")))]
_AngleAsd = Annotated[
    float, *with_unit(Dimension("a spectral density of angle", "rad/sqrt(Hz)", ("nrad/sqrt(Hz)",))), Field(ge=0)
]
_LengthAsd = Annotated[
    float, *with_unit(Dimension("a spectral density of length", "m/sqrt(Hz)", ("nm/sqrt(Hz)",))), Field(ge=0)
]
_Coupling = Annotated[float, *with_unit(Dimension("a length per angle", "m/rad", ("mm/rad",)))]


class Binary(Section):
    """A galactic binary, by lisagwresponse. It needs the extra: `pip install 'lisaranging[gw]'`."""

    amplitude: Annotated[float, Field(gt=0, le=1e-12)]
    """Strain amplitude."""
    frequency: Annotated[Frequency, Field(gt=0, le=1)]
    """Of the wave, at the start of the run."""
    frequency_drift: Annotated[Chirp, Field(ge=-1e-6, le=1e-6)] = 0.0
    """Its derivative."""
    latitude: Annotated[Angle, Field(ge=-math.pi / 2, le=math.pi / 2)] = 0.0
    """Ecliptic."""
    longitude: Angle = 0.0
    """Ecliptic."""
    inclination: Angle = 0.0
    """Zero is face-on."""
    polarisation: Angle = 0.0
    """The polarisation angle."""
    phase: Angle = 0.0
    """At the Sun, at the start of the run."""


class GravitationalWaves(Section):
    """The sky. A file and binaries add up."""

    file: str | None = None
    """A lisagwresponse file that covers the run. It must have been made with the scenario's orbits."""
    epoch: Duration | None = None
    """The file's time at the start of the run. `null` is `start`, plus the `t0` of a lisaorbits file."""
    binaries: tuple[Binary, ...] = ()
    """A list of galactic binaries."""


class Glitch(Section):
    """A pulse of the shape `x exp(1 − x)`, `x = (t − at) / rise`: in a test mass's acceleration, or in a frequency."""

    kind: Literal["test_mass", "laser", "isi_carrier", "isi_sideband", "rfi_carrier", "rfi_sideband", "tmi_carrier"]
    """`test_mass`, `laser` (one on a cavity), or the readout of a beatnote, such as `isi_carrier`."""
    at: Annotated[Duration, Field(ge=0)]
    """When it begins."""
    link: Link = "12"
    """The MOSA that it strikes."""
    rise: Annotated[Duration, Field(ge=0.25)] = 2.0
    """The time to its peak."""
    velocity: _Velocity = 0.0
    """What a test mass gains in all."""
    frequency: Frequency = 0.0
    """The peak of any other glitch."""

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        wanted, other = ("velocity", "frequency") if self.kind == "test_mass" else ("frequency", "velocity")
        if getattr(self, other) or not getattr(self, wanted):
            raise KeyedError(wanted, f"the size of a glitch of kind {self.kind} is a {wanted}, and no {other}.")
        return self


class Glitches(Section):
    """Transients in the instrument. A file and events add up."""

    file: str | None = None
    """A file in lisaglitch's format."""
    epoch: Duration | None = None
    """The file's time at the start of the run. `null` is `start`, plus the `t0` of a lisaorbits file."""
    events: tuple[Glitch, ...] = ()
    """A list of glitches."""


class FrequencyPlan(Section):
    """The beatnotes that the locked lasers are held to. A laser on a cavity ignores its entry."""

    file: str | None = None
    """A frequency plan as lisainstrument reads it, whose time counts from the beginning of the orbits."""
    beatnotes: PerLink[Annotated[Frequency, Field(gt=-1e8, lt=1e8)] | None] = dict.fromkeys(LINKS)
    """Or by MOSA, at the start of the run, with their signs. `null` is lisainstrument's static plan."""
    drifts: PerLink[Annotated[Chirp, Field(gt=-1e3, lt=1e3)]] = dict.fromkeys(LINKS, 0.0)
    """How fast those change, such as `1 MHz/day`."""

    @model_validator(mode="after")
    def _check_one_source(self) -> Self:
        if self.file and (any(self.drifts.values()) or any(beat is not None for beat in self.beatnotes.values())):
            raise KeyedError("file", "give either a file, or beatnotes and drifts.")
        return self


class TiltToLength(Section):
    """How far each MOSA's tilt moves the beams, such as `2 mm/rad`. `null` is lisainstrument's own value."""

    incoming_yaw: PerLink[_Coupling | None] = dict.fromkeys(LINKS)
    """On the beam that it receives."""
    outgoing_yaw: PerLink[_Coupling | None] = dict.fromkeys(LINKS)
    """On the beam that it sends."""
    incoming_pitch: PerLink[_Coupling | None] = dict.fromkeys(LINKS)
    """On the beam that it receives."""
    outgoing_pitch: PerLink[_Coupling | None] = dict.fromkeys(LINKS)
    """On the beam that it sends."""


class Jitter(Section):
    """One-sided amplitude spectral densities, with lisainstrument's shapes."""

    spacecraft: _AngleAsd = 0.0
    """Of yaw, pitch and roll. lisainstrument's own level is `5 nrad/sqrt(Hz)`."""
    mosa: _AngleAsd = 0.0
    """Of each MOSA's yaw and pitch against its spacecraft; `2 nrad/sqrt(Hz)` there."""
    longitudinal: _LengthAsd = 0.0
    """Of each MOSA along its arm; `2 nm/sqrt(Hz)` there."""
    tilt_to_length: TiltToLength = TiltToLength()


#: The sections that only lisainstrument models, as a message names them.
_IN_WORDS = {
    "gravitational_waves": "gravitational waves",
    "glitches": "glitches",
    "frequency_plan": "a frequency plan",
    "jitter": "jitter or tilt-to-length coupling",
}


def named_files(scenario: Any) -> dict[str, str]:
    """The files that these sections name, by section."""
    files = {name: getattr(scenario, name).file for name in FILE_SECTIONS}
    return {name: file for name, file in files.items() if file}


def _is_default(section: Section) -> bool:
    return section == type(section)()


def _lasers_on_cavities(lock: str) -> tuple[str, ...]:
    """The MOSAs whose lasers are locked to a cavity: all, the left-handed ones, or the 12 of a lock ``N1-12``."""
    if lock == "six":
        return LINKS
    if lock == "three":
        return LINKS[:3]
    _, primary = lock.split("-")
    return (primary,)


def _check_glitches(scenario: Any) -> None:
    """Refuse a glitch that comes after the run, or that strikes a laser whose lock would undo it."""
    on_cavity = _lasers_on_cavities(scenario.instrument.lock)
    for number, glitch in enumerate(scenario.glitches.events, 1):
        if glitch.at >= scenario.duration:
            raise KeyedError("glitches.events", f"glitch {number} ({glitch.kind}) begins after the end of the run.")
        if glitch.kind == "laser" and glitch.link not in on_cavity:
            message = f"glitch {number} strikes laser {glitch.link}, whose lock undoes it. Use {', '.join(on_cavity)}."
            raise KeyedError("glitches.events", message)


def check_disturbances(scenario: Any) -> None:
    """Refuse what the engine does not model, and what would silently have no effect."""
    for name, in_words in _IN_WORDS.items():
        if scenario.engine == "fast" and not _is_default(getattr(scenario, name)):
            message = f"the fast engine does not model {in_words}. Leave it out, or use 'engine: lisainstrument'."
            raise KeyedError(name, message)

    lock = scenario.instrument.lock
    plan = scenario.frequency_plan
    if (lock == "six" and not _is_default(plan)) or (lock == "three" and plan.file):
        raise KeyedError("frequency_plan", f"with 'lock: {lock}', there are no locks for this plan to set.")

    jitter = scenario.jitter
    if not _is_default(jitter.tilt_to_length) and not (jitter.spacecraft or jitter.mosa):
        raise KeyedError("jitter.tilt_to_length", "nothing tilts. Set jitter.spacecraft or jitter.mosa.")
    _check_glitches(scenario)
