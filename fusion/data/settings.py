"""The choices that a user has in fusion."""

from typing import Annotated

from pydantic import Field, StrictBool, field_validator

from fusion.numerics import DEFAULT_INTERPOLATION, read_interpolation
from fusion.support import Duration, Section


class FusionSettings(Section):
    """How the telemetry is fused.

    Its arguments and attributes are the keys under ``fusion`` in a scenario, which the manual's page "Scenarios" lists.

    Examples
    --------
    >>> import fusion
    >>> fusion.FusionSettings(self_calibration=True).min_probability
    0.999
    """

    compensate_delays: StrictBool = True
    """Stage 1. When false, the calibration is ignored."""
    subtract_modulation_noise: StrictBool = True
    """Remove the right-handed modulation noise with ΔM."""
    tdir_ambiguity: StrictBool = True
    """Crosscheck the PRN integers with both TDIR estimators. When false, GOR decides alone."""
    tdir_offsets: StrictBool = True
    """Crosscheck the PRNR offsets with TDIR."""
    correct_offsets: StrictBool = False
    """Subtract TDIR's offsets from the ranges, which then take on TDIR's uncertainty."""
    tcb: StrictBool = True
    """Split the ranges into light travel times and clocks in TCB, where there are ground data."""
    self_calibration: StrictBool = False
    """Estimate the offsets and the SBR integers together, from PRNR, calibration, TDIR and anchors, and subtract the
    offsets. It takes the place of `correct_offsets`, and needs TDIR."""
    offset_prior: StrictBool = True
    """For self-calibration: the PRNR's offsets are calibrated to their stated sigmas. When false, they are unknown."""
    min_probability: Annotated[float, Field(gt=0, lt=1)] = 0.999
    """An integer is trusted when it is at least this likely to be right."""
    offset_threshold: Annotated[float, Field(gt=0)] = 4.0
    """An offset is flagged when it exceeds this many sigmas."""
    monitor_smoothing: Annotated[Duration, Field(ge=60)] = 3600.0
    """Knot spacing of the spline that keeps the monitors' noise out of the science band."""
    interpolation: str = DEFAULT_INTERPOLATION
    """The delay kernel's filter: `kaiser-N` with N taps, or `lagrange-N` of order N."""

    @field_validator("interpolation")
    @classmethod
    def _check_interpolation(cls, name: str) -> str:
        read_interpolation(name)
        return name
