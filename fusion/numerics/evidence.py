"""The scale on which faults and noise compete: Bayes factors for an error of unknown size, and sigmas of mixtures."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtri, ndtr

from fusion.support import Floats

#: The sigma of a mixture is such that the error exceeds this many of it as often as a Gaussian does, which is 1.2 % of
#: the time.
_HELD_SIGMAS = 2.5


def log_bayes_factor(gain: Floats | float, freedom: int, *, relative_to_best: bool = False) -> Floats:
    """How much likelier the data are if ``freedom`` measurements share an error scale than if they have no error.

    The ``gain`` ``G`` is the fall in χ² when those measurements are set free. The scale is the one that suits the data,
    so that no unit is preferred: ``ln B = (G − d) / 2 − (d / 2) ln(G / d)`` for ``G > d``, and else zero. With
    ``relative_to_best``, the data are compared with the best fit instead, which leaves out ``G / 2``.
    """
    ratio = np.maximum(np.asarray(gain) / freedom, 1.0)
    against_best = -(np.minimum(gain, freedom) + freedom * np.log(ratio)) / 2
    return against_best if relative_to_best else against_best + np.asarray(gain) / 2


def log_prior_odds(false_alarm_rate: float, freedom: int) -> float:
    """The prior log-odds of a fault that chance alone makes likelier than not at a given rate."""
    return -float(log_bayes_factor(chdtri(freedom, false_alarm_rate), freedom))


def held_variance(chance: Floats, variances: Floats) -> float:
    """The variance of the Gaussian that passes ``_HELD_SIGMAS`` as often as a mixture of Gaussians does.

    The mixture has each of the ``variances`` in proportion to its ``chance``. Its own variance would be no use as a
    sigma, since a far-fetched member can hold nearly all of it.
    """
    likely = chance > 1e-9 * chance.sum()
    shares = chance[likely] / chance.sum()
    members = variances[likely]

    def excess_tail(log_variance: float) -> float:
        sigmas = _HELD_SIGMAS * np.sqrt(np.exp(log_variance) / members)
        return shares @ ndtr(-sigmas) - ndtr(-_HELD_SIGMAS)

    log_variance = brentq(excess_tail, np.log(members.min()) - 1, np.log(members.max()) + 1, xtol=1e-4)
    return float(np.exp(log_variance))
