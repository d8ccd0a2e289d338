"""Gaussian numbers by Marsaglia and Tsang's ziggurat, from the bits of the SFC64 generator.

They are those of numpy's ``Generator(SFC64(seeds)).standard_normal``, to rounding, at a quarter of the cost.
"""

import functools
import math
from typing import Any

import numpy as np

from fusion.support import Floats, Integers, compiled

_LAYERS = 256
#: Where the tail begins, for that many layers of equal area.
_TAIL = 3.6541528853610088
_bits = np.uint64


@functools.cache
def _ziggurat(dtype: np.dtype[Any]) -> tuple[Floats, Integers, Floats]:
    """By layer: the worth of one count, the count below which a point is surely under the curve, and its height."""
    area = _TAIL * math.exp(-(_TAIL**2) / 2) + math.sqrt(math.pi / 2) * math.erfc(_TAIL / math.sqrt(2))
    edges = [_TAIL]
    for _ in range(_LAYERS - 2):
        edges.append(math.sqrt(-2 * math.log(area / edges[-1] + math.exp(-(edges[-1] ** 2) / 2))))
    inner, counts = np.array([0.0, *edges[::-1]]), 2.0 ** np.finfo(dtype).nmant
    width = np.append(area * math.exp(_TAIL**2 / 2), inner[1:])  # the first layer is the base, with the tail
    sure = np.rint(np.roll(inner, 1) / width * counts).astype(np.int64)
    return np.append(width / counts, -width / counts).astype(dtype), sure, np.exp(-(inner**2) / 2)


@compiled
def _random_bits(seeds: Integers, words: Integers) -> None:
    a, b, c = seeds[0], seeds[1], seeds[2]
    for count in range(1, words.size + 13):
        word = a + b + _bits(count)
        a, b, c = b ^ (b >> _bits(11)), c + (c << _bits(3)), ((c << _bits(24)) | (c >> _bits(40))) + word
        words[_bits(max(count - 13, 0))] = word  # the first twelve are dropped


@compiled
def _climb(words: Integers, digits: int, step: Floats, sure: Integers, height: Floats, out: Floats, block: int) -> bool:
    """Fill a block of ``out`` row by row. A word holds a layer, a sign, and ``digits`` bits. False if they run out."""
    used, spare, unit = 0, _bits(8 * words.itemsize - digits - 1), 0.5 ** (digits + 1)
    for row in range(len(out)):
        values, k = out[row, block], 0
        while k < values.size:
            if used + 2 > words.size:
                return False
            word, used = np.int64(words[_bits(used)]), used + 1
            layer, count = _bits(word & 255), (word >> 9) & ((1 << digits) - 1)
            values[_bits(k)] = count * step[_bits(word & 511)]
            if count < sure[layer]:
                k += 1
            elif layer:
                level = height[layer] + (height[layer - _bits(1)] - height[layer]) * (words[used] >> spare) * unit
                k, used = k + (level < math.exp(-0.5 * values[k] ** 2)), used + 1
            else:
                while used + 2 <= words.size:
                    beyond = -math.log1p(-unit * (words[used] >> spare)) / _TAIL
                    used += 2
                    if beyond**2 < -2 * math.log1p(-unit * (words[used - 1] >> spare)):
                        values[k], k = (_TAIL + beyond) * (-1 if count & 256 else 1), k + 1
                        break
    return True


def fill_normal(seeds: np.random.SeedSequence, out: Floats, block: int) -> None:
    """Fill one block of an array of shape (row, block, sample), which is in single or double precision."""
    state, size, margin = seeds.generate_state(3, np.uint64), out[:, block].nbytes // 8, 1.03
    while True:
        _random_bits(state, words := np.empty(int(size * margin) + 32, np.uint64))
        if _climb(words.view(f"u{out.itemsize}"), np.finfo(out.dtype).nmant, *_ziggurat(out.dtype), out, block):
            return
        margin *= 2
