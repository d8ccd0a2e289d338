"""Integrals of a sampled series over short intervals that begin and end between its samples."""

import math

import numpy as np
from numpy.polynomial import legendre

from fusion.numerics.interpolations import DEFAULT_INTERPOLATION
from fusion.numerics.kernel import Delay
from fusion.support import Floats, Seconds

#: Gauss's rule gets two nodes, and this many more for each sample that the longest interval holds.
_NODES_PER_SAMPLE = 3


def integrate_over(
    series: Floats, fs: float, start: Seconds, duration: Seconds, interpolation: str = DEFAULT_INTERPOLATION
) -> Floats:
    """The integral of a series from each ``start`` over its ``duration``, which may be negative [s].

    Times count from the series' first sample. The delay kernel reads it at the nodes of Gauss's rule, so an integral
    is NaN if the series is missing nearby. One over no time at all is zero in any case.
    """
    if not duration.any():
        return np.zeros(duration.size)
    count = 2 + math.floor(_NODES_PER_SAMPLE * np.abs(duration).max() * fs)
    nodes, weights = legendre.leggauss(count)
    positions = (start[:, None] + duration[:, None] * (nodes + 1) / 2).ravel() * fs
    read = Delay(np.arange(positions.size) - positions, fs=1.0, interpolation=interpolation)  # a delay in samples
    return read(series).reshape(-1, count) @ weights * duration / 2
