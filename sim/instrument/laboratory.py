"""The calibration that a laboratory would hand to fusion: the true delays, with errors stated and unstated."""

import functools
from dataclasses import dataclass
from typing import Any

from fusion.data import CalibratedDelay, Calibration
from fusion.numerics import LINKS
from fusion.support import C_M_PER_S, DAY_S
from scenarios.instrument import REFERENCE_FREQUENCY_HZ, Constituent
from scenarios.schema import Scenario
from sim.randomness import generator, log_uniform

_Limits = tuple[float, float]
#: Beside the DLL's, these delays are misstated at random: one that the carrier passes, the anchors, or all light.
_OTHER_DELAYS = ("backend_carrier", "rfi_carrier", "backend_sideband", "upconversion", "pbs_to_qpr")


@dataclass(frozen=True)
class Misstatement:
    """By how much the calibration gives one MOSA's ``delay`` [s] and its ``drift`` [s/s] too large, unstated."""

    name: str
    link: str
    delay: float = 0.0
    drift: float = 0.0


def _draw_misstatements(scenario: Scenario, number: int) -> list[Misstatement]:
    rng = generator(scenario.seed, "misstated calibration", number)
    kind, links = rng.choice(["offset", "drift", "other"]), LINKS if rng.random() < 0.3 else (LINKS[rng.integers(6)],)
    sizes = (rng.uniform(0.5, 1, 6) * rng.choice([-1, 1], 6) / C_M_PER_S).tolist()
    if kind == "drift":
        scale = log_uniform(rng, 0.01, 100) / DAY_S
        return [Misstatement("dll", link, drift=scale * size) for link, size in zip(links, sizes, strict=False)]
    name, largest = ("dll", 300) if kind == "offset" else (str(rng.choice(_OTHER_DELAYS)), 0.3)
    scale = log_uniform(rng, 0.001, largest)
    return [Misstatement(name, link, scale * size) for link, size in zip(links, sizes, strict=False)]


def all_misstatements(scenario: Scenario) -> list[Misstatement]:
    """The unstated errors that the scenario lists, then those that it draws."""
    listed = scenario.unmodelled.calibration
    found = [Misstatement(name, link, size) for name, sizes in listed.items() for link, size in sizes.items() if size]
    for number in range(scenario.unmodelled.random_calibration):
        found += _draw_misstatements(scenario, number)
    return found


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
    for error in all_misstatements(scenario):
        entries = delays.setdefault(error.name, dict.fromkeys(LINKS, CalibratedDelay()))
        right = entries[error.link]
        wrong = {"delay": right.delay + error.delay, "drift": right.drift + error.drift}
        entries[error.link] = right.model_copy(update=wrong)
    return Calibration.model_validate({"delays": delays})
