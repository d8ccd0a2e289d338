"""The SBR integers of a solution: the set that fits best, and the probability of each."""

from dataclasses import dataclass

import numpy as np

from fusion.adjustment.model.unknowns import SbrInteger
from fusion.numerics import Fit, IntegerSearch, Key, Row, Terms
from fusion.support import Floats

#: The sigma of an integer that is held at its value [cycles], which is about a micrometre.
_HELD = 1e-5
#: An integer with a larger sigma is not searched for [cycles]: nothing determines it.
_WIDEST = 1e4
#: The integers may be almost fully correlated. This share of each variance keeps their covariance invertible.
_INDEPENDENT_SHARE = 1e-11


def held(terms: Terms, integer: float) -> Row:
    """The row that fixes an integer, or a whole combination of integers."""
    return Row(terms, float(integer), _HELD)


@dataclass(frozen=True)
class Candidate:
    """An integer, or the difference of two.

    Attributes
    ----------
    terms
        Its factor for each unknown.
    value, sigma
        Its estimate as a real number [cycles].
    integer, probability
        Its likeliest whole value, and the probability of that whatever the other integers are.
    """

    terms: Terms
    value: float
    sigma: float
    integer: int
    probability: float


def _basis(unknowns: list[SbrInteger]) -> list[Terms]:
    """Each link's first integer, and then each one less the one before it. Bridges make these differences precise."""
    basis: list[Terms] = []
    for before, unknown in zip([None, *unknowns], unknowns, strict=False):
        basis.append({unknown: 1.0, before: -1.0} if before and before.link == unknown.link else {unknown: 1.0})
    return basis


class SbrIntegers:
    """The integers of one least-squares ``fit``, in which they were real numbers.

    The search is that of the LAMBDA method: it decorrelates them, and sums the likelihood of every set that matters.
    """

    def __init__(self, fit: Fit) -> None:
        self.fit = fit
        self.unknowns = sorted(unknown for unknown in fit.columns if isinstance(unknown, SbrInteger))
        self._basis = _basis(self.unknowns)
        value, covariance = fit.joint(self._basis)
        sigma = np.sqrt(np.diag(covariance))
        self._searched = np.argsort(sigma, kind="stable")[: np.count_nonzero(sigma < _WIDEST)]
        covariance = covariance[np.ix_(self._searched, self._searched)]
        search = IntegerSearch(covariance + _INDEPENDENT_SHARE * np.diag(np.diag(covariance)))
        self._posterior = search(value[self._searched])

    @property
    def squares(self) -> float:
        """χ² with the integers that fit best."""
        return self.fit.squares + self._posterior.squares

    @property
    def log_evidence(self) -> float:
        """The logarithm of the data's probability density, summed over all sets of integers."""
        return self.fit.log_evidence + self._posterior.log_density

    def best_rows(self) -> list[Row]:
        """The rows that hold the best set, in those combinations of integers that the data determine."""
        rows = []
        for factors, integer in zip(*self._posterior.best(), strict=True):
            terms: dict[Key, float] = {}
            for place in np.flatnonzero(factors):
                for unknown, sign in self._basis[self._searched[place]].items():
                    terms[unknown] = terms.get(unknown, 0.0) + sign * factors[place]
            rows.append(held(terms, integer))
        return rows

    def _candidates(self, combinations: list[Terms], members: Floats) -> list[Candidate]:
        """Some combinations of integers. A row of ``members`` marks the entries of the basis that add up to each."""
        values, variances = self.fit.of(combinations)
        integers, probabilities = self._posterior.likeliest(members[:, self._searched])
        wholly_searched = members[:, self._searched].sum(axis=1) == members.sum(axis=1)
        candidates = []
        for number, terms in enumerate(combinations):
            value = float(values[number])
            sigma = float(np.sqrt(variances[number]))
            if wholly_searched[number]:
                candidates.append(Candidate(terms, value, sigma, int(integers[number]), float(probabilities[number])))
            else:
                candidates.append(Candidate(terms, value, sigma, round(value), 0.0))
        return candidates

    def singles(self) -> dict[SbrInteger, Candidate]:
        """Each integer on its own."""
        link = np.array([unknown.link for unknown in self.unknowns])
        up_to_it = np.tril(link[:, None] == link).astype(float)
        candidates = self._candidates([{unknown: 1.0} for unknown in self.unknowns], up_to_it)
        return dict(zip(self.unknowns, candidates, strict=True))

    def differences(self) -> list[Candidate]:
        """Each integer less the one before it on its link."""
        places = [place for place, terms in enumerate(self._basis) if len(terms) == 2]
        return self._candidates([self._basis[place] for place in places], np.eye(len(self.unknowns))[places])
