"""The calibration that a laboratory would hand to fusion: the true delays, with errors stated and unstated."""

import functools
import math
from dataclasses import dataclass
from typing import Any

from fusion.data import CalibratedDelay, Calibration
from fusion.numerics import LINKS
from fusion.support import C_M_PER_S, DAY_S
from scenarios.instrument import REFERENCE_FREQUENCY_HZ, Constituent
from scenarios.schema import Scenario
from sim.randomness import draw_links, generator, log_uniform
from sim.receiver.in_a_run import onboard_delays

#: The least and the largest scale of a random misstatement: of the DLL's delay [m], its drift [m/day], or another [m].
_DLL_OFFSETS_M = (0.001, 300)
_DLL_DRIFTS_M_PER_DAY = (0.01, 100)
_OTHER_OFFSETS_M = (0.001, 0.3)
#: Beside the DLL's, these delays are misstated at random: one that the carrier passes, the anchors, or all light.
_OTHER_DELAYS = ("backend_carrier", "rfi_carrier", "backend_sideband", "upconversion", "pbs_to_qpr")


@dataclass(frozen=True)
class Misstatement:
    """By how much the calibration gives one MOSA's ``delay`` [s] and its ``drift`` [s/s] too large, unstated."""

    name: str
    link: str
    delay: float = 0.0
    drift: float = 0.0


@dataclass(frozen=True)
class _TableRanges:
    """The two ends of a calibration table in beatnote frequency [Hz], and in relative amplitude."""

    frequency: tuple[float, float]
    amplitude: tuple[float, float]


def _draw_misstatements(scenario: Scenario, number: int) -> list[Misstatement]:
    """One random error of the calibration. Each link that it strikes gets half to all of its scale, of either sign."""
    rng = generator(scenario.seed, "misstated calibration", number)
    kind = rng.choice(["offset", "drift", "other"])
    links = draw_links(rng)
    shares = rng.uniform(0.5, 1, 6)
    signs = rng.choice([-1, 1], 6)
    seconds_per_metre = dict(zip(links, (shares * signs / C_M_PER_S).tolist(), strict=False))

    if kind == "drift":
        scale = log_uniform(rng, *_DLL_DRIFTS_M_PER_DAY) / DAY_S
        return [Misstatement("dll", link, drift=scale * seconds_per_metre[link]) for link in links]
    if kind == "offset":
        name = "dll"
        scale = log_uniform(rng, *_DLL_OFFSETS_M)
    else:
        name = str(rng.choice(_OTHER_DELAYS))
        scale = log_uniform(rng, *_OTHER_OFFSETS_M)
    return [Misstatement(name, link, delay=scale * seconds_per_metre[link]) for link in links]


def all_misstatements(scenario: Scenario) -> list[Misstatement]:
    """The unstated errors that the scenario lists, then those that it draws."""
    found = []
    for name, sizes in scenario.unmodelled.calibration.items():
        found += [Misstatement(name, link, delay=size) for link, size in sizes.items() if size]
    for number in range(scenario.unmodelled.random_calibration):
        found += _draw_misstatements(scenario, number)
    return found


def _table(true: Constituent, ranges: _TableRanges) -> dict[str, Any]:
    """The keys of a calibration's table. The delay is linear in frequency and amplitude, so the corners suffice."""
    frequencies = ranges.frequency if true.per_frequency else ()
    amplitudes = ranges.amplitude if true.per_amplitude else ()
    table = []
    # Along an axis that the delay does not depend on, the table has one entry, and any value will do there.
    for frequency in frequencies or [0]:
        from_frequency = true.per_frequency * (frequency - REFERENCE_FREQUENCY_HZ)
        table.append([from_frequency + true.per_amplitude * (amplitude - 1) for amplitude in amplitudes or [1]])
    return {"frequency": frequencies, "amplitude": amplitudes, "table": table}


@functools.lru_cache(maxsize=512)  # most entries are the same for every link and trial
def _measure(true: Constituent, error: float, sigma: float, ranges: _TableRanges | None) -> CalibratedDelay:
    """One MOSA's delay, measured with this ``error`` and ``sigma`` [s]. Without ``ranges`` it is taken for constant."""
    drift = true.drift if ranges else math.copysign(0.0, true.drift)
    entry: dict[str, Any] = {"delay": true.delay + error, "sigma": sigma, "drift": drift}
    if ranges and (true.per_frequency or true.per_amplitude):
        entry |= _table(true, ranges)
    return CalibratedDelay.model_validate(entry)


def _measure_all(scenario: Scenario) -> dict[str, dict[str, CalibratedDelay]]:
    """By name and MOSA, every delay that exists or is uncertain, with an error drawn from its stated sigma."""
    plan = scenario.calibration
    ranges = _TableRanges(plan.frequency_range, plan.amplitude_range) if plan.tables else None
    present = onboard_delays(scenario, at_nominal_power=True)
    delays = {}
    for name, sigmas in plan.errors.items():
        if any(sigmas.values()):
            draws = generator(scenario.seed, f"calibration {name}").standard_normal(6).tolist()
        elif name in present:
            draws = [0.0] * 6
        else:
            continue
        true = present.get(name, dict.fromkeys(LINKS, Constituent()))
        delays[name] = {
            link: _measure(true[link], draw * sigmas[link], sigmas[link], ranges)
            for link, draw in zip(LINKS, draws, strict=True)
        }
    return delays


def calibrate(scenario: Scenario) -> Calibration:
    """Measure every delay that exists or has an error, and add the errors that the calibration does not state."""
    delays = _measure_all(scenario)
    for error in all_misstatements(scenario):
        entries = delays.setdefault(error.name, dict.fromkeys(LINKS, CalibratedDelay()))
        right = entries[error.link]
        wrong = {"delay": right.delay + error.delay, "drift": right.drift + error.drift}
        entries[error.link] = right.model_copy(update=wrong)
    return Calibration.model_validate({"delays": delays})
