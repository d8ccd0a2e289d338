"""Errors that fusion is not told of: the PRNR's correlated noise, tails, bursts and steps, and wrong noise levels."""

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
from sim.randomness import draw_links, endless_noise, generator, log_uniform, white

#: By kind: the least and the largest size that is drawn [m].
_SIZES_M = {
    "gauss_markov": (0.01, 0.5),
    "power_law": (0.01, 0.3),
    "periodic": (0.01, 0.5),
    "beatnote": (0.002, 0.05),
    "heavy_tails": (0.1, 1.0),
    "burst": (0.5, 30.0),
    "step": (0.05, 100.0),
}
#: A random error's time scale is drawn from within the run, and within this limit of the scenario's key [s].
_LONGEST_TIME_S = 10 * DAY_S


def _draw_error(scenario: Scenario, number: int) -> PrnrError:
    """One random error. The order of the draws fixes what a seed gives, so the keys of every kind are drawn."""
    rng = generator(scenario.seed, "unmodelled error", number)
    kind = str(rng.choice(list(_SIZES_M)))
    links = draw_links(rng, only_one=kind == "step")
    at = float(rng.uniform(0, scenario.duration))
    longest = min(scenario.duration, _LONGEST_TIME_S)
    keys_by_kind: dict[str, dict[str, float]] = {
        "gauss_markov": {"time": log_uniform(rng, 2, longest / 3)},
        "power_law": {"time": log_uniform(rng, longest / 30, longest / 3), "exponent": rng.uniform(0.5, 2.5)},
        "periodic": {"time": log_uniform(rng, 5, longest)},
        "beatnote": {"spacing": log_uniform(rng, 100, 3000)},
        "heavy_tails": {"freedom": rng.uniform(2.5, 6)},
        "burst": {"at": at, "duration": log_uniform(rng, 1, longest / 6)},
        "step": {"at": at},
    }
    size = log_uniform(rng, *_SIZES_M[kind]) / C_M_PER_S
    if kind == "step":
        size *= int(rng.choice([-1, 1]))
    return PrnrError.model_validate({"kind": kind, "size": size, "links": links, **keys_by_kind[kind]})


def all_errors(scenario: Scenario) -> list[PrnrError]:
    """The PRNR's errors that the scenario lists, then those that it draws."""
    drawn = [_draw_error(scenario, number) for number in range(scenario.unmodelled.random_prnr)]
    return [*scenario.unmodelled.prnr, *drawn]


@functools.lru_cache(maxsize=64)
def _knee_spectrum(time: float, exponent: float) -> tuple[Spectrum, float]:
    """A PSD that is flat below ``1 / (2π time)`` and falls as ``f^-exponent`` above, and the rms of its samples."""

    def asd(frequency: Hertz) -> Floats:
        return (1 + (2 * np.pi * frequency * time) ** 2) ** (-exponent / 4)

    frequency = np.geomspace(1e-9, FS, 1000)
    variance = np.trapezoid((asd(frequency) * antialiasing_gain(frequency)) ** 2, frequency)
    return Spectrum(asd, bands=4), float(np.sqrt(variance))


def _unit_error(scenario: Scenario, error: PrnrError, name: str, first: int, stop: int) -> Floats:
    """Samples ``first`` to ``stop`` of an error of size 1 on all six links. ``name`` chooses its random numbers."""
    seed = scenario.seed
    time = np.arange(first, stop) / FS
    time_scale = error.time or 1.0  # the kinds that use it must have one
    phase = generator(seed, f"{name} phase").random((6, 1))
    match error.kind:
        case "gauss_markov" | "power_law":
            exponent = 2.0 if error.kind == "gauss_markov" else error.exponent
            spectrum, rms = _knee_spectrum(time_scale, exponent)
            return coloured(spectrum, np.full(6, 1 / rms), seed, name, first, stop)[0]
        case "periodic":
            return np.sin(2 * np.pi * (time / time_scale + phase))
        case "beatnote":
            grid = SlowGrid(first, stop)
            beatnote = grid.sample(Constellation(scenario).carrier_beats(grid.time).isi)
            return np.sin(2 * np.pi * (beatnote / error.spacing + phase))
        case "heavy_tails":
            tails = endless_noise(seed, name, first, stop, lambda rng, size: rng.standard_t(error.freedom, (6, size)))
            return tails * np.sqrt(1 - 2 / error.freedom)  # Student's t has the variance ν / (ν − 2)
        case "burst":
            during = (time >= error.at) & (time < error.at + error.duration)
            return np.where(during, white(seed, name, 6, first, stop), 0)
        case "step":
            step = np.where(time >= error.at, 1.0, 0.0)
            return np.broadcast_to(step, (6, time.size))


def with_prnr_errors(scenario: Scenario, prnr: Seconds, first: int) -> Seconds:
    """Add the scenario's unmodelled errors to a PRNR that begins at the sample ``first`` and is not yet wrapped [s]."""
    errors = all_errors(scenario)
    if not errors:
        return prnr
    result = prnr.copy()
    stop = first + prnr.shape[1]
    for number, error in enumerate(errors):
        struck = np.isin(LINKS, error.links)
        unit_error = _unit_error(scenario, error, f"unmodelled {number}", first, stop)
        result[struck] += error.size * unit_error[struck]
    return result


def misstate(scenario: Scenario, true: NoiseLevels) -> NoiseLevels:
    """The noise levels that fusion is told: the true ones over the scenario's factors, and over random ones."""
    understated = scenario.unmodelled.understated
    told = {}
    for name in ("ranging", "modulation", "clock"):
        listed_factor = np.array(list(getattr(understated, name).values()))
        exponent = generator(scenario.seed, f"misstated {name}").uniform(-1, 1, listed_factor.size)
        random_factor = understated.random**exponent
        told[name] = getattr(true, name) / (listed_factor * random_factor)
    return replace(true, **told)
