"""The laser noise that a run's errors of ranging and calibration leave in X2, alone and beside its prediction."""

import numpy as np

from fusion import Ranges, Telemetry
from fusion.numerics import CARRIERS, delay_operators, michelson
from fusion.support import Floats, Hertz
from fusion.treatment import OnboardDelays, advance_beatnotes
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
    """
    settings, exact = scenario.fusion, CalibrationPlan(frequency_range=scenario.calibration.frequency_range)
    calibration = calibrate(scenario.model_copy(update={"calibration": exact, "unmodelled": Unmodelled()}))
    right = treated
    if calibration != telemetry.calibration or not settings.compensate_delays:
        delays = OnboardDelays(
            calibration, telemetry.grid, telemetry.epoch, telemetry.monitors, settings.monitor_smoothing
        )
        right = advance_beatnotes(telemetry, delays, settings.interpolation, CARRIERS)
    rate = np.gradient(truth.tdi_delay, 1 / truth.fs, axis=1)
    fused, true = (
        michelson(carriers, delay_operators(delay, rate, truth.fs, settings.interpolation), count=1)
        for carriers, delay in ((treated, ranges.tdi_delay), (right, truth.tdi_delay))
    )
    return fused - true


def predicted_laser_noise(scenario: Scenario, frequency: Hertz) -> Floats:
    """The budget's PSD of it [Hz²/Hz], which is a mean over the errors that the scenario may draw."""
    _, costs = predict_costs(scenario)
    return np.interp(frequency, FREQUENCY, costs[LASER].size ** 2 * costs[LASER].x2)
