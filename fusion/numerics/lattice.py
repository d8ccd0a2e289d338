"""Integer least squares: several integers from one correlated measurement, each with its probability.

As in satellite navigation's LAMBDA method, an integer transformation first makes the unknowns nearly independent, with
the best determined in front. They are then given values one after the other, keeping every candidate that still has
some probability. Those that are too uncertain to enumerate stay real numbers, which is partial fixing.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, erf

from fusion.support import Floats, Integers

#: Being whole tells nothing more of an unknown with a wider conditional sigma.
_WIDEST = 0.7
#: The candidates that are kept, the least probability of one, and the most probability that a step may discard.
_CANDIDATES, _NEGLIGIBLE, _MOST_LOST = 4096, 1e-14, 1e-5


@dataclass(frozen=True)
class IntegerPosterior:
    """What a measurement says of each integer, if all values were equally likely before.

    Attributes
    ----------
    integer, probability
        The likeliest value of each, and its probability whatever the others are.
    plausibility
        The chance of a measurement this far from all integers. A tiny one means that the covariance is wrong.
    """

    integer: Integers
    probability: Floats
    plausibility: float


def _decorrelate(covariance: Floats) -> tuple[Floats, Floats, Floats]:
    """LLL reduction. Returns the integer matrix ``Z`` and ``L``, ``d`` with ``Z Q Zᵀ = L diag(d) Lᵀ``."""
    root = np.linalg.cholesky(covariance)
    lower, variance, transform = root / np.diag(root), np.diag(root) ** 2, np.eye(len(root))

    def subtract(row: int, column: int) -> None:
        if times := round(lower[row, column]):
            lower[row] -= times * lower[column]
            transform[row] -= times * transform[column]

    k = 1
    while k < len(root):
        subtract(k, k - 1)
        slope, pair = lower[k, k - 1], slice(k - 1, k + 1)
        if (first := variance[k] + slope**2 * variance[k - 1]) < 0.999 * variance[k - 1]:
            kept, back = variance[k] / first, slope * variance[k - 1] / first
            variance[pair] = first, kept * variance[k - 1]
            lower[k + 1 :, pair] = lower[k + 1 :, pair] @ [[back, 1.0], [kept, -slope]]
            lower[pair, : k - 1], transform[pair] = lower[pair, : k - 1][::-1].copy(), transform[pair][::-1].copy()
            lower[k, k - 1], k = back, max(k - 1, 1)
        else:
            for column in range(k - 2, -1, -1):
                subtract(k, column)
            k += 1
    return transform, lower, variance


class IntegerSearch:
    """Prepared once for a covariance [cycles²], and then called on measurements [cycles]."""

    def __init__(self, covariance: Floats) -> None:
        self._transform, self._lower, self._variance = _decorrelate((covariance + covariance.T) / 2)
        self._inverse = np.rint(np.linalg.inv(self._transform))

    def __call__(self, measured: Floats) -> IntegerPosterior:
        """The posterior of the integers."""
        whole, variance = np.rint(measured), self._variance
        candidates, squares, kept, fixed = (self._transform @ (measured - whole))[None], np.zeros(1), 1.0, 0
        for k, sigma in enumerate(np.sqrt(variance)):
            if sigma > _WIDEST:
                break
            reach = int(np.ceil(6 * sigma))
            miss = (np.rint(candidates[:, k]) - candidates[:, k])[:, None] + np.arange(-reach, reach + 1)
            trial = (squares[:, None] + (miss / sigma) ** 2).ravel()
            weight = np.exp((trial.min() - trial) / 2)
            best = np.argsort(trial, kind="stable")[: min(_CANDIDATES, np.count_nonzero(weight > _NEGLIGIBLE))]
            if (share := weight[best].sum() / weight.sum()) < 1 - _MOST_LOST:
                break
            candidates = candidates[best // miss.shape[1]] + miss.ravel()[best, None] * self._lower[:, k]
            squares, kept, fixed = trial[best], kept * min(share, 1.0), k + 1
        weight = np.exp((squares[0] - squares) / 2)
        weight /= weight.sum()
        values = candidates @ self._inverse.T
        spread = (self._inverse @ self._lower[:, fixed:]) ** 2 @ variance[fixed:]
        integer, probability = np.array(
            [
                _likeliest(column, weight, width if free else 0.0)
                for column, width, free in zip(values.T, spread, self._inverse[:, fixed:].any(axis=1), strict=True)
            ]
        ).T
        return IntegerPosterior(
            (whole + integer).astype(np.int64),
            np.minimum(kept * probability, 1.0),
            float(chdtrc(fixed, squares[0])) if fixed else 1.0,
        )


def _likeliest(values: Floats, weight: Floats, variance: float) -> tuple[float, float]:
    """The likeliest integer and its probability, from weighted candidates that may each have a variance left."""
    if not variance:
        distinct, which = np.unique(np.rint(values), return_inverse=True)
        total = np.bincount(which, weight)
        return distinct[total.argmax()], total.max()
    nearest = float(np.rint(weight @ values))
    sigma = np.sqrt(2 * variance)
    return nearest, weight @ (erf((nearest + 0.5 - values) / sigma) - erf((nearest - 0.5 - values) / sigma)) / 2
