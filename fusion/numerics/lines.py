"""Straight lines through evenly spaced samples."""

from typing import NamedTuple

import numpy as np

from fusion.support import Floats, compiled_sums


class LineSums(NamedTuple):
    """The total weight, the mean place and value, and the sums of place² and place × value about that place."""

    weight: float
    centre: float
    mean: float
    spread: float
    moment: float


@compiled_sums
def _line_sums(values: Floats, weights: Floats) -> tuple[float, float, float, float, float]:
    total = places = level = spread = moment = 0.0
    for k in range(values.size):
        weight = weights[k] * (values[k] == values[k])
        total, places = total + weight, places + weight * k
    centre = places / total if total else 0.0
    for k in range(values.size):
        weight, value = weights[k] * (values[k] == values[k]), values[k] if values[k] == values[k] else 0.0
        level += weight * value
        spread += weight * (k - centre) ** 2
        moment += weight * (k - centre) * value
    return total, centre, level / total if total else 0.0, spread, moment


def line_sums(values: Floats, weights: Floats) -> LineSums:
    """What a weighted fit needs, with places counted in samples. NaN is left out; without weight, all is zero."""
    return LineSums(*_line_sums(values, weights))


def along_line(series: Floats, place: Floats) -> Floats:
    """A series at fractional indices: straight between its values, and straight on beyond the ends."""
    below = np.clip(np.floor(np.nan_to_num(place)), 0, series.size - 2).astype(int)
    return series[below] + (place - below) * (series[below + 1] - series[below])


def detrended(rows: Floats) -> Floats:
    """Each row less its least-squares line."""
    time = (2 * np.arange(rows.shape[-1]) + 1.0) - rows.shape[-1]
    centred = rows - rows.sum(axis=-1, keepdims=True) / time.size
    centred -= (centred @ time / (time @ time))[..., None] * time
    return centred
