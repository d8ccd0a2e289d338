"""The SBR integers of a solution: the set that fits best, and the probability of each."""

from dataclasses import dataclass

import numpy as np

from fusion.numerics import Fit, IntegerSearch, Key, Row, Terms

#: The sigma of an integer that is held at its value, and the largest of one that is searched for [cycles].
_HELD, _WIDEST = 1e-5, 1e4


def held(terms: Terms, integer: float) -> Row:
    """The row that fixes an integer, or a whole combination of integers."""
    return Row(terms, float(integer), _HELD)


@dataclass(frozen=True)
class Candidate:
    """An integer or the difference of two: its real ``value`` with ``sigma``, and its likeliest whole value."""

    terms: Terms
    value: float
    sigma: float
    integer: int
    probability: float


class Integers:
    """The integers of one fit. The search starts from each link's first and the differences between neighbours."""

    def __init__(self, fit: Fit) -> None:
        self._fit = fit
        self.keys: list[Key] = sorted(key for key in fit.columns if key[0] == "integer")
        self._basis: list[Terms] = [
            {key: 1.0, before: -1.0} if before and before[1] == key[1] else {key: 1.0}
            for before, key in zip([None, *self.keys], self.keys, strict=False)
        ]
        self._value, covariance = fit.joint(self._basis)
        self._sigma = np.sqrt(np.diag(covariance))
        self._searched = np.argsort(self._sigma, kind="stable")[: np.count_nonzero(self._sigma < _WIDEST)]
        covariance = covariance[np.ix_(self._searched, self._searched)]
        search = IntegerSearch(covariance + 1e-11 * np.diag(np.diag(covariance)))
        self._posterior = search(self._value[self._searched])

    @property
    def squares(self) -> float:
        """χ² with the integers that fit best."""
        return self._fit.squares + self._posterior.squares

    @property
    def log_evidence(self) -> float:
        """The logarithm of the data's probability density, whatever the integers are."""
        return self._fit.log_evidence + self._posterior.log_density

    def best_rows(self) -> list[Row]:
        """The rows that hold those of their combinations which the data determine."""
        rows = []
        for factors, integer in zip(*self._posterior.best(), strict=True):
            terms: dict[Key, float] = {}
            for place in np.flatnonzero(factors):
                for key, sign in self._basis[self._searched[place]].items():
                    terms[key] = terms.get(key, 0.0) + sign * factors[place]
            rows.append(held(terms, integer))
        return rows

    def _candidates(self, combinations: list[Terms], sums: np.ndarray) -> list[Candidate]:
        """``sums`` says which members of the basis each combination is the sum of."""
        values, variances = self._fit.of(combinations)
        integers, probabilities = self._posterior.likeliest(sums[:, self._searched])
        searched = sums[:, self._searched].sum(axis=1) == sums.sum(axis=1)
        found = zip(combinations, values, np.sqrt(variances), integers, probabilities, searched, strict=True)
        return [
            Candidate(terms, float(value), float(sigma), int(integer if known else round(value)), float(chance * known))
            for terms, value, sigma, integer, chance, known in found
        ]

    def singles(self) -> dict[Key, Candidate]:
        """Each integer, with its probability whatever the others are."""
        link = np.array([key[1] for key in self.keys])
        sums = np.tril(link[:, None] == link).astype(float)
        return dict(zip(self.keys, self._candidates([{key: 1.0} for key in self.keys], sums), strict=True))

    def differences(self) -> list[Candidate]:
        """The same for each integer less the one before it on its link."""
        places = [place for place, terms in enumerate(self._basis) if len(terms) == 2]
        return self._candidates([self._basis[place] for place in places], np.eye(len(self.keys))[places])
