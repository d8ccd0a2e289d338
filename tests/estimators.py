"""Plugins whose loss against the smoother is known, and pairs of plugins that are equally good."""

from functools import partial

import numpy as np

from fusion import Estimate
from fusion.support import C_M_PER_S as C


def scaled(telemetry, ranges, error=1.0, sigma=1.0):
    """The smoother with its error and its sigma scaled. SBR stands in for the truth wherever there is a fix."""
    smoother, sbr = ranges.estimates["smoother"], ranges.estimates["sbr"]
    miss = np.nan_to_num(smoother.pseudorange - sbr.pseudorange)
    return Estimate(smoother.pseudorange + (np.reshape(error, (-1, 1)) - 1) * miss, sigma * smoother.sigma)


def from_part(telemetry, ranges, part):
    """The smoother's shape, with its integration constant from a slice of the PRNR."""
    smoother = ranges.estimates["smoother"]
    residual = ranges.estimates["prnr"].pseudorange - smoother.pseudorange
    used = residual[:, part(residual.shape[1])]
    widening = np.sqrt(residual.shape[1] / used.shape[1])
    return Estimate(smoother.pseudorange + np.nanmean(used, axis=1, keepdims=True), widening * smoother.sigma)


def failing(telemetry, ranges, how):
    """The smoother, which fails in one trial of ten: as ``nan``, with a lost ``link``, or in a ``blunder``."""
    smoother = ranges.estimates["smoother"]
    pseudorange, sigma = smoother.pseudorange.copy(), smoother.sigma.copy()
    if telemetry.prnr[0, 100] * 1e12 % 1 < 0.1:  # the noise's last digits decide
        if how == "blunder":
            pseudorange[1] += 4e5 / C
            sigma[1] = 4e5 / C
        else:
            pseudorange[slice(None) if how == "nan" else 1] = np.nan
    return Estimate(pseudorange, sigma)


FAILURES = {f"fails_{how}": partial(failing, how=how) for how in ("nan", "link", "blunder")}
LOSSES = {
    "errors_5": partial(scaled, error=1.05),
    "one_link_20": partial(scaled, error=[1, 1.2, 1, 1, 1, 1]),
    "errors_100": partial(scaled, error=2.0),
    "sigma_small": partial(scaled, sigma=0.7),
    "sigma_large": partial(scaled, sigma=1.3),
}
#: Each pair is equally good by symmetry. The first shares no sample, and the second most of them.
EQUALS = {
    "first_half": partial(from_part, part=lambda size: slice(0, size // 2)),
    "second_half": partial(from_part, part=lambda size: slice(size // 2, None)),
    "early": partial(from_part, part=lambda size: slice(0, size - size // 10)),
    "late": partial(from_part, part=lambda size: slice(size // 10, None)),
}
