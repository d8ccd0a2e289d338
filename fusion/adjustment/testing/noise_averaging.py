"""One solution under every model of the PRNR's slow noise, without solving again.

A model changes only the prior variance of a link's unknown ``SlowNoise``, ``s``. The fit gives ``s`` and an integer
``N`` of that link a joint Gaussian, so the model's effect on that integer has a closed form.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fusion.adjustment.model.slow_noise import SlowNoiseMixture
from fusion.adjustment.model.unknowns import SbrInteger, SlowNoise
from fusion.adjustment.testing.integers import Candidate, SbrIntegers
from fusion.integrity import Pooled
from fusion.numerics import Fit, Key, Loosened, System, log_density_at_integers
from fusion.support import Floats

#: Rounding may leave an integer no variance of its own. It gets this much [cycles²].
_LEAST_VARIANCE = 1e-12


@dataclass(frozen=True)
class _Dependence:
    """How one integer depends on its link's slow noise in a fit: ``N = intercept + slope × s ± √variance`` [cycles].

    Attributes
    ----------
    slow, slow_variance
        The fit's own estimate of ``s`` [m], and its variance [m²].
    priors
        The prior variance of ``s`` under each model, and last of all the one that the fit has used [m²].
    """

    intercept: float
    slope: float
    variance: float
    slow: float
    slow_variance: float
    priors: Floats

    @classmethod
    def of(cls, fit: Fit, integer: SbrInteger, mixture: SlowNoiseMixture, loosened: Loosened) -> Self:
        """Regress an integer on the slow noise, in a fit that was made with the sigmas ``loosened``."""
        k = integer.link
        (slow, mean), covariance = fit.joint([{SlowNoise(k): 1.0}, {integer: 1.0}])
        slope = covariance[0, 1] / covariance[0, 0]
        variance = max(covariance[1, 1] - slope * covariance[0, 1], _LEAST_VARIANCE)
        priors = mixture.least[k] + np.append(mixture.further[k], loosened[SlowNoise(k)] ** 2)
        return cls(mean - slope * slow, slope, variance, slow, covariance[0, 0], priors)

    def log_likelihoods(self) -> Floats:
        """For each prior, how likely it makes the link's anchors: ``N`` must be whole while ``s`` scatters about zero.

        What TDIR and the closure say of ``s`` is left out. It is shared by the links, and would count six times.
        """
        return log_density_at_integers(np.array(self.intercept), self.variance + self.slope**2 * self.priors)

    def probabilities(self, integer: int) -> Floats:
        """For each prior, the probability of one value of ``N``, with all that the data say of ``s``."""
        weight_of_data = max(1 / self.slow_variance - 1 / self.priors[-1], 0.0)
        slow_variance = 1 / (weight_of_data + 1 / self.priors)
        mean = self.intercept + self.slope * self.slow * slow_variance / self.slow_variance
        variance = self.variance + self.slope**2 * slow_variance
        log_density = -((integer - mean) ** 2 / variance + np.log(2 * np.pi * variance)) / 2
        return np.exp(log_density - log_density_at_integers(mean, variance))


def _best_known_integers(fit: Fit) -> dict[int, SbrInteger]:
    """For each link that has any, the integer with the least variance."""
    integers = [unknown for unknown in fit.columns if isinstance(unknown, SbrInteger)]
    _, variances = fit.of([{integer: 1.0} for integer in integers])
    return {integers[place].link: integers[place] for place in np.argsort(-variances)}


def _pool(fit: Fit, mixture: SlowNoiseMixture, loosened: Loosened) -> Pooled:
    """Weigh the models by the cells, and by how well each PRNR's mean agrees with its anchors.

    The evidence is relative to that of the ``fit``, with its integers whole.
    """
    log_likelihood = mixture.log_likelihood.copy()
    for k, integer in _best_known_integers(fit).items():
        of_anchors = _Dependence.of(fit, integer, mixture, loosened).log_likelihoods()
        log_likelihood[k] += of_anchors[:-1] - of_anchors[-1]
    return mixture.models.pool(log_likelihood)


@dataclass(frozen=True)
class Averaged:
    """A system, averaged over the models of slow noise.

    Attributes
    ----------
    loosened
        The further sigmas of its rows, with those of the slow noise that stand for the mixture.
    integers
        The SBR integers with those sigmas.
    probability
        By link, the probability of each model.
    log_evidence
        The logarithm of the data's probability, summed over the models and over the integers.
    """

    loosened: dict[Key, float]
    integers: SbrIntegers
    probability: Floats
    log_evidence: float


def average_over_noise(system: System, mixture: SlowNoiseMixture, loosened: Loosened) -> Averaged:
    """Solve a system whose ``loosened`` sigmas hold a first guess of the slow noise, and again with a better one."""
    first = _pool(system.solve(loosened), mixture, loosened)
    loosened = {**loosened, **mixture.sigmas(first.probability)}
    fit = system.solve(loosened)
    integers = SbrIntegers(fit)
    pooled = _pool(fit, mixture, loosened)
    return Averaged(loosened, integers, pooled.probability, integers.log_evidence + pooled.log_evidence)


def with_all_models(
    candidate: Candidate, fit: Fit, mixture: SlowNoiseMixture, probability: Floats, loosened: Loosened
) -> Candidate:
    """One integer, less the probability that it loses to those models of noise that are wider than the ``fit``'s."""
    (integer,) = candidate.terms
    assert isinstance(integer, SbrInteger)
    right = _Dependence.of(fit, integer, mixture, loosened).probabilities(candidate.integer)
    lost = max(right[-1] - probability[integer.link] @ right[:-1], 0.0)
    return replace(candidate, probability=max(candidate.probability - float(lost), 0.0))
