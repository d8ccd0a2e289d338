"""Weighted least squares on named unknowns, with Baarda's tests of single observations.

Sigmas range from micrometres to kilometres, so everything is done by QR decomposition, and no normal matrix is formed.
"""

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr, solve_triangular

from fusion.support import Floats, Integers

#: The name of an unknown, or the label of some rows.
Key = Hashable
#: A linear combination of unknowns.
Terms = Mapping[Key, float]
#: By label, a further standard deviation of the rows that bear it.
Loosened = Mapping[Key, float]

#: A row whose share in the residuals is smaller than this, in amplitude, is checked by nothing but rounding.
_UNCHECKED = 1e-12
#: Rows whose effects on the residuals differ by less than this share cannot be told apart.
_INDISTINCT = 1e-9


@dataclass(frozen=True, slots=True)
class Row:
    """One observation: ``Σ terms[key] × unknown[key] = value ± sigma``. A row with a ``label`` can be loosened."""

    terms: Terms
    value: float
    sigma: float
    label: Key | None = None


def _design(combinations: Sequence[Terms], columns: Mapping[Key, int]) -> Floats:
    """The combinations as a matrix, with one row for each."""
    design = np.zeros((len(combinations), len(columns)))
    for row, terms in zip(design, combinations, strict=True):
        row[[columns[key] for key in terms]] = list(terms.values())
    return design


def _columns(combinations: Sequence[Terms]) -> dict[Key, int]:
    """Number the unknowns in the order in which they first appear."""
    keys = dict.fromkeys(key for terms in combinations for key in terms)
    return {key: number for number, key in enumerate(keys)}


def _triangle(matrix: Floats) -> Floats:
    """The factor R of a QR decomposition."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def _unit_rows(keys: Sequence[Key], augmented: Floats, label: Key | None = None) -> list[Row]:
    """Rows with a sigma of one, from a whitened matrix whose last column holds the values."""
    return [Row(dict(zip(keys, row[:-1], strict=True)), row[-1], 1.0, label) for row in augmented.tolist()]


def decorrelated(
    combinations: Sequence[Terms], values: Floats, covariance: Floats, label: Key | None = None
) -> list[Row]:
    """Independent rows with a sigma of one, which say the same as some observations with correlated errors."""
    columns = _columns(combinations)
    augmented = np.column_stack([_design(combinations, columns), values])
    return _unit_rows(list(columns), solve_triangular(np.linalg.cholesky(covariance), augmented, lower=True), label)


@dataclass(frozen=True)
class Fit:
    """The unknowns' ``value``, a root of their covariance, and the sum of the squared residuals in sigmas, χ².

    ``log_evidence`` is the logarithm of the rows' probability density, up to a constant that no sigma changes.
    """

    columns: Mapping[Key, int]
    value: Floats
    root: Floats
    squares: float
    log_evidence: float

    def joint(self, combinations: Sequence[Terms]) -> tuple[Floats, Floats]:
        """The values of some combinations, and their covariance."""
        design = _design(combinations, self.columns)
        root = design @ self.root
        return design @ self.value, root @ root.T

    def of(self, combinations: Sequence[Terms]) -> tuple[Floats, Floats]:
        """The values of some combinations, and the variance of each."""
        design = _design(combinations, self.columns)
        return design @ self.value, np.sum((design @ self.root) ** 2, axis=1)


class Gain(NamedTuple):
    """By how many ``squares`` χ² falls if some rows may have any error, and the ``errors`` that they then have.

    If the rows are right, that fall has the χ² distribution with so many degrees of ``freedom``.
    """

    squares: float
    freedom: int
    errors: Floats


@dataclass(frozen=True)
class Residuals:
    """The residuals in a basis of independent unit Gaussians, and by row how an error of one sigma moves them."""

    rows: Mapping[Key, Integers]
    sigma: Floats
    response: Floats
    value: Floats

    def gain(self, labels: Sequence[Key]) -> Gain:
        """What setting some rows free would gain."""
        rows = np.concatenate([self.rows[label] for label in labels if label in self.rows])
        size = np.linalg.norm(self.response[rows], axis=1)
        checked = size > _UNCHECKED
        rows = rows[checked]
        size = size[checked]
        directions = self.response[rows].T / size
        if rows.size < 2:
            errors = self.value @ directions
            freedom = rows.size
        else:
            errors, _, freedom, _ = np.linalg.lstsq(directions, self.value, rcond=_INDISTINCT)
        return Gain(float(np.sum((directions @ errors) ** 2)), int(freedom), errors / size * self.sigma[rows])

    def bias_variance(self, labels: Sequence[Key], widest: float) -> Floats:
        """How well the other rows know what each of these single rows states, with all of them free [its unit²].

        It is infinite beyond a standard deviation of ``widest``.
        """
        rows = np.concatenate([self.rows[label] for label in labels])
        response = self.response[rows].T / self.sigma[rows]
        weak_prior = np.eye(rows.size) / (100 * widest)  # keeps the triangle invertible where nothing checks a row
        triangle = _triangle(np.vstack([response, weak_prior]))
        variance = np.sum(np.linalg.inv(triangle) ** 2, axis=1) - self.sigma[rows] ** 2
        return np.where(variance < widest**2, np.maximum(variance, 0.0), np.inf)


class System:
    """Some rows as a matrix. They must determine every unknown that they name."""

    def __init__(self, rows: Sequence[Row]) -> None:
        self.columns = _columns([row.terms for row in rows])
        self._augmented = self._matrix(rows)
        self._sigma = np.array([row.sigma for row in rows])
        labelled: dict[Key, list[int]] = {}
        for number, row in enumerate(rows):
            if row.label:
                labelled.setdefault(row.label, []).append(number)
        self.rows = {label: np.array(numbers) for label, numbers in labelled.items()}

    def _matrix(self, rows: Sequence[Row]) -> Floats:
        """The design matrix of some rows, with their values as a last column."""
        return np.column_stack([_design([row.terms for row in rows], self.columns), [row.value for row in rows]])

    def _whitened(self, loosened: Loosened, more: Sequence[Row]) -> tuple[Floats, Floats]:
        """The matrix of all rows, each divided by its loosened sigma; and those sigmas."""
        sigma = np.append(self._sigma, [row.sigma for row in more])
        for label in self.rows.keys() & loosened.keys():
            sigma[self.rows[label]] = np.hypot(sigma[self.rows[label]], loosened[label])
        return np.vstack([self._augmented, self._matrix(more)]) / sigma[:, None], sigma

    def solve(self, loosened: Loosened, more: Sequence[Row] = ()) -> Fit:
        """The least-squares solution, with ``more`` rows on the same unknowns."""
        count = len(self.columns)
        whitened, sigma = self._whitened(loosened, more)
        triangle = _triangle(whitened)
        root = solve_triangular(triangle[:count, :count], np.eye(count), check_finite=False)
        value = solve_triangular(triangle[:count, :count], triangle[:count, count], check_finite=False)
        squares = float(np.sum(triangle[count:, count] ** 2))
        volume = np.log(sigma).sum() + np.log(np.abs(np.diag(triangle)[:count])).sum()
        return Fit(self.columns, value, root, squares, -squares / 2 - volume)

    def residuals(self, loosened: Loosened, more: Sequence[Row] = ()) -> Residuals:
        """What the solution leaves, for tests of the labelled rows."""
        whitened, sigma = self._whitened(loosened, more)
        basis, _ = qr(whitened[:, :-1], check_finite=False)
        beyond = basis[:, len(self.columns) :]  # the directions that no value of the unknowns reaches
        return Residuals(self.rows, sigma, beyond, whitened[:, -1] @ beyond)

    def errors(self, fit: Fit, labels: Sequence[Key]) -> tuple[Floats, Floats]:
        """By how much a solution exceeds the values of some rows, and the variance of each excess."""
        rows = self._augmented[np.concatenate([self.rows[label] for label in labels])]
        design = rows[:, :-1]
        return design @ fit.value - rows[:, -1], np.sum((design @ fit.root) ** 2, axis=1)

    def reduced(self, loosened: Loosened, kept: Collection[Key]) -> list[Row]:
        """All that the rows say of the ``kept`` unknowns, once the others are eliminated."""
        keys = sorted(self.columns, key=lambda key: key in kept)
        gone = sum(key not in kept for key in keys)
        order = [self.columns[key] for key in keys]  # the unknowns to eliminate come first
        whitened = self._whitened(loosened, ())[0][:, [*order, -1]]
        return _unit_rows(keys[gone:], _triangle(whitened)[gone : len(keys), gone:])
