"""An explanation of the data is a set of faults. Its probability is its prior times its evidence."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fusion.adjustment.model.assumptions.assumption import Assumption, Fault
from fusion.adjustment.model.building import Model
from fusion.adjustment.model.inputs import AnchorsOf
from fusion.adjustment.model.priors import FREE_M
from fusion.adjustment.testing.integers import SbrIntegers
from fusion.adjustment.testing.noise_averaging import Averaged, average_over_noise
from fusion.numerics import Key, Loosened, Residuals, System
from fusion.support import Floats

_NO_ANCHORS: Loosened = {AnchorsOf(k): FREE_M for k in range(6)}
#: A fault's size is taken to be at least so many sigmas of what the data say of it. So a measurement that finds no
#: error speaks against the fault, and one that finds an error is hardly pulled towards zero.
_UNRESOLVED_SIGMAS = 3.0


def log_prior(faults: Collection[Fault]) -> float:
    """The prior log-odds of some faults against none. Faults of different kinds are independent."""
    by_kind: dict[type[Assumption], list[Fault]] = {}
    for fault in faults:
        by_kind.setdefault(type(fault.first), []).append(fault)
    return sum(kind.joint_log_odds(own) for kind, own in by_kind.items())


def widest(*loosenings: Loosened) -> dict[Key, float]:
    """For each label, the largest of its further sigmas."""
    sigmas: dict[Key, float] = {}
    for loosened in loosenings:
        sigmas |= {label: max(sigma, sigmas.get(label, 0.0)) for label, sigma in loosened.items()}
    return sigmas


@dataclass(frozen=True)
class Errors:
    """One fault's error in each of its rows, and the rms ``size`` that the data give those or leave open."""

    value: Floats
    size: float


@dataclass(frozen=True)
class Explanation:
    """Some ``faults`` of a ``system`` of the ``model``'s rows, which has the sigmas ``before`` without them.

    The faults are in the model's order, so that equal explanations give equal sums.
    """

    system: System
    model: Model
    before: Loosened
    faults: tuple[Fault, ...]

    @cached_property
    def errors(self) -> Mapping[Fault, Errors]:
        """Each fault's errors, with all of them set free. The anchors are left out, since cycles hide a size."""
        if not self.faults:
            return {}
        free: Loosened = {each: each.sigma_if_unknown for fault in self.faults for each in fault.assumptions}
        fit = self.system.solve(widest(self.before, free, _NO_ANCHORS))
        errors = {}
        for fault in self.faults:
            value, variance = self.system.errors(fit, fault.assumptions)
            open_variance = np.minimum(_UNRESOLVED_SIGMAS**2 * variance, fault.first.sigma_if_unknown**2)
            errors[fault] = Errors(value, float(np.sqrt(np.mean(value**2 + open_variance))))
        return errors

    @cached_property
    def own_sigmas(self) -> dict[Key, float]:
        """The further sigma that the faults give the rows: each error is a Gaussian of its own size."""
        layout = self.model.layout
        return widest(
            *(
                assumption.once_fallen(error, errors.size, layout)
                for fault, errors in self.errors.items()
                for assumption, error in zip(fault.assumptions, errors.value, strict=True)
            )
        )

    @cached_property
    def averaged(self) -> Averaged:
        """Its solution, averaged over the models of slow noise."""
        return average_over_noise(self.system, self.model.slow_noise, widest(self.before, self.own_sigmas))

    @cached_property
    def log_probability(self) -> float:
        """The logarithm of its probability, up to a constant that all explanations of the system share."""
        return log_prior(self.faults) + self.averaged.log_evidence

    def residuals_without_anchors(self) -> Residuals:
        """What the solution leaves if the anchors are ignored."""
        return self.system.residuals(widest(self.before, self.own_sigmas, _NO_ANCHORS))

    def residuals_with_anchors(self) -> Residuals:
        """What the solution leaves with the best integers held, and with the noise that the cells alone show."""
        loosened = widest(self.before, self.own_sigmas)
        return self.system.residuals(loosened, SbrIntegers(self.system.solve(loosened)).best_rows())
