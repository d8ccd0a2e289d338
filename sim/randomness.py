"""Random numbers by name, so that no noise's samples depend on another noise, or on how a run is cut up."""

import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

_BLOCK = 2048


def generator(seed: int, name: str, *index: int) -> np.random.Generator:
    """The generator of one named quantity; ``index`` may be negative."""
    key = (zlib.crc32(name.encode()), *(number % 2**32 for number in index))
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=key)))


def white(
    seed: int, name: str, rows: int, first: int, stop: int, dtype: type = np.float64
) -> NDArray[np.floating[Any]]:
    """Samples ``first`` to ``stop`` of endless rows of unit Gaussian noise."""
    blocks = range(first // _BLOCK, (stop - 1) // _BLOCK + 1)
    drawn = np.concatenate([generator(seed, name, n).standard_normal((rows, _BLOCK), dtype) for n in blocks], axis=1)
    return drawn[:, first - blocks[0] * _BLOCK : stop - blocks[0] * _BLOCK]
