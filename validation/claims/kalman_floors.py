"""The noise floor of the paper's Kalman filter, beside what its matrices predict.

The filter ties the integrated rates to the PRNR with a time constant ``τ = σ_PRNR / σ_rate``, the ratio of V's
entries. In its steady state it passes ``1 / (2π f τ)`` of the ranging noise. Its gain begins at ``1 / t``, and falls
to that state as ``coth(t / τ) / τ``.
"""

from dataclasses import dataclass, field

import numpy as np

from fusion import InputError, Ranges
from fusion.paper import second_rate_noise
from fusion.support import C_M_PER_S, Floats, Hertz
from scenarios import Scenario
from sim import Truth
from validation.metrics.metric import Curves
from validation.metrics.models import residual_model
from validation.metrics.scoring import BANDS
from validation.metrics.spectra import asd, log_binned


@dataclass(frozen=True)
class Floor:
    """One pass's residual ASD over the modulation model in each decade from 1 mHz, rms over the links.

    ``measured`` is from the second half of the run, which begins at ``start`` [s]. ``predicted`` follows from the
    filter's gain over that half, and so from its ``time_constant`` [s]. ``spectrum`` holds the frequencies [Hz], and
    each link's ASD [m/√Hz] in logarithmic bins.
    """

    measured: tuple[float, ...]
    predicted: tuple[float, ...]
    time_constant: float
    start: float
    spectrum: tuple[Floats, Floats] | None = field(default=None, compare=False, repr=False)


def _floor(scenario: Scenario, name: str, residual: Floats, fs: float, tau: float) -> Floor:
    """The floor of the pass ``name``, from its residual on each link [m] and its time constant ``tau`` [s]."""
    half = residual.shape[1] // 2
    spectra = [asd(row[half:], fs) for row in residual]
    frequency, _ = spectra[0]
    measured = np.array([values for _, values in spectra])
    model = residual_model(scenario, name, frequency)
    second_half = np.linspace(half, 2 * half, 200) / fs
    rms_gain = np.sqrt(np.mean(np.tanh(second_half / tau) ** -2.0) / tau**2)
    passed_ranging_noise = residual_model(scenario, "prnr", frequency) * rms_gain / (2 * np.pi * frequency)
    predicted = np.hypot(model, passed_ranging_noise)

    def by_decade(values: Floats) -> tuple[float, ...]:
        bands = [(frequency >= low) & (frequency < high) for low, high in BANDS.values()]
        if not all(band.any() for band in bands):
            raise InputError("The run is too short for a spectrum below 10 mHz.")
        return tuple(float(np.sqrt(np.mean((values / model)[:, band] ** 2))) for band in bands)

    centres, power = log_binned(frequency, measured**2)
    return Floor(
        measured=by_decade(measured),
        predicted=by_decade(predicted),
        time_constant=tau,
        start=half / fs,
        spectrum=(centres, np.sqrt(power)),
    )


def measure_floors(scenario: Scenario, ranges: Ranges, truth: Truth) -> dict[str, Floor]:
    """Both passes' floors in a run of the paper's method.

    Raises :class:`InputError` if the run is too short for a spectrum.
    """
    settings = scenario.fusion
    rate_noises = {"kalman_first": settings.paper_filter.rate_noise, "kalman_second": second_rate_noise(settings)}
    floors = {}
    for name, rate_noise in rate_noises.items():
        residual = (ranges.estimates[name].pseudorange - truth.pseudorange) * C_M_PER_S
        with np.errstate(divide="ignore", invalid="ignore"):  # a scenario may have no noise
            tau = settings.paper_filter.prnr_noise / rate_noise
            floors[name] = _floor(scenario, name, residual, ranges.fs, tau)
    return floors


def floor_curves(floors: dict[str, Floor], frequency: Hertz) -> Curves:
    """Both passes' ASDs over the second half of the run, at the frequencies of the run's own curves."""
    curves: Curves = {}
    for name, floor in floors.items():
        if floor.spectrum:
            known, rows = floor.spectrum
            values = [np.interp(frequency, known, row, left=np.nan) for row in rows]
            curves[f"asd/{name}"] = np.array(values), "m/sqrt(Hz)"
    return curves
