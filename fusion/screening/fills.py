"""Samples that stand in for missing ones. Real noise never stands still, and never repeats itself.

A series is judged by its fourth differences. Those of a held value, or of an interpolation up to a cubic, are mere
rounding. Each function takes the ``size`` of the series' values, in their own unit, because it sets that rounding.
"""

import numpy as np

from fusion.numerics import runs
from fusion.support import Floats, Integers, Mask, compiled

#: The size of a pseudorange [s].
RANGE_SIZE = 10.0
#: The size of a beatnote [Hz].
BEATNOTE_SIZE = 1e7

# Marks of a gap
#: No beatnote [Hz] or pseudorange [s, or m by mistake] is this large; fill values such as 9.97e36 are.
LARGEST_VALUE = 1e13

# Noise, and its absence
#: The fourth difference of a held value, or of an interpolation up to a cubic, stays below this part of the value.
_ROUNDING = 64 * np.finfo(float).eps
#: A fourth difference is noise if it exceeds that rounding so many times.
_NOISY = 1e3
#: Noise is sought in groups of this many samples. A group is noisy if over half of its fourth differences are.
_GROUP = 32
#: A series has noise if so many of its groups are noisy.
_FEWEST_NOISY_GROUPS = 2
#: The chance that noise passes for a fill at a given sample.
_FALSE_ALARM = 1e-10

# Repeats
#: A repeat is found from this many samples on, not counting its last two.
_SHORTEST_REPEAT = 4
#: An odd number that spreads a float's bits when it overflows.
_MIXER = 0x2545F4914F6CDD1D

# Values with too few digits
#: The digits are judged on this many samples.
_DIGIT_SAMPLES = 4000
#: A step is sought only if this many second differences, and this part of all, exceed a float's own rounding.
_FEWEST_BENDS = 20
_LEAST_BENT_SHARE = 0.02
#: Rounding bends a series both ways, so the mean sign of its second differences is below this.
_LARGEST_MEAN_SIGN = 0.5
#: A second difference is a multiple of the step if it lies this near to one [steps].
_MULTIPLE_TOLERANCE = 0.02
#: A series is rounded if more than this part of its second differences are such multiples.
_LEAST_MULTIPLE_SHARE = 0.95


@compiled
def marks_a_gap(row: Floats) -> Mask:
    """Where a series is zero, infinite or huge, which no measurement is."""
    return (row == 0) | (row > LARGEST_VALUE) | (row < -LARGEST_VALUE)


@compiled
def _still_and_noisy(row: Floats, size: float) -> tuple[Mask, Mask]:
    """Where the fourth differences are mere rounding, and where they are noise. Entry k covers samples k to k + 4."""
    still = np.empty(row.size - 4, np.bool_)
    noisy = np.empty(row.size - 4, np.bool_)
    for k in range(still.size):
        roughness = abs(row[k] - 4 * row[k + 1] + 6 * row[k + 2] - 4 * row[k + 3] + row[k + 4])
        still[k] = roughness <= _ROUNDING * size
        noisy[k] = roughness > _NOISY * _ROUNDING * size
    return still, noisy


def _count_by_group(mask: Mask) -> Integers:
    """How many entries are true in each whole group of samples."""
    whole_groups = mask[: mask.size // _GROUP * _GROUP].reshape(-1, _GROUP)
    return np.count_nonzero(whole_groups, axis=1)


def _noisy_groups(noisy: Mask) -> Mask:
    return _count_by_group(noisy) > _GROUP // 2


def has_noise(row: Floats, size: float) -> bool:
    """Whether a series of values up to ``size`` is noisy anywhere."""
    if row.size <= _GROUP:
        return False
    _, noisy = _still_and_noisy(row, size)
    return bool(_noisy_groups(noisy).sum() >= _FEWEST_NOISY_GROUPS)


def standing_still(row: Floats, size: float, must_have_noise: bool = False) -> Mask:
    """Where a series of values up to ``size`` is held or interpolated.

    A series that has no noise anywhere is exempt, unless the caller knows that it ``must_have_noise``.
    """
    found = np.zeros(row.size, dtype=bool)
    if row.size <= _GROUP:
        return found
    still, noisy = _still_and_noisy(row, size)
    if not still.any():
        return found
    noisy_groups = _noisy_groups(noisy)
    if noisy_groups.sum() < _FEWEST_NOISY_GROUPS and not must_have_noise:
        return found

    # Noise makes one fourth difference vanish by chance, and often so if the values have few digits.
    chance = 1 / _NOISY
    if noisy_groups.any():
        chance = max(_count_by_group(still)[noisy_groups].mean() / _GROUP, chance)
    shortest = np.log(_FALSE_ALARM) / np.log(chance)
    for start, stop in runs(still):
        if stop - start >= shortest:
            found[start : stop + 4] = True
    return found


def repeating(row: Floats, size: float) -> Mask:
    """Both copies of each span that a noisy series of values up to ``size`` holds twice.

    Each pair of neighbouring samples gets a key, since single values agree by chance far more often than pairs.
    A repeat is a span whose pairs all find their key again at one and the same lag.
    """
    found = np.zeros(row.size, dtype=bool)
    bits = row.view(np.int64)
    pair_starts = np.flatnonzero(np.isfinite(row[1:] + row[:-1]))
    keys = (bits[:-1] * _MIXER + bits[1:])[pair_starts]
    sorted_keys = np.sort(keys)
    twins = np.flatnonzero(sorted_keys[1:] == sorted_keys[:-1])
    if twins.size < _SHORTEST_REPEAT or not has_noise(row, size):
        return found

    sorted_starts = pair_starts[np.argsort(keys, kind="stable")]
    earlier = sorted_starts[twins]
    later = sorted_starts[twins + 1]
    lag = np.zeros(row.size, dtype=int)
    lag[later] = later - earlier

    # Values with few digits repeat by chance over more samples.
    shortest = _GROUP if rounding_step(row, size) else _SHORTEST_REPEAT
    keeps_its_lag = (lag[1:] == lag[:-1]) & (lag[1:] > 1)
    for start, stop in runs(keeps_its_lag):
        if stop - start >= shortest:
            found[start : stop + 2] = True
            found[start - lag[start] : stop + 2 - lag[start]] = True
    return found


def rounding_step(row: Floats, size: float) -> float:
    """The step to which a series of values up to ``size`` was rounded; zero if it has all its digits.

    The second differences of a rounded series are whole multiples of the step, and the smallest is the step itself.
    """
    values = row[np.isfinite(row)][:_DIGIT_SAMPLES]
    second_differences = np.diff(values, 2)
    bends = second_differences[np.abs(second_differences) > _ROUNDING * size]
    if bends.size < max(_LEAST_BENT_SHARE * second_differences.size, _FEWEST_BENDS):
        return 0.0
    if np.abs(np.sign(bends).mean()) > _LARGEST_MEAN_SIGN:
        return 0.0
    step = float(np.abs(bends).min())
    in_steps = bends / step
    is_multiple = np.abs(in_steps - np.rint(in_steps)) < _MULTIPLE_TOLERANCE
    return step if is_multiple.mean() > _LEAST_MULTIPLE_SHARE else 0.0
