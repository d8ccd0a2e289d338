"""What a user may state in the place of what the measurement files say."""

from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field, StrictBool

from fusion.data import GroundData, PerLink, Telemetry
from fusion.numerics import LINKS
from fusion.support import C_M_PER_S, DELAY_ASD, Duration, Floats, Frequency, Section, TimeOrLength, with_unit


class MeasurementOptions(Section):
    """Replacements for what a measurement file says of itself."""

    code_length: Annotated[TimeOrLength, Field(ge=0)] | None = None
    """The PRN code's length; 0 if the PRNR is not wrapped."""
    sampling_rate: Annotated[Frequency, Field(gt=0)] | None = None
    """Of all series."""
    modulation_frequency: PerLink[Annotated[Frequency, Field(gt=0)] | None] = dict.fromkeys(LINKS)
    """By MOSA."""
    ranging_noise: PerLink[Annotated[float, *with_unit(DELAY_ASD), Field(ge=0)] | None] = dict.fromkeys(LINKS)
    """The PRNR's white ASD, such as `0.9 m/sqrt(Hz)`."""
    time_correlation: Annotated[TimeOrLength, Field(ge=0)] | None = None
    """Standard deviation of one MOC time correlation."""
    orbit_sigma: Annotated[TimeOrLength, Field(ge=0)] = 50e3 / C_M_PER_S
    """Standard deviation, in each direction, of the positions given with `--orbits`."""
    calibrate_biases: StrictBool = False
    """Take the `ranging_biases` that a lisainstrument file states as the calibration's `prn_offset`."""
    tcb_epoch: Duration | None = None
    """For an L1 file: the earliest file's epoch, in TCB since the LISA epoch."""
    laser_frequency: Annotated[Frequency, Field(gt=0)] | None = None
    """For an L1 file; by default the file's own, or 281.6 THz."""


def _overridden(stated: Floats, given: dict[str, float | None]) -> Floats:
    """By link, the value that an option has ``given``, or else the one that the file has ``stated``."""
    return np.array([old if new is None else new for old, new in zip(stated, given.values(), strict=True)])


def with_instrument_options(telemetry: Telemetry, options: MeasurementOptions) -> Telemetry:
    """One file's telemetry, with the options that concern the instrument in the place of what the file says."""
    code_length = telemetry.code_length
    if options.code_length is not None:
        code_length = options.code_length or None
    return replace(
        telemetry,
        fs=options.sampling_rate or telemetry.fs,
        code_length=code_length,
        modulation_frequency=_overridden(telemetry.modulation_frequency, options.modulation_frequency),
        noise=replace(telemetry.noise, ranging=_overridden(telemetry.noise.ranging, options.ranging_noise)),
    )


def with_ground_options(ground: GroundData, options: MeasurementOptions) -> GroundData:
    """A whole record's ground data, with the options that concern those in the place of what the files say."""
    if options.time_correlation is not None:
        ground = replace(ground, clock_sigma=np.full(3, options.time_correlation))
    if options.tcb_epoch is not None:
        ground = replace(ground, tcb_epoch=options.tcb_epoch)
    return ground
