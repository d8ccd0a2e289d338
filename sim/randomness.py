"""Random numbers by name, so that no noise's samples depend on another noise, or on how a run is cut up."""

import zlib
from collections.abc import Callable
from typing import Any

import numpy as np

from fusion.support import Floats

_BLOCK = 2048


def _seeds(seed: int, name: str, *index: int) -> np.random.SeedSequence:
    return np.random.SeedSequence(seed, spawn_key=(zlib.crc32(name.encode()), *(number % 2**32 for number in index)))


def generator(seed: int, name: str, *index: int) -> np.random.Generator:
    """The generator of one named quantity; ``index`` may be negative."""
    return np.random.Generator(np.random.SFC64(_seeds(seed, name, *index)))


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    """A number whose logarithm is spread evenly."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _blocks(first: int, stop: int) -> tuple[range, slice]:
    """The blocks that hold some samples, and where in them those lie."""
    low = first // _BLOCK
    return range(low, (stop - 1) // _BLOCK + 1), slice(first - low * _BLOCK, stop - low * _BLOCK)


def drawn(seed: int, name: str, first: int, stop: int, draw: Callable[[np.random.Generator, int], Any]) -> Floats:
    """Samples ``first`` to ``stop`` of endless rows of noise, of which ``draw`` makes so many columns at a time."""
    blocks, span = _blocks(first, stop)
    return np.concatenate([draw(generator(seed, name, n), _BLOCK) for n in blocks], axis=1)[:, span]


def white(seed: int, name: str, rows: int, first: int, stop: int, dtype: Any = np.float64) -> Floats:
    """Samples ``first`` to ``stop`` of endless rows of unit Gaussian noise."""
    return drawn(seed, name, first, stop, lambda rng, size: rng.standard_normal((rows, size), dtype))
