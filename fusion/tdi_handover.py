"""Fused ranges and treated beatnotes, as pytdi takes them in either topology of TDI."""

from typing import Any

from fusion.data import FusionSettings, Ranges, Telemetry
from fusion.numerics import LINKS, pytdi_measurements
from fusion.screening import admit
from fusion.support import Hertz, InputError, Rates, Seconds
from fusion.timing import resample_to_tcb
from fusion.treatment import advance_beatnotes, evaluate_calibration


def _treated_beatnotes(telemetry: Telemetry, ranges: Ranges, settings: FusionSettings) -> dict[str, Hertz]:
    if ranges.tdi_delay.shape != telemetry.prnr.shape or ranges.first_sample != telemetry.first_sample:
        raise InputError("These ranges were not fused from this telemetry: they cover other samples.")
    telemetry = admit(telemetry)[0]
    return advance_beatnotes(telemetry, evaluate_calibration(telemetry, settings), settings.interpolation)


def _pytdi_data(beatnotes: dict[str, Hertz], delay: Seconds, rate: Rates, fs: float) -> Any:
    from pytdi import Data  # importing it takes a second

    names = [f"d_{link}" for link in LINKS]
    delays = dict(zip(names, delay, strict=True))
    rates = dict(zip(names, rate, strict=True))
    return Data(pytdi_measurements(beatnotes), delays, fs, rates)


def to_pytdi(telemetry: Telemetry, ranges: Ranges, settings: FusionSettings | None = None) -> Any:
    """Hand over to TDI on the on-board clocks: the treated beatnotes, with the TDI delays (Eq. 13).

    Parameters
    ----------
    telemetry : Telemetry
        What was fused.
    ranges : Ranges
        The result, on the same samples.
    settings : FusionSettings, optional
        Those that it was fused with.

    Returns
    -------
    pytdi.Data
        Total frequencies [Hz], delays [s] and their rates. The first and last seconds are NaN.

    Raises
    ------
    InputError
        If the ranges cover other samples.
    """
    beatnotes = _treated_beatnotes(telemetry, ranges, settings or FusionSettings())
    return _pytdi_data(beatnotes, ranges.tdi_delay, ranges.tdi_delay_rate, telemetry.fs)


def to_pytdi_tcb(telemetry: Telemetry, ranges: Ranges, settings: FusionSettings | None = None) -> Any:
    """Hand over to TDI on TCB: the beatnotes resampled, with the light travel times as delays (Eq. A4).

    Sample ``k`` is at the TCB ``telemetry.time[k]``.

    Parameters
    ----------
    telemetry : Telemetry
        What was fused.
    ranges : Ranges
        The result, on the same samples.
    settings : FusionSettings, optional
        Those that it was fused with.

    Returns
    -------
    pytdi.Data
        Total frequencies [Hz], delays [s] and their rates. The first and last seconds are NaN.

    Raises
    ------
    InputError
        If the ranges cover other samples, or have no ``tcb``.
    """
    settings = settings or FusionSettings()
    found = resample_to_tcb(telemetry, ranges, _treated_beatnotes(telemetry, ranges, settings), settings.interpolation)
    return _pytdi_data(found.beatnotes, found.delay, found.rate, telemetry.fs)
