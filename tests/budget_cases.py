"""One source of error at a time in lisainstrument and pytdi, over what the budget predicts."""

import dataclasses
import functools

import numpy as np
from scipy import signal

from fusion import Calibration, fuse, to_pytdi
from scenarios import load_scenario
from tests.support import FS, LINKS, NO_NOISE, ONLY_LASER_NOISE, C, pytdi_michelson, simulated
from validation.budgets.results import predict_budget

DECADES = ((1e-3, 1e-2), (1e-2, 1e-1), (1e-1, 1.0))
#: The smoother's ranges, as the calibration gives them.
_PLAIN = ("fusion={tdir_ambiguity: false, tdir_offsets: false, tcb: false}", "sbr.anchor_interval=null")
_SEGMENT, _WINDOW = 16384, ("kaiser", 14)


def _by_decade(x2, budget, source):
    """The measured ASD over the predicted, by decade. Weights from the prediction's envelope spare X2's nulls."""
    frequency, power = signal.welch(x2[1000:-1000], FS, _WINDOW, _SEGMENT, 3 * _SEGMENT // 4, detrend="linear")
    predicted = np.exp(np.interp(frequency, budget.frequency, np.log(budget.x2[source] ** 2)))
    weights = [((frequency >= low) & (frequency < high)) / np.maximum.accumulate(predicted) for low, high in DECADES]
    return np.sqrt(weights @ power / (weights @ predicted))


def _x2(telemetry, settings):
    return pytdi_michelson(to_pytdi(telemetry, fuse(telemetry, settings)), count=1)[0]


@functools.lru_cache(maxsize=1)
def _lasers_alone(lock, duration):
    case = simulated("paper-day", f"duration={duration}", f"instrument.lock={lock}", *ONLY_LASER_NOISE, *_PLAIN)
    return case, _x2(case.telemetry, case.scenario.fusion)


def calibration_error_over_prediction(lock, name, link, duration, size=1e4):
    """For one delay of one MOSA that the calibration misstates by ``size`` [m]."""
    case, exact = _lasers_alone(lock, duration)
    delays = case.telemetry.calibration.model_dump()["delays"]
    delays.setdefault(name, {each: {"delay": 0.0} for each in LINKS})[link]["delay"] += size / C
    wrong = dataclasses.replace(case.telemetry, calibration=Calibration.model_validate({"delays": delays}))
    stated = (f"duration={duration}", f"instrument.lock={lock}", f"calibration.errors.{name}={{{link}: {size} m}}")
    budget = predict_budget(load_scenario("paper-day", stated))
    return _by_decade(_x2(wrong, case.scenario.fusion) - exact, budget, f"calibration.errors.{name}")


def noise_over_prediction(lock, source, duration, *overrides):
    """For one noise, at a thousand times its usual level, which lifts it above the rounding of the beatnotes."""
    settings = (f"duration={duration}", f"instrument.lock={lock}", *_PLAIN, *overrides)
    usual = predict_budget(load_scenario("paper-day", settings)).sources[source]
    level = f"{source}={1e3 * usual.size} {usual.unit}"
    budget = predict_budget(load_scenario("paper-day", (*settings, level)))
    case = simulated("paper-day", *settings, *NO_NOISE, level)
    return _by_decade(_x2(case.telemetry, case.scenario.fusion), budget, source)
