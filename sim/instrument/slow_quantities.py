"""Quantities that change over hours: computed at a few times, then interpolated to every sample."""

import functools

import numpy as np
from scipy.interpolate import BarycentricInterpolator

from fusion.support import Floats, compiled
from scenarios.instrument import FS

#: Samples from one node of the slow grid to the next.
_STEP = 1024
#: The six nodes whose Lagrange polynomial gives the samples between the nodes 0 and 1.
_NODES = np.arange(-2, 4)
#: For each node, the product of its distances from the other five.
_NODE_PRODUCTS = np.array([-120, 24, -12, 12, -24, 120])


@functools.cache
def _weights(derivative: int) -> Floats:
    """Each node's weight in each sample of a step, for the value or a time derivative: shape (node, sample)."""
    basis = BarycentricInterpolator(_NODES, np.eye(_NODES.size), wi=1 / _NODE_PRODUCTS)
    per_step = basis.derivative(np.arange(_STEP) / _STEP, derivative).T.copy()
    return per_step * (FS / _STEP) ** derivative


@compiled
def _interpolate(values: Floats, weights: Floats, is_derivative: bool, skip: int, result: Floats) -> None:
    """Fill ``result`` with the weighted sums of six nodes' ``values``, from ``skip`` samples into the first step.

    The sums take only differences from the value at the step's start, which keeps their rounding small.
    """
    for row in range(len(values)):
        for step in range(values.shape[1] - 5):
            at_start = values[row, step + 2]
            two_before = values[row, step] - at_start
            one_before = values[row, step + 1] - at_start
            one_after = values[row, step + 3] - at_start
            two_after = values[row, step + 4] - at_start
            three_after = values[row, step + 5] - at_start
            constant = 0.0 if is_derivative else at_start

            first = max(skip - step * _STEP, 0)
            out = result[row, step * _STEP + first - skip :]
            for k in range(min(_STEP - first, out.size)):
                sample = np.uint64(first + k)  # an unsigned index spares the check for a negative one
                change = (
                    two_before * weights[0, sample]
                    + one_before * weights[1, sample]
                    + one_after * weights[3, sample]
                    + two_after * weights[4, sample]
                    + three_after * weights[5, sample]
                )
                out[k] = constant + change


class SlowGrid:
    """Every 1024th sample around the samples ``first`` to ``stop``.

    The grid counts from the start of the run and the interpolation is local, so a sample's value does not depend on
    the span that it is asked for in.

    Attributes
    ----------
    time
        The times of the nodes, since the start of the run [s].
    size
        The number of samples from ``first`` to ``stop``.
    """

    def __init__(self, first: int, stop: int) -> None:
        first_step = first // _STEP
        last_step = (stop - 1) // _STEP
        self.time = np.arange(first_step + _NODES[0], last_step + _NODES[-1] + 1) * (_STEP / FS)
        self.size = stop - first
        self._skip = first - first_step * _STEP

    def sample(self, values: Floats, derivative: int = 0) -> Floats:
        """Rows of values at :attr:`time`, or their time derivative, at every sample. Constant rows take no memory."""
        first_column = values[:, :1]
        if (values == first_column).all():
            constant = np.zeros_like(first_column) if derivative else first_column.copy()
            return np.broadcast_to(constant, (len(values), self.size))
        return self.sample_writable(values, derivative)

    def sample_writable(self, values: Floats, derivative: int = 0) -> Floats:
        """Rows of values at :attr:`time`, or their time derivative, at every sample, in a new and writable array."""
        result = np.empty((len(values), self.size))
        _interpolate(np.array(values, dtype=float), _weights(derivative), derivative > 0, self._skip, result)
        return result


class FineGrid(SlowGrid):
    """Every sample from ``first`` to ``stop``, and one more at each end.

    It takes the place of the slow grid for what a user's effect enters, since that may change within seconds.
    """

    def __init__(self, first: int, stop: int) -> None:
        self.time = np.arange(first - 1, stop + 1) / FS
        self.size = stop - first

    def sample_writable(self, values: Floats, derivative: int = 0) -> Floats:
        """Rows of values at :attr:`time`, or their central differences, at every sample, in a new array."""
        return (values[:, 2:] - values[:, :-2]) * (FS / 2) if derivative else values[:, 1:-1].copy()
