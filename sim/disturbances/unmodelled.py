"""Errors that fusion is not told of: the PRNR's correlated noise, tails, bursts and steps, and misstated levels."""

import functools
from dataclasses import replace

import numpy as np

from fusion.data import NoiseLevels
from fusion.numerics import LINKS
from fusion.support import C_M_PER_S, DAY_S, Floats, Hertz, Seconds
from scenarios.instrument import FS
from scenarios.schema import Scenario
from scenarios.unmodelled import PrnrError
from sim.engines.coloured_noise import Spectrum, antialiasing_gain, coloured
from sim.instrument.constellation import Constellation
from sim.instrument.slow_quantities import SlowGrid
from sim.randomness import drawn, generator, log_uniform, white

#: By kind: the least and the largest size that is drawn [m].
_SIZES = {
    "gauss_markov": (0.01, 0.5),
    "power_law": (0.01, 0.3),
    "periodic": (0.01, 0.5),
    "beatnote": (0.002, 0.05),
    "heavy_tails": (0.1, 1.0),
    "burst": (0.5, 30.0),
    "step": (0.05, 100.0),
}


def _draw_error(scenario: Scenario, number: int) -> PrnrError:
    rng = generator(scenario.seed, "unmodelled error", number)
    kind, longest = str(rng.choice(list(_SIZES))), min(scenario.duration, 10 * DAY_S)
    links = LINKS if rng.random() < 0.3 and kind != "step" else (LINKS[rng.integers(6)],)
    at = float(rng.uniform(0, scenario.duration))
    choices: dict[str, dict[str, float]] = {
        "gauss_markov": {"time": log_uniform(rng, 2, longest / 3)},
        "power_law": {"time": log_uniform(rng, longest / 30, longest / 3), "exponent": rng.uniform(0.5, 2.5)},
        "periodic": {"time": log_uniform(rng, 5, longest)},
        "beatnote": {"spacing": log_uniform(rng, 100, 3000)},
        "heavy_tails": {"freedom": rng.uniform(2.5, 6)},
        "burst": {"at": at, "duration": log_uniform(rng, 1, longest / 6)},
        "step": {"at": at},
    }
    size = log_uniform(rng, *_SIZES[kind]) / C_M_PER_S * (rng.choice([-1, 1]) if kind == "step" else 1)
    return PrnrError.model_validate({"kind": kind, "size": float(size), "links": links, **choices[kind]})


def all_errors(scenario: Scenario) -> list[PrnrError]:
    """The PRNR's errors that the scenario lists, then those that it draws."""
    return [*scenario.unmodelled.prnr, *(_draw_error(scenario, n) for n in range(scenario.unmodelled.random_prnr))]


@functools.lru_cache(maxsize=64)
def _knee(time: float, exponent: float) -> tuple[Spectrum, float]:
    """A spectrum that is flat below ``1 / (2π time)`` and a power law above, and the rms of its noise."""

    def asd(frequency: Hertz) -> Floats:
        return (1 + (2 * np.pi * frequency * time) ** 2) ** (-exponent / 4)

    frequency = np.geomspace(1e-9, FS, 1000)
    return Spectrum(asd, 4), float(
        np.sqrt(np.trapezoid((asd(frequency) * antialiasing_gain(frequency)) ** 2, frequency))
    )


def _unit_error(scenario: Scenario, error: PrnrError, name: str, first: int, stop: int) -> Floats:
    """An error of size 1 on all six links."""
    seed, time, period = scenario.seed, np.arange(first, stop) / FS, error.time or 1.0
    phase = generator(seed, f"{name} phase").random((6, 1))
    match error.kind:
        case "gauss_markov" | "power_law":
            spectrum, rms = _knee(period, 2.0 if error.kind == "gauss_markov" else error.exponent)
            return coloured(spectrum, np.full(6, 1 / rms), seed, name, first, stop)[0]
        case "periodic":
            return np.sin(2 * np.pi * (time / period + phase))
        case "beatnote":
            grid = SlowGrid(first, stop)
            return np.sin(
                2 * np.pi * (grid.sample(Constellation(scenario).carrier_beats(grid.time)[0]) / error.spacing + phase)
            )
        case "heavy_tails":
            tails = drawn(seed, name, first, stop, lambda rng, size: rng.standard_t(error.freedom, (6, size)))
            return tails * np.sqrt(1 - 2 / error.freedom)
        case "burst":
            return np.where(
                (time >= error.at) & (time < error.at + error.duration), white(seed, name, 6, first, stop), 0
            )
        case "step":
            return np.broadcast_to(1.0 * (time >= error.at), (6, time.size))


def add_prnr_errors(scenario: Scenario, prnr: Seconds, first: int) -> None:
    """Add them in place to a PRNR that begins at the sample ``first`` and is not yet wrapped."""
    for number, error in enumerate(all_errors(scenario)):
        rows = np.isin(LINKS, error.links)
        prnr[rows] += (
            error.size * _unit_error(scenario, error, f"unmodelled {number}", first, first + prnr.shape[1])[rows]
        )


def misstate(scenario: Scenario, true: NoiseLevels) -> NoiseLevels:
    """The noise levels that fusion is told."""
    factors, levels = scenario.unmodelled.understated, {}
    for name in ("ranging", "modulation", "clock"):
        factor = np.array(list(getattr(factors, name).values()))
        factor *= factors.random ** generator(scenario.seed, f"misstated {name}").uniform(-1, 1, factor.size)
        levels[name] = getattr(true, name) / factor
    return replace(true, **levels)
