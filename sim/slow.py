"""Quantities that change over hours: computed at a few times, then interpolated to every sample."""

import functools

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.interpolate import BarycentricInterpolator

from fusion.support import Floats
from scenarios.instrument import FS

_STEP = 1024
_NODES = np.arange(-2, 4)


@functools.cache
def _weights(derivative: int) -> Floats:
    basis = BarycentricInterpolator(_NODES, np.eye(_NODES.size), wi=1 / np.array([-120, 24, -12, 12, -24, 120]))
    return basis.derivative(np.arange(_STEP) / _STEP, derivative).T * (FS / _STEP) ** derivative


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
        """Rows of values at :attr:`time`, or their time derivative, at every sample."""
        if not np.ptp(values, axis=1).any():
            return np.broadcast_to(values[:, :1] * (derivative == 0), (len(values), self._span.stop - self._span.start))
        windows = sliding_window_view(values, _NODES.size, axis=1)
        level = windows[..., 2:3]
        result = (windows - level) @ _weights(derivative)
        if not derivative:
            result += level
        return result.reshape(len(values), -1)[:, self._span]
