"""The choices that a user has in fusion."""

from typing import Annotated, Literal, Self

from pydantic import Field, StrictBool, field_validator, model_validator

from fusion.numerics import DEFAULT_INTERPOLATION, read_interpolation
from fusion.support import Dimension, Duration, KeyedError, Section, TimeOrLength, with_unit

_Acceleration = Annotated[float, *with_unit(Dimension("an acceleration of a delay", "1/s", ("1/s",)))]

#: The keys that the paper's algorithm cannot follow away from their defaults, each with the reason.
_BEYOND_THE_PAPER = {
    "correct_offsets": "its TDIR is a crosscheck that corrects nothing",
    "self_calibration": "it has no joint estimate of offsets and SBR integers",
    "offset_prior": "it has no joint estimate of offsets and SBR integers",
    "offset_threshold": "it flags no offsets",
}


class PaperFilter(Section):
    """The roots of the entries of W, V and V_cor (Eqs. 50, 54 and 55), as printed. Only `method: paper` uses them."""

    process_noise: Annotated[_Acceleration, Field(gt=0, le=1e-6)] = 1e-15
    """W's entry: the noise that each step adds to the range's acceleration."""
    prnr_noise: Annotated[TimeOrLength, Field(gt=0, le=1e-3)] = 3e-9
    """The PRNR's entry in V and V_cor: the noise of one sample."""
    rate_noise: Annotated[float, Field(gt=0, le=1e-6)] = 5.2e-13
    """The range rate's entry in V, for the first pass, as a fractional rate."""
    corrected_rate_noise: Annotated[float, Field(gt=0, le=1e-6)] = 7.4e-14
    """The range rate's entry in V_cor, for the second pass."""


class FusionSettings(Section):
    """How the telemetry is fused.

    Its arguments and attributes are the keys under ``fusion`` in a scenario, which the manual's page "Scenarios" lists.

    Examples
    --------
    >>> import fusion
    >>> fusion.FusionSettings(self_calibration=True).min_probability
    0.999
    """

    method: Literal["default", "paper"] = "default"
    """`default` is the best that we can build. `paper` is the published algorithm, with its weaknesses."""
    compensate_delays: StrictBool = True
    """Stage 1. When false, the calibration is ignored."""
    subtract_modulation_noise: StrictBool = True
    """Remove the right-handed modulation noise with ΔM."""
    tdir_ambiguity: StrictBool = True
    """Crosscheck the PRN integers with TDIR. When false, GOR decides alone."""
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
    """An integer is trusted when it is at least this likely to be right. The paper's algorithm waits for an anchor
    at which its filter promises that, and applies every integer."""
    offset_threshold: Annotated[float, Field(gt=0)] = 4.0
    """An offset is flagged when it exceeds this many sigmas."""
    monitor_smoothing: Annotated[Duration, Field(ge=60)] = 3600.0
    """Knot spacing of the spline that keeps the monitors' noise out of the science band."""
    interpolation: str = DEFAULT_INTERPOLATION
    """The delay kernel's filter: `kaiser-N` with N taps, or `lagrange-N` of order N."""
    paper_filter: PaperFilter = PaperFilter()

    @model_validator(mode="after")
    def _check_method(self) -> Self:
        if self.method == "paper":
            _require_within_the_paper(self)
        return self

    @field_validator("interpolation")
    @classmethod
    def _check_interpolation(cls, name: str) -> str:
        read_interpolation(name)
        return name


def _require_within_the_paper(settings: FusionSettings) -> None:
    """Refuse a setting that the paper's algorithm cannot follow."""
    for key, reason in _BEYOND_THE_PAPER.items():
        if getattr(settings, key) != FusionSettings.model_fields[key].default:
            raise KeyedError(key, f"the paper's algorithm cannot follow {key}, since {reason}. Use the default method.")


def as_the_papers(settings: FusionSettings) -> FusionSettings:
    """A copy of the settings with the paper's method. Raises :class:`InputError` for a key that it cannot follow."""
    _require_within_the_paper(settings)
    return settings.model_copy(update={"method": "paper"})
