"""Straight lines through evenly spaced samples."""

from typing import NamedTuple

import numpy as np

from fusion.support import Floats, compiled_sums


class LineSums(NamedTuple):
    """The sums of a weighted straight-line fit. The line is ``mean + (right_side / spread) × (place - centre)``.

    Attributes
    ----------
    weight
        ``Σ weight``.
    centre, mean
        The weighted means of the places [samples] and of the values.
    spread
        ``Σ weight × (place - centre)²``.
    right_side
        ``Σ weight × (place - centre) × value``, the right-hand side of the slope's normal equation.
    """

    weight: float
    centre: float
    mean: float
    spread: float
    right_side: float


@compiled_sums
def _line_sums(values: Floats, weights: Floats) -> tuple[float, float, float, float, float]:
    """The fields of :class:`LineSums`. A gap is given no weight and is not skipped, so the loops can be vectorised."""
    total_weight = 0.0
    place_sum = 0.0
    for k in range(values.size):
        weight = weights[k]
        if np.isnan(values[k]):
            weight = 0.0
        total_weight += weight
        place_sum += weight * k
    centre = place_sum / total_weight if total_weight else 0.0

    value_sum = 0.0
    spread = 0.0
    right_side = 0.0
    for k in range(values.size):
        weight = weights[k]
        value = values[k]
        if np.isnan(value):
            weight = 0.0
            value = 0.0
        value_sum += weight * value
        spread += weight * (k - centre) ** 2
        right_side += weight * (k - centre) * value
    mean = value_sum / total_weight if total_weight else 0.0
    return total_weight, centre, mean, spread, right_side


def line_sums(values: Floats, weights: Floats) -> LineSums:
    """The sums for a weighted line through some values. NaN is left out; without any weight, every sum is zero."""
    return LineSums(*_line_sums(values, weights))


def along_line(series: Floats, place: Floats) -> Floats:
    """A series at fractional indices: straight between its values, and straight on beyond the ends."""
    below = np.clip(np.floor(np.nan_to_num(place)), 0, series.size - 2).astype(int)
    return series[below] + (place - below) * (series[below + 1] - series[below])


def detrended(rows: Floats) -> Floats:
    """Each row less its least-squares line."""
    size = rows.shape[-1]
    time = (2 * np.arange(size) + 1.0) - size  # in half samples from the middle
    centred = rows - rows.sum(axis=-1, keepdims=True) / size
    slope = centred @ time / (time @ time)
    centred -= slope[..., None] * time
    return centred
