"""Integer least squares: several integers from one correlated measurement, each with its probability.

As in satellite navigation's LAMBDA method, an integer transformation first makes the unknowns nearly independent, with
the best determined in front. They are then given values one after the other, keeping every candidate that still has
some probability. Those that are too uncertain to enumerate stay real numbers, which is partial fixing.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import erf

from fusion.support import Floats, Integers

#: Being whole tells nothing more of an unknown with a wider conditional sigma.
_WIDEST = 0.7
#: The candidates that are kept, the least probability of one, and the most probability that a step may discard.
_CANDIDATES, _NEGLIGIBLE, _MOST_LOST = 4096, 1e-14, 1e-5


@dataclass(frozen=True)
class IntegerPosterior:
    """What a measurement says of the integers, if all values were equally likely before.

    Attributes
    ----------
    values, weight, root
        The candidates from the likeliest on, their probabilities, and a root of the covariance that each has left.
    searched
        The whole combinations of the integers that the candidates give whole values.
    kept
        The share of the probability that the candidates hold.
    squares
        χ² of the likeliest.
    log_density
        How much likelier the measurement is than if the integers could have any real value, as a logarithm.
    """

    values: Floats
    weight: Floats
    root: Floats
    searched: Floats
    kept: float
    squares: float
    log_density: float

    def best(self) -> tuple[Floats, Floats]:
        """The combinations that were searched, and their likeliest values."""
        return self.searched, np.rint(self.searched @ self.values[0])

    def likeliest(self, combinations: Floats) -> tuple[Integers, Floats]:
        """The likeliest value of each of some whole combinations, and its probability whatever the others are."""
        variances = np.sum((combinations @ self.root) ** 2, axis=1)
        pairs = zip(combinations @ self.values.T, variances, strict=True)
        integer, probability = np.reshape(
            [_likeliest(row, self.weight, variance) for row, variance in pairs], (-1, 2)
        ).T
        return integer.astype(np.int64), np.minimum(self.kept * probability, 1.0)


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
        log_density = np.log(weight.sum()) - (squares[0] + np.sum(np.log(2 * np.pi * variance[:fixed]))) / 2
        weight /= weight.sum()
        root = self._inverse @ self._lower[:, fixed:] * np.sqrt(variance[fixed:])
        values = whole + candidates @ self._inverse.T
        return IntegerPosterior(values, weight, root, self._transform[:fixed], kept, float(squares[0]), log_density)


def _likeliest(values: Floats, weight: Floats, variance: float) -> tuple[float, float]:
    """The likeliest integer and its probability, from weighted candidates that may each have a variance left."""
    if variance < 1e-12:
        distinct, which = np.unique(np.rint(values), return_inverse=True)
        total = np.bincount(which, weight)
        return distinct[total.argmax()], total.max()
    nearest = float(np.rint(weight @ values))
    sigma = np.sqrt(2 * variance)
    return nearest, weight @ (erf((nearest + 0.5 - values) / sigma) - erf((nearest - 0.5 - values) / sigma)) / 2
