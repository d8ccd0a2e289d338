"""Random numbers by name, so that no noise's samples depend on another noise, or on how a run is cut up."""

import zlib
from collections.abc import Callable
from typing import Any

import numpy as np

from fusion.numerics import LINKS
from fusion.support import Floats

#: An endless noise starts a new generator after this many samples. Another value would change every seed's data.
_SAMPLES_PER_GENERATOR = 2048
#: The chance that a random fault or error strikes all six links, and not just one.
_CHANCE_OF_ALL_LINKS = 0.3


def generator(seed: int, name: str, *index: int) -> np.random.Generator:
    """The generator of one named quantity; ``index`` may be negative."""
    unsigned_index = [number % 2**32 for number in index]
    seeds = np.random.SeedSequence(seed, spawn_key=(zlib.crc32(name.encode()), *unsigned_index))
    return np.random.Generator(np.random.SFC64(seeds))


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    """Draw a number between ``low`` and ``high`` whose logarithm is spread evenly."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def draw_links(rng: np.random.Generator, *, only_one: bool = False) -> tuple[str, ...]:
    """Draw the links that a random fault or error strikes: all six, or one of them."""
    strikes_all = rng.random() < _CHANCE_OF_ALL_LINKS
    if strikes_all and not only_one:
        return LINKS
    return (LINKS[rng.integers(6)],)


def endless_noise(
    seed: int, name: str, first: int, stop: int, draw: Callable[[np.random.Generator, int], Any]
) -> Floats:
    """Samples ``first`` to ``stop`` of endless rows of noise. ``draw(rng, size)`` makes ``size`` columns of them."""
    numbers = range(first // _SAMPLES_PER_GENERATOR, (stop - 1) // _SAMPLES_PER_GENERATOR + 1)
    parts = [draw(generator(seed, name, number), _SAMPLES_PER_GENERATOR) for number in numbers]
    origin = numbers.start * _SAMPLES_PER_GENERATOR
    return np.concatenate(parts, axis=1)[:, first - origin : stop - origin]


def white(seed: int, name: str, rows: int, first: int, stop: int, dtype: Any = np.float64) -> Floats:
    """Samples ``first`` to ``stop`` of endless rows of unit Gaussian noise."""
    return endless_noise(seed, name, first, stop, lambda rng, size: rng.standard_normal((rows, size), dtype))
