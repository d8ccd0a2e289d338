"""The laser noise that a run's errors of ranging and calibration leave in X2, alone and beside its prediction."""

import numpy as np

from fusion import Ranges, Telemetry
from fusion.numerics import CARRIERS, Delay, delay_operators, michelson
from fusion.support import Floats, Hertz, Rates, Seconds
from fusion.treatment import LOCAL_PATHS, OnboardDelays, advance_beatnotes
from scenarios import Scenario
from scenarios.instrument import CalibrationPlan
from scenarios.unmodelled import Unmodelled
from sim import Truth
from sim.instrument.laboratory import calibrate
from validation.budgets.prediction import FREQUENCY, predict_costs
from validation.budgets.sources import LASER


def residual_laser_noise(
    scenario: Scenario, telemetry: Telemetry, ranges: Ranges, truth: Truth, treated: dict[str, Hertz]
) -> Hertz:
    """X2 of the ``treated`` carriers and the fused delays, less X2 with an exact calibration and true delays [Hz].

    Both take the true Doppler factors. All other noise, and the interpolators' error, is then the same in the two.
    Without stage 1, the first is late by the carriers' common delay, so its Doppler factors and the second are too.
    """
    settings = scenario.fusion
    without_errors = CalibrationPlan(frequency_range=scenario.calibration.frequency_range)
    exact = calibrate(scenario.model_copy(update={"calibration": without_errors, "unmodelled": Unmodelled()}))
    lag = 0.0
    if exact == telemetry.calibration and settings.compensate_delays:
        exactly_treated = treated
    else:
        delays = OnboardDelays(exact, telemetry.grid, telemetry.epoch, telemetry.monitors, settings.monitor_smoothing)
        exactly_treated = advance_beatnotes(telemetry, delays, settings.interpolation, CARRIERS)
        if not settings.compensate_delays:
            lag = float(delays.value(LOCAL_PATHS["isi_carrier"]).mean())
    true_rate = np.gradient(truth.tdi_delay, 1 / truth.fs, axis=1)

    def x2(carriers: dict[str, Hertz], delay: Seconds, rate: Rates) -> Hertz:
        return michelson(carriers, delay_operators(delay, rate, truth.fs, settings.interpolation), count=1)

    def late(rows: Floats) -> Floats:
        if not lag:
            return rows
        operator = Delay(np.full(rows.shape[1], lag), truth.fs, None, settings.interpolation)
        return np.array([operator(row) for row in rows])

    return x2(treated, ranges.tdi_delay, late(true_rate)) - late(x2(exactly_treated, truth.tdi_delay, true_rate))


def predicted_laser_noise(scenario: Scenario, frequency: Hertz) -> Floats:
    """The budget's PSD of the residual laser noise in X2 [Hz²/Hz], averaged over the errors that may be drawn."""
    _, costs = predict_costs(scenario)
    return np.interp(frequency, FREQUENCY, costs[LASER].size ** 2 * costs[LASER].x2)
