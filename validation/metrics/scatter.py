"""How far another seed would move a metric. A comparison of two single runs has no other measure of chance."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from fusion.numerics import LINKS
from fusion.support import Floats, Mask
from scenarios import Scenario
from validation.metrics.metric import Metric, split_key, without_link
from validation.metrics.records import Tally

#: The standard deviation of the size of a unit Gaussian.
SIZE_SCATTER = float(np.sqrt(1 - 2 / np.pi))

# Ranging noise that is not white
#: The frequency bins in which it shows, and how many of these 16 the taper leaves independent.
_LOW_BINS = slice(2, 18)
_INDEPENDENT_LOW_BINS = 8
#: The excess power that counts [sigmas]. A Gaussian passes it once in 30 000 tries.
_EXCESS_SIGMAS = 4

# Counts of integers
#: The least scatter of a count that is not certain. A single miss is then no regression unless it is truly rare.
LEAST_COUNT_SCATTER = 0.2
#: Up to this binomial variance a count is taken for certain.
_CERTAIN_COUNT_VARIANCE = 1e-4
#: The scatter of an outcome of 0 or 1 that may go either way.
_TOSS_UP_SCATTER = 0.5
#: Up to this sigma an SBR fix is all but certain [m].
_FIXABLE_SIGMA_M = 0.012
#: With correlated noise, another seed may give a sigma this many times as large.
_CORRELATED_SIGMA_FACTOR = 3

#: The names of the metrics that are errors against the truth.
_ERRORS = ("bias", "rms", "settled_rms", "error")


def correlated_links(scenario: Scenario, tally: Tally) -> Mask:
    """The links whose ranging noise is not white: by the scenario, or by excess power in the lowest bins."""
    prnr = tally.residuals["prnr"].spectrum
    excess = prnr.power[:, _LOW_BINS].mean(axis=1) / prnr.power[:, _LOW_BINS.start :].mean(axis=1)
    seen = excess > 1 + _EXCESS_SIGMAS / np.sqrt(_INDEPENDENT_LOW_BINS * prnr.segments)
    stated = [link for error in scenario.unmodelled.prnr for link in error.links]
    return seen | np.isin(LINKS, stated) | bool(scenario.unmodelled.random_prnr)


def sigma_before_sbr(tally: Tally) -> Floats:
    """The rms sigma [m] of the estimate that the SBR integers rest on: the smoother, or the paper's second pass."""
    residuals = tally.residuals.get("smoother") or tally.residuals["kalman_second"]
    return np.sqrt(residuals.variance / residuals.valid)


def count_scatter(expected: Floats, tries: Floats) -> Floats:
    """The binomial scatter of a count of successes, raised to ``LEAST_COUNT_SCATTER`` unless the count is certain."""
    variance = np.nan_to_num(expected * (1 - expected / tries))
    scatter = np.maximum(np.sqrt(np.abs(variance)), LEAST_COUNT_SCATTER)
    return np.where(variance > _CERTAIN_COUNT_VARIANCE, scatter, 0.0)


def sbr_count_scatter(scenario: Scenario, tally: Tally) -> Floats:
    """By link, the scatter of the count of right SBR integers. It is zero where every seed gives the same count."""
    fixes = tally.sbr_fixes
    binomial = count_scatter(fixes.predicted_right, fixes.right + fixes.wrong + fixes.untrusted)
    may_be_too_coarse = _CORRELATED_SIGMA_FACTOR * sigma_before_sbr(tally) > _FIXABLE_SIGMA_M
    toss_up = may_be_too_coarse & correlated_links(scenario, tally)
    return np.maximum(binomial, np.where(toss_up, _TOSS_UP_SCATTER, 0.0))


def _widened(metrics: Mapping[str, Metric], least_scatters: Mapping[str, float]) -> dict[str, Metric]:
    """The metrics, with scatters of at least the given ones. A key that the metrics lack is passed over."""
    widened = dict(metrics)
    for key, least in least_scatters.items():
        if key in metrics:
            widened[key] = replace(metrics[key], scatter=max(metrics[key].scatter, least))
    return widened


def _ends_near_the_fix(metrics: Mapping[str, Metric], duration: float) -> bool:
    """Whether a run of this duration [s] is neither far shorter nor clearly longer than the predicted time to fix."""
    mean = metrics.get("fix_time.predicted")
    late = metrics.get("fix_time.predicted_95")
    if mean is None or late is None:
        return False
    hours = duration / 3600
    return mean.value / 4 < hours < 1.5 * late.value


def allow_for_a_lucky_fix(metrics: dict[str, Metric], duration: float) -> dict[str, Metric]:
    """Widen the scatters of a self-calibration that lasts about as long [s] as its fix takes.

    The seed then decides whether a link gets SBR, or keeps an integration constant that is only as good as TDIR's
    offset.
    """
    if not _ends_near_the_fix(metrics, duration):
        return metrics
    estimates = {split_key(key).group for key in metrics if ".valid_fraction." in key}
    affected_groups = (estimates - {"sbr"}) | {"joint_offset"}
    least = {}
    for link in LINKS:
        for name in ("sbr_fix.right", "sbr_fix.refused", "sbr_fix.predicted_right", "sbr.valid_fraction"):
            least[f"{name}.{link}"] = _TOSS_UP_SCATTER
        without_fix = SIZE_SCATTER * metrics[f"offset.sigma.{link}"].value
        for group in affected_groups:
            for name in (*_ERRORS, "sigma"):
                least[f"{group}.{name}.{link}"] = without_fix
    return _widened(metrics, least)


def allow_for_other_errors(metrics: dict[str, Metric]) -> dict[str, Metric]:
    """Widen the scatter of the residual laser noise, which follows a few errors that another seed draws anew."""
    laser_noise = metrics.get("laser_noise.x2")
    if laser_noise is None:
        return metrics
    relative = SIZE_SCATTER
    for link in LINKS:
        error = metrics.get(f"best.rms.{link}")
        if error and error.value > 0:
            relative = max(relative, error.scatter / error.value)
    scatter = np.hypot(laser_noise.scatter, relative * laser_noise.value)
    return metrics | {"laser_noise.x2": replace(laser_noise, scatter=float(np.nan_to_num(scatter)))}


def allow_for_the_papers_sigmas(metrics: dict[str, Metric]) -> dict[str, Metric]:
    """Widen each error's scatter to that of the six links' errors, since the paper's sigmas are not calibrated."""
    least: dict[str, float] = {}
    for name in {without_link(key) for key in metrics if split_key(key).name in _ERRORS}:
        on_each_link = [f"{name}.{link}" for link in LINKS]
        keys = [key for key in on_each_link if key in metrics and math.isfinite(metrics[key].value)]
        if keys:
            rms = math.sqrt(np.mean([metrics[key].value ** 2 for key in keys]))
            least |= dict.fromkeys(keys, SIZE_SCATTER * rms)
    return _widened(metrics, least)
