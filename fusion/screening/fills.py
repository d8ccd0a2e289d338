"""Samples that stand in for missing ones. Real noise never stands still, and never repeats itself."""

import numpy as np

from fusion.numerics import runs
from fusion.support import Floats, Integers, Mask, compiled

#: The fourth difference of a held value, or of an interpolation up to a cubic, stays below this part of the value.
_ROUNDING = 64 * np.finfo(float).eps
#: A series has noise where its fourth differences exceed that rounding so many times.
_NOISY = 1e3
_BLOCK = 32
#: The chance that noise passes for a fill at a given sample.
_FALSE_ALARM = 1e-10
_SHORTEST_REPEAT = 4
#: An odd number that spreads a float's bits when it overflows.
_MIXER = 0x2545F4914F6CDD1D


@compiled
def _roughness(row: Floats, size: float) -> tuple[Mask, Mask]:
    """Where the fourth differences are mere rounding, and where they are noise."""
    still, noisy = np.empty(row.size - 4, np.bool_), np.empty(row.size - 4, np.bool_)
    for k in range(still.size):
        roughness = abs(row[k] - 4 * row[k + 1] + 6 * row[k + 2] - 4 * row[k + 3] + row[k + 4])
        still[k], noisy[k] = roughness <= _ROUNDING * size, roughness > _NOISY * _ROUNDING * size
    return still, noisy


def _count_by_block(mask: Mask) -> Integers:
    return np.count_nonzero(mask[: mask.size // _BLOCK * _BLOCK].reshape(-1, _BLOCK), axis=1)


def has_noise(row: Floats, size: float) -> bool:
    """Whether a series of values up to ``size`` is noisy anywhere."""
    return row.size > _BLOCK and int(np.sum(_count_by_block(_roughness(row, size)[1]) > _BLOCK // 2)) > 1


def standing_still(row: Floats, size: float, must_have_noise: bool = False) -> Mask:
    """Where a series of values up to ``size`` is held or interpolated, although it has noise elsewhere."""
    found = np.zeros(row.size, dtype=bool)
    if row.size <= _BLOCK:
        return found
    still, rough = _roughness(row, size)
    if not still.any():
        return found
    noisy = _count_by_block(rough) > _BLOCK // 2
    if noisy.sum() < 2 and not must_have_noise:
        return found
    chance = _count_by_block(still)[noisy].mean() / _BLOCK if noisy.any() else 0.0  # large for values with few digits
    shortest = np.log(_FALSE_ALARM) / np.log(max(chance, 1 / _NOISY))
    for start, stop in runs(still):
        if stop - start >= shortest:
            found[start : stop + 4] = True
    return found


def repeating(row: Floats, size: float) -> Mask:
    """Both copies of each stretch that a noisy series holds twice."""
    found, bits = np.zeros(row.size, dtype=bool), row.view(np.int64)
    index = np.flatnonzero(np.isfinite(row[1:] + row[:-1]))
    keys = (bits[:-1] * _MIXER + bits[1:])[index]  # single values agree by chance far more often than pairs
    ordered = np.sort(keys)
    twins = np.flatnonzero(ordered[1:] == ordered[:-1])
    if twins.size < _SHORTEST_REPEAT or not has_noise(row, size):
        return found
    order, lag = index[np.argsort(keys, kind="stable")], np.zeros(row.size, dtype=int)
    lag[order[twins + 1]] = order[twins + 1] - order[twins]
    shortest = _BLOCK if rounding_step(row, size) else _SHORTEST_REPEAT
    for start, stop in runs((lag[1:] == lag[:-1]) & (lag[1:] > 1)):
        if stop - start >= shortest:
            found[start : stop + 2] = found[start - lag[start] : stop + 2 - lag[start]] = True
    return found


def rounding_step(row: Floats, size: float) -> float:
    """The step to which a series of values up to ``size`` was rounded; zero if it has all its digits."""
    middle = row[np.isfinite(row)][:4000]
    bends = np.diff(middle, 2)
    steps = bends[np.abs(bends) > _ROUNDING * size]
    if steps.size < max(0.02 * bends.size, 20) or np.abs(np.sign(steps).mean()) > 0.5:
        return 0.0
    step = float(np.abs(steps).min())
    return step if np.mean(np.abs(steps / step - np.rint(steps / step)) < 0.02) > 0.95 else 0.0
