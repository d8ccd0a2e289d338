"""The scenario's waves, glitches, plan and jitter, in the forms that lisainstrument takes them."""

import functools
from typing import Any

import numpy as np
from lisainstrument import Instrument
from lisainstrument.glitches.glitch_file import glitch_file
from lisainstrument.instru import instru_defaults
from lisainstrument.orbiting import MosaID
from lisainstrument.sigpro.types_numpy import ConstFuncOfTime, FuncOfTime

from fusion.numerics import LINKS, RECEIVER
from fusion.support import Floats, Seconds
from scenarios.disturbances import FrequencyPlan, Glitch, Jitter
from scenarios.schema import Scenario
from sim.disturbances.files import Signal, file_epoch, interpolated, outside_run, reading
from sim.disturbances.waves import Response, wave_response
from sim.instrument.constellation import Constellation

#: The places where lisainstrument takes a glitch: its name for each, and our kind.
_INJECTIONS = {
    "test_mass": "test_mass",
    "lasers": "laser",
    "readout_sci_carrier": "isi_carrier",
    "readout_sci_usbs": "isi_sideband",
    "readout_ref_carriers": "rfi_carrier",
    "readout_ref_usbs": "rfi_sideband",
    "readout_tmi_carriers": "tmi_carrier",
    "readout_tmi_usbs": None,
}


def glitch_signal(glitch: Glitch, time: Seconds) -> Floats:
    """A test mass's velocity [m/s], which is the integral of the pulse; or the pulse itself [Hz]."""
    x = np.clip((time - glitch.at) / glitch.rise, 0, 700)
    if glitch.kind == "test_mass":
        return glitch.velocity * (1 - (1 + x) * np.exp(-x))
    return glitch.frequency * x * np.exp(1 - x)


def _sum(signals: list[Signal]) -> Any:
    if not signals:
        return ConstFuncOfTime(0.0)
    return FuncOfTime(lambda time: np.sum([signal(time) for signal in signals], axis=0), np.float64)


class _Glitches:
    """lisainstrument's ``GlitchSource``: for each place, a method from a MOSA to a function of time."""

    def __init__(self, scenario: Scenario) -> None:
        self._events, self._path = scenario.glitches.events, scenario.glitches.file
        if self._path:
            with reading(self._path, "a glitch file"):
                self._file = glitch_file(self._path)
            self._epoch, span = (
                file_epoch(scenario, scenario.glitches.epoch),
                (self._file.start_time, self._file.end_time),
            )
            if span[1] < self._epoch or span[0] > self._epoch + scenario.duration:
                raise outside_run(self._path, "glitches", span, self._epoch, scenario.duration)
        for place in _INJECTIONS:
            setattr(self, place, functools.partial(self._at, place))

    def _at(self, place: str, mosa: Any) -> Any:
        struck = [glitch for glitch in self._events if (glitch.kind, glitch.link) == (_INJECTIONS[place], mosa.value)]
        signals: list[Signal] = [functools.partial(glitch_signal, glitch) for glitch in struck]
        if self._path and getattr(self._file, f"has_{place}")(mosa):
            signals.append(interpolated(self._path, getattr(self._file, f"load_segment_{place}"), mosa, self._epoch))
        return _sum(signals)


class _Waves:
    """lisainstrument's ``GWSource``, which is asked in the receiver's proper time."""

    def __init__(self, response: Response, constellation: Constellation) -> None:
        self._response, self._orbits = response, constellation.orbits

    def link_gw(self, mosa: Any) -> Any:
        link = LINKS.index(mosa.value)
        lead = self._orbits.proper_time[:, RECEIVER[link]]
        return _sum([lambda time: self._response(link, time - np.interp(time, self._orbits.time, lead))])


def jitter_arguments(jitter: Jitter) -> dict[str, Any]:
    """The arguments of ``Instrument`` that set the jitters and how they couple."""
    theirs = ("LOCAL_PHIS", "DISTANT_PHIS", "LOCAL_ETAS", "DISTANT_ETAS")
    couplings = [
        {
            link: getattr(instru_defaults, f"TTL_COEFFS_{name}")[MosaID(link)] if value is None else value
            for link, value in given.items()
        }
        for name, given in zip(theirs, vars(jitter.tilt_to_length).values(), strict=True)
    ]
    return {
        "sc_angular_jitter_asds": (jitter.spacecraft,) * 3,
        "mosa_angular_jitter_asds": (jitter.mosa,) * 2,
        "mosa_longitudinal_jitter_asds": jitter.longitudinal,
        "ttl_coeffs": tuple(couplings),
    }


def disturb(instrument: Instrument, scenario: Scenario, constellation: Constellation) -> None:
    """Give the instrument the scenario's waves, glitches and frequency plan, in the time of the run."""
    sources: dict[str, Any] = {"glitchsrc": _Glitches(scenario)}
    if response := wave_response(scenario):
        sources["gwsrc"] = _Waves(response, constellation)
    if scenario.frequency_plan != FrequencyPlan():
        sources["fplansrc"] = {link: _sum([beat]) for link, beat in zip(LINKS, constellation.plan, strict=True)}
    vars(instrument).update(sources)
