"""The second pass over a window: every estimate of its six ranges, from its shapes and the record's constants."""

from dataclasses import dataclass

import numpy as np

from fusion.adjustment.results.link_ranges import LinkRanges, Series
from fusion.adjustment.results.nodes import Constants
from fusion.adjustment.summaries.shapes import Shapes
from fusion.data import Estimate, Flag
from fusion.reduction import kalman_pass
from fusion.support import Floats, Integers, Mask, Rates, Sigmas, threaded


@dataclass(frozen=True)
class FinalRanges:
    """A window's ``estimates`` by name, the ``best`` one, that one's ``rate`` [s/s], and the samples' ``flags``."""

    estimates: dict[str, Estimate]
    best: Estimate
    rate: Rates
    flags: Integers


def _sigma(series: Series) -> Floats:
    """The standard uncertainties of some ranges [s], NaN where there is no range."""
    return np.where(np.isnan(series.value), np.nan, np.sqrt(series.variance))


def add_constants(shapes: Shapes, constants: Constants) -> FinalRanges:
    """Add the constants to the shapes, and run two Kalman passes on the PRNR as the adjustment has left it."""
    grid = shapes.grid
    shape = shapes.flags.shape
    estimates = {name: Estimate(np.empty(shape), np.empty(shape, np.float32)) for name in ("prnr", "smoother", "sbr")}
    best = Estimate(np.empty(shape), np.empty(shape, np.float32))
    flags = np.empty_like(shapes.flags)
    segment = np.empty(shape, np.int32)
    rate = np.empty(shape)
    offset_variance: Sigmas = np.empty(shape, np.float32)

    def level_link(k: int) -> None:
        link = LinkRanges(shapes, constants, k)
        noise_variance = link.link.noise.prnr_rms**2 / np.maximum(link.prnr.weight, 1e-30)
        own_best = link.best()
        sbr = Series(np.where(link.has_sbr, own_best.value, np.nan), own_best.variance)
        for estimate, series in (
            (estimates["prnr"], Series(link.prnr.value, link.prnr.offset_variance + noise_variance)),
            (estimates["smoother"], link.smoother()),
            (estimates["sbr"], sbr),
            (best, own_best),
        ):
            estimate.pseudorange[k] = series.value
            estimate.sigma[k] = _sigma(series)
        flags[k] = link.flags(sbr.value)
        segment[k] = link.segment
        rate[k] = shapes.rate[k] + link.rate_correction(link.since_epoch)
        offset_variance[k] = link.prnr.offset_variance
        offset_variance[k] += np.float32((link.link.drift * grid.size / grid.fs / 2) ** 2)  # a filter lags behind it

    threaded(level_link, range(6), grid.size)
    noises = [link.noise for link in constants.links]
    weight = shapes.weight.astype(float)

    def filtered(rates: Rates, has_delta_m: Mask | None) -> Estimate:
        prnr = estimates["prnr"].pseudorange
        value, variance = kalman_pass(prnr, weight, segment, rates, has_delta_m, noises, grid.fs)
        value[np.isnan(estimates["smoother"].pseudorange) | (segment < 0)] = np.nan
        return Estimate(value, _sigma(Series(value, variance + offset_variance)))

    corrected = np.where(shapes.has(Flag.NO_RATE), np.nan, rate)
    in_order = {
        "prnr": estimates["prnr"],
        "kalman_first": filtered(corrected - shapes.delta_m.astype(float), None),
        "kalman_second": filtered(corrected, ~shapes.has(Flag.NO_DELTA_M)),
        "smoother": estimates["smoother"],
        "sbr": estimates["sbr"],
    }
    rate[np.isnan(best.pseudorange)] = np.nan
    return FinalRanges(in_order, best, rate, flags)
