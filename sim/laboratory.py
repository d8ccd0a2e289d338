"""The calibration that a laboratory would hand to fusion: the true delays, with errors of the stated size."""

import functools
from typing import Any

from fusion.data import CalibratedDelay, Calibration
from fusion.numerics import LINKS
from scenarios.instrument import REFERENCE_FREQUENCY_HZ, Constituent
from scenarios.schema import Scenario
from sim.randomness import generator

_Limits = tuple[float, float]


@functools.lru_cache(maxsize=512)  # most entries are the same for every link and trial
def _measure(true: Constituent, error: float, sigma: float, spans: tuple[_Limits, _Limits] | None) -> CalibratedDelay:
    """``spans`` are those of a table in frequency and amplitude; without them the delay is taken for constant."""
    entry: dict[str, Any] = {"delay": true.delay + error, "sigma": sigma, "drift": true.drift * bool(spans)}
    if spans and (true.per_frequency or true.per_amplitude):
        frequency = spans[0] if true.per_frequency else ()
        amplitude = spans[1] if true.per_amplitude else ()
        table = [
            [true.per_frequency * (f - REFERENCE_FREQUENCY_HZ) + true.per_amplitude * (a - 1) for a in amplitude or [1]]
            for f in frequency or [0]
        ]
        entry |= {"frequency": frequency, "amplitude": amplitude, "table": table}
    return CalibratedDelay.model_validate(entry)


def calibrate(scenario: Scenario) -> Calibration:
    """Measure every delay that exists or has an error."""
    plan, present, delays = scenario.calibration, scenario.onboard.present(), {}
    spans = (plan.frequency_range, plan.amplitude_range) if plan.tables else None
    for name, sigmas in plan.errors.items():
        uncertain = any(sigmas.values())
        if name in present or uncertain:
            draws = (
                generator(scenario.seed, f"calibration {name}").standard_normal(6).tolist() if uncertain else [0] * 6
            )
            true = present.get(name, dict.fromkeys(LINKS, Constituent()))
            delays[name] = {
                link: _measure(true[link], draw * sigmas[link], sigmas[link], spans)
                for link, draw in zip(LINKS, draws, strict=True)
            }
    return Calibration.model_validate({"delays": delays})
