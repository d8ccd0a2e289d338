"""The noise floor of the paper's Kalman filter, with the V that follows from the noise and with the printed one.

The filter levels the integrated rates on the PRNR with a time constant ``τ = σ_PRNR / σ_rate``, the ratio of V's
entries. In its steady state it passes ``1 / (2π f τ)`` of the ranging noise. Its gain begins at ``1 / t``, and falls
to that state as ``coth(t / τ) / τ``.
"""

from dataclasses import dataclass, field

import numpy as np

from fusion import InputError, Ranges, Telemetry
from fusion.reduction import measure_modulation_noise, modulation_correction, range_rates, reduce_ranging_noise
from fusion.support import C_M_PER_S, Floats, Hertz, Rates, Seconds
from fusion.treatment import advance_beatnotes, evaluate_calibration
from scenarios import Scenario
from sim import Truth
from validation.models import residual_model
from validation.scoring import BANDS, Curves
from validation.spectra import asd, log_binned

#: The roots of the entries of the paper's V: the PRNR's [s], and each pass's for the rates [s/s].
PRINTED_PRNR, PRINTED_RATE = 3e-9, {"kalman_first": 5.2e-13, "kalman_second": 7.4e-14}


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


def _floor(scenario: Scenario, name: str, residual: Floats, fs: float, tau: Seconds) -> Floor:
    half = residual.shape[1] // 2
    frequency = asd(residual[0, half:], fs)[0]
    measured = np.array([asd(row[half:], fs)[1] for row in residual])
    model, ranging = (residual_model(scenario, each, frequency) for each in (name, "prnr"))
    time = np.linspace(half, 2 * half, 200) / fs
    gain_squared = np.mean(np.tanh(time / tau[:, None]) ** -2.0, axis=1) / tau**2
    predicted = np.hypot(model, ranging * np.sqrt(gain_squared)[:, None] / (2 * np.pi * frequency))

    def by_decade(values: Floats) -> tuple[float, ...]:
        bands = [(frequency >= low) & (frequency < high) for low, high in BANDS.values()]
        if not all(band.any() for band in bands):
            raise InputError("The run is too short for a spectrum below 10 mHz.")
        return tuple(float(np.sqrt(np.mean((values / model)[:, band] ** 2))) for band in bands)

    centres, power = log_binned(frequency, measured**2)
    return Floor(by_decade(measured), by_decade(predicted), float(np.mean(tau)), half / fs, (centres, np.sqrt(power)))


def _rates(scenario: Scenario, telemetry: Telemetry, ranges: Ranges) -> dict[str, Rates]:
    """What each pass is given [s/s]."""
    settings, frequency, fs = scenario.fusion, telemetry.modulation_frequency, telemetry.fs
    beatnotes = advance_beatnotes(telemetry, evaluate_calibration(telemetry, settings), settings.interpolation)
    raw = range_rates(beatnotes, frequency, fs)[0]
    if not settings.subtract_modulation_noise:
        return dict.fromkeys(PRINTED_RATE, raw)
    delta_m, delays = measure_modulation_noise(beatnotes, frequency, fs), ranges.estimates["kalman_first"].pseudorange
    correction = modulation_correction(delta_m, delays, frequency, fs, settings.interpolation)
    return {"kalman_first": raw, "kalman_second": raw + np.nan_to_num(correction)}


def measure_floors(
    scenario: Scenario, telemetry: Telemetry, ranges: Ranges, truth: Truth
) -> dict[tuple[str, str], Floor]:
    """By pass and by ``derived`` or ``printed``. The first is fusion's own result; the second filters the same data.

    Raises :class:`InputError` if the run has no stretch for a spectrum.
    """
    floors, fs, prnr = {}, telemetry.fs, ranges.estimates["prnr"].pseudorange
    never, each = np.zeros(prnr.shape, dtype=bool), np.ones(6)
    for name, rates in _rates(scenario, telemetry, ranges).items():
        rate = PRINTED_RATE[name]
        printed = reduce_ranging_noise(prnr, rates, never, fs, PRINTED_PRNR * each, rate * each, 0 * each, 0 * each)[0]
        # Fusion takes the rates' entry from their ASD at 1 Hz, and the PRNR's from its rms.
        ranging, modulation = (residual_model(scenario, of, np.ones(1))[:, 0] for of in ("prnr", name))
        with np.errstate(divide="ignore", invalid="ignore"):  # a scenario may have no noise
            for kind, value, tau in (
                ("derived", ranges.estimates[name].pseudorange, ranging * np.sqrt(fs / 2) / (2 * np.pi * modulation)),
                ("printed", printed, PRINTED_PRNR / rate * each),
            ):
                floors[name, kind] = _floor(scenario, name, (value - truth.pseudorange) * C_M_PER_S, fs, tau)
    return floors


def printed_v_curves(floors: dict[tuple[str, str], Floor], frequency: Hertz) -> Curves:
    """Both passes' ASDs with the printed V, at the frequencies of a run's own curves."""
    curves: Curves = {}
    for (name, kind), floor in floors.items():
        if kind == "printed" and floor.spectrum:
            known, rows = floor.spectrum
            values = [np.interp(frequency, known, row, left=np.nan) for row in rows]
            curves[f"asd/{name}"] = np.array(values), "m/sqrt(Hz)"
    return curves
