"""Quantities that change over hours: computed at a few times, then interpolated to every sample."""

import functools

import numpy as np
from scipy.interpolate import BarycentricInterpolator

from fusion.support import Floats, compiled
from scenarios.instrument import FS

_STEP = 1024
_NODES = np.arange(-2, 4)


@functools.cache
def _weights(derivative: int) -> Floats:
    basis = BarycentricInterpolator(_NODES, np.eye(_NODES.size), wi=1 / np.array([-120, 24, -12, 12, -24, 120]))
    return basis.derivative(np.arange(_STEP) / _STEP, derivative).T.copy() * (FS / _STEP) ** derivative


@compiled
def _interpolate(values: Floats, weights: Floats, keep_level: bool, skip: int, result: Floats) -> None:
    """The sums take only differences from the nearest value, which keeps their rounding small."""
    for row in range(len(values)):
        for step in range(values.shape[1] - 5):
            first, level = max(skip - step * _STEP, 0), values[row, step + 2]
            a, b = values[row, step] - level, values[row, step + 1] - level
            c, d, e = values[row, step + 3] - level, values[row, step + 4] - level, values[row, step + 5] - level
            out = result[row, step * _STEP + first - skip :]
            for k in range(min(_STEP - first, out.size)):
                at = np.uint64(first + k)
                change = a * weights[0, at] + b * weights[1, at] + c * weights[3, at] + d * weights[4, at]
                out[k] = level * keep_level + (change + e * weights[5, at])


class SlowGrid:
    """Every 1024th sample around the samples ``first`` to ``stop``.

    The grid counts from the start of the run and the interpolation is local, so a sample's value does not depend on
    the stretch that it is asked for in.
    """

    def __init__(self, first: int, stop: int) -> None:
        low, high = first // _STEP, (stop - 1) // _STEP
        self.time = np.arange(low + _NODES[0], high + _NODES[-1] + 1) * (_STEP / FS)
        self._span = slice(first - low * _STEP, stop - low * _STEP)

    def sample(self, values: Floats, derivative: int = 0) -> Floats:
        """Rows of values at :attr:`time`, or their time derivative, at every sample. Constant rows take no memory."""
        if (values == values[:, :1]).all():
            return np.broadcast_to(values[:, :1] * (derivative == 0), (len(values), self._span.stop - self._span.start))
        return self.fresh(values, derivative)

    def fresh(self, values: Floats, derivative: int = 0) -> Floats:
        """The same in an array that may be written to."""
        result = np.empty((len(values), self._span.stop - self._span.start))
        _interpolate(np.array(values, dtype=float), _weights(derivative), derivative == 0, self._span.start, result)
        return result
