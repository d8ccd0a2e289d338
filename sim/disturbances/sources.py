"""The scenario's waves, glitches, plan and jitter, in the forms that lisainstrument takes them."""

import functools
from typing import Any

import numpy as np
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
#: A glitch is taken to be over after this many rise times, where ``exp(−x)`` is about to underflow.
_LONGEST_GLITCH = 700
#: Our keys for the tilt-to-length couplings and lisainstrument's defaults, in the order of its ``ttl_coeffs``.
_DEFAULT_COUPLINGS = {
    "incoming_yaw": instru_defaults.TTL_COEFFS_LOCAL_PHIS,
    "outgoing_yaw": instru_defaults.TTL_COEFFS_DISTANT_PHIS,
    "incoming_pitch": instru_defaults.TTL_COEFFS_LOCAL_ETAS,
    "outgoing_pitch": instru_defaults.TTL_COEFFS_DISTANT_ETAS,
}


def glitch_signal(glitch: Glitch, time: Seconds) -> Floats:
    """A glitch's pulse ``x exp(1 − x)`` in a frequency [Hz], where ``x = (t − at) / rise``.

    On a test mass the pulse is an acceleration, and the result is its integral, the velocity [m/s].
    """
    x = np.clip((time - glitch.at) / glitch.rise, 0, _LONGEST_GLITCH)
    if glitch.kind == "test_mass":
        return glitch.velocity * (1 - (1 + x) * np.exp(-x))
    return glitch.frequency * x * np.exp(1 - x)


def _sum(signals: list[Signal]) -> Any:
    """The sum of some signals, as one of lisainstrument's functions of time."""
    if not signals:
        return ConstFuncOfTime(0.0)
    return FuncOfTime(lambda time: np.sum([signal(time) for signal in signals], axis=0), np.float64)


class _Glitches:
    """lisainstrument's ``GlitchSource``: for each place, a method from a MOSA to a function of time."""

    def __init__(self, scenario: Scenario) -> None:
        self._events = scenario.glitches.events
        self._path = scenario.glitches.file
        if self._path:
            with reading(self._path, "a glitch file"):
                self._file = glitch_file(self._path)
            self._epoch = file_epoch(scenario, scenario.glitches.epoch)
            start = self._file.start_time
            end = self._file.end_time
            if end < self._epoch or start > self._epoch + scenario.duration:
                raise outside_run(self._path, "glitches", (start, end), self._epoch, scenario.duration)
        for place in _INJECTIONS:
            setattr(self, place, functools.partial(self._at, place))

    def _at(self, place: str, mosa: Any) -> Any:
        """The sum of the listed glitches and the file's, at one place of one MOSA."""
        kind = _INJECTIONS[place]
        events = [glitch for glitch in self._events if glitch.kind == kind and glitch.link == mosa.value]
        signals: list[Signal] = [functools.partial(glitch_signal, glitch) for glitch in events]
        if self._path and getattr(self._file, f"has_{place}")(mosa):
            load = getattr(self._file, f"load_segment_{place}")
            signals.append(interpolated(self._path, load, mosa, self._epoch))
        return _sum(signals)


class _Waves:
    """lisainstrument's ``GWSource``, which is asked in the receiver's proper time."""

    def __init__(self, response: Response, constellation: Constellation) -> None:
        self._response = response
        self._orbits = constellation.orbits

    def link_gw(self, mosa: Any) -> Any:
        link = LINKS.index(mosa.value)
        proper_less_tcb = self._orbits.proper_time[:, RECEIVER[link]]

        def response(proper_time: Seconds) -> Floats:
            tcb = proper_time - np.interp(proper_time, self._orbits.time, proper_less_tcb)
            return self._response(link, tcb)

        return _sum([response])


def jitter_arguments(jitter: Jitter) -> dict[str, Any]:
    """The arguments of ``Instrument`` that set the jitters and how they couple."""
    couplings = []
    for key, defaults in _DEFAULT_COUPLINGS.items():
        given = getattr(jitter.tilt_to_length, key)
        couplings.append({link: defaults[MosaID(link)] if given[link] is None else given[link] for link in LINKS})
    return {
        "sc_angular_jitter_asds": (jitter.spacecraft,) * 3,
        "mosa_angular_jitter_asds": (jitter.mosa,) * 2,
        "mosa_longitudinal_jitter_asds": jitter.longitudinal,
        "ttl_coeffs": tuple(couplings),
    }


def disturbance_sources(scenario: Scenario, constellation: Constellation) -> dict[str, Any]:
    """The scenario's waves, glitches and frequency plan in the time of the run, by the attribute of ``Instrument``."""
    sources: dict[str, Any] = {"glitchsrc": _Glitches(scenario)}
    response = wave_response(scenario)
    if response is not None:
        sources["gwsrc"] = _Waves(response, constellation)
    if scenario.frequency_plan != FrequencyPlan():
        sources["fplansrc"] = {link: _sum([beat]) for link, beat in zip(LINKS, constellation.plan, strict=True)}
    return sources
