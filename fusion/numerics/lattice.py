"""Integer least squares: several integers from one correlated measurement, each with its probability.

As in satellite navigation's LAMBDA method, an integer transformation first makes the unknowns nearly independent, with
the best determined in front. They are then given values one after the other, keeping every candidate that still has
some probability. Those that are too uncertain to enumerate stay real numbers, which is partial fixing.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import erf

from fusion.support import Floats, Integers

#: The reduction swaps two neighbours if the variance in front then falls below this share. Less than one, so it ends.
_SWAP_BELOW = 0.999

#: Being whole tells nothing more of an unknown with a wider conditional sigma [cycles].
_WIDEST_SIGMA = 0.7
#: Each unknown is given the whole values within this many conditional sigmas; a Gaussian has 2e-9 beyond them.
_REACH_SIGMAS = 6
#: The most candidates that are kept.
_MOST_CANDIDATES = 4096
#: A candidate is dropped if its probability is below this share of the likeliest one's.
_NEGLIGIBLE = 1e-14
#: The search ends before a step that would discard more than this share of the probability.
_MOST_LOST = 1e-5

#: A combination with less variance left than this is whole in every candidate [cycles²].
_NO_VARIANCE = 1e-12


@dataclass(frozen=True)
class IntegerPosterior:
    """What a measurement says of the integers, if all values were equally likely before.

    Attributes
    ----------
    values
        The candidates, from the likeliest on: shape (candidate, integer) [cycles].
    weight
        Their probabilities, which add up to one.
    root
        A root of the covariance that each candidate has left, from the combinations that were not searched [cycles].
    searched
        The whole combinations of the integers that the candidates give whole values.
    kept
        The share of the probability that the candidates hold.
    squares
        χ² of the likeliest candidate.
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
        values = combinations @ self.values.T
        integer = np.empty(len(combinations))
        probability = np.empty(len(combinations))
        for k, variance in enumerate(variances):
            integer[k], probability[k] = _likeliest(values[k], self.weight, variance)
        return integer.astype(np.int64), np.minimum(self.kept * probability, 1.0)


def _likeliest(values: Floats, weight: Floats, variance: float) -> tuple[float, float]:
    """The likeliest integer and its probability, from weighted candidates that may each have a variance left.

    With a variance, each candidate is a Gaussian, and an integer gets what lies within half a cycle of it.
    """
    if variance < _NO_VARIANCE:
        distinct, which = np.unique(np.rint(values), return_inverse=True)
        total = np.bincount(which, weight)
        return distinct[total.argmax()], total.max()
    nearest = float(np.rint(weight @ values))
    width = np.sqrt(2 * variance)
    upper = erf((nearest + 0.5 - values) / width)
    lower = erf((nearest - 0.5 - values) / width)
    return nearest, weight @ (upper - lower) / 2


def _decorrelate(covariance: Floats) -> tuple[Floats, Floats, Floats]:
    """Make integers with the covariance ``Q`` nearly independent, by Lenstra, Lenstra and Lovász's (LLL) reduction.

    Returns ``Z``, ``L`` and ``d`` with ``Z Q Zᵀ = L diag(d) Lᵀ``. ``Z`` and its inverse hold integers, and ``L`` is
    lower triangular with a unit diagonal. ``d`` is the variance of each new unknown, given those before it.
    """
    root = np.linalg.cholesky(covariance)
    transform = np.eye(len(root))
    lower = root / np.diag(root)
    variance = np.diag(root) ** 2

    def subtract(row: int, column: int) -> None:
        """Take a whole multiple of an earlier unknown from a later one, so that ``|L[row, column]| ≤ 1/2``."""
        times = round(lower[row, column])
        if times:
            lower[row] -= times * lower[column]
            transform[row] -= times * transform[column]

    def swap(k: int, variance_in_front: float) -> None:
        """Put the unknown ``k`` before ``k - 1``, where it has the given variance."""
        pair = slice(k - 1, k + 1)
        slope = lower[k, k - 1]
        new_slope = slope * variance[k - 1] / variance_in_front
        unexplained = variance[k] / variance_in_front
        variance[k] = unexplained * variance[k - 1]
        variance[k - 1] = variance_in_front
        lower[k + 1 :, pair] = lower[k + 1 :, pair] @ [[new_slope, 1.0], [unexplained, -slope]]
        lower[pair, : k - 1] = lower[pair, : k - 1][::-1].copy()
        lower[k, k - 1] = new_slope
        transform[pair] = transform[pair][::-1].copy()

    k = 1
    while k < len(root):
        subtract(k, k - 1)
        variance_in_front = variance[k] + lower[k, k - 1] ** 2 * variance[k - 1]
        if variance_in_front < _SWAP_BELOW * variance[k - 1]:
            swap(k, variance_in_front)
            k = max(k - 1, 1)
        else:
            for column in range(k - 2, -1, -1):
                subtract(k, column)
            k += 1
    return transform, lower, variance


class _Candidates(NamedTuple):
    """The state of a search: sets of values for the decorrelated unknowns, from the likeliest on.

    The first ``fixed`` columns of ``values`` are whole, and the others are the means that follow from them [cycles].
    ``squares`` is each set's χ², and ``kept`` the share of the probability that the sets hold together.
    """

    values: Floats
    squares: Floats
    fixed: int
    kept: float


class IntegerSearch:
    """A search for integers, prepared once for a covariance [cycles²] and then called on measurements [cycles]."""

    def __init__(self, covariance: Floats) -> None:
        self._transform, self._lower, self._variance = _decorrelate((covariance + covariance.T) / 2)
        self._inverse = np.rint(np.linalg.inv(self._transform))

    def __call__(self, measured: Floats) -> IntegerPosterior:
        """The posterior of the integers, from their measured real values."""
        whole = np.rint(measured)
        decorrelated = self._transform @ (measured - whole)
        candidates = _Candidates(values=decorrelated[None], squares=np.zeros(1), fixed=0, kept=1.0)
        while candidates.fixed < self._variance.size:
            longer = self._fix_next(candidates)
            if longer is None:
                break
            candidates = longer
        return self._posterior(candidates, whole)

    def _fix_next(self, candidates: _Candidates) -> _Candidates | None:
        """Give the next unknown every whole value that is likely enough; None if it has too many of those."""
        k = candidates.fixed
        sigma = np.sqrt(self._variance[k])
        if sigma > _WIDEST_SIGMA:
            return None

        # A trial is one candidate with one whole value for the unknown.
        reach = int(np.ceil(_REACH_SIGMAS * sigma))
        mean = candidates.values[:, k]
        miss = (np.rint(mean) - mean)[:, None] + np.arange(-reach, reach + 1)
        squares = (candidates.squares[:, None] + (miss / sigma) ** 2).ravel()
        weight = np.exp((squares.min() - squares) / 2)

        count = min(_MOST_CANDIDATES, np.count_nonzero(weight > _NEGLIGIBLE))
        best = np.argsort(squares, kind="stable")[:count]
        share = weight[best].sum() / weight.sum()
        if share < 1 - _MOST_LOST:
            return None

        parent = best // miss.shape[1]
        values = candidates.values[parent] + miss.ravel()[best, None] * self._lower[:, k]
        return _Candidates(values, squares[best], fixed=k + 1, kept=candidates.kept * min(share, 1.0))

    def _posterior(self, candidates: _Candidates, whole: Floats) -> IntegerPosterior:
        """Take the candidates back to the original integers, of which the search had left out ``whole``."""
        fixed = candidates.fixed
        squares = candidates.squares
        weight = np.exp((squares[0] - squares) / 2)
        log_normalisation = np.sum(np.log(2 * np.pi * self._variance[:fixed]))
        return IntegerPosterior(
            values=whole + candidates.values @ self._inverse.T,
            weight=weight / weight.sum(),
            root=self._inverse @ self._lower[:, fixed:] * np.sqrt(self._variance[fixed:]),
            searched=self._transform[:fixed],
            kept=candidates.kept,
            squares=float(squares[0]),
            log_density=np.log(weight.sum()) - (squares[0] + log_normalisation) / 2,
        )
