"""How far another seed would move a metric."""

import math
from dataclasses import replace

import numpy as np

from fusion.numerics import LINKS
from fusion.support import Floats, Mask
from scenarios import Scenario
from validation.metrics.metric import Metric
from validation.metrics.records import Periodograms, Residuals, Tally

#: The standard deviation of the size of a unit Gaussian.
SIZE_SCATTER = float(np.sqrt(1 - 2 / np.pi))
#: Up to this sigma an SBR fix is all but certain.
_FIXABLE_SIGMA_M = 0.012


def correlated_links(scenario: Scenario, prnr: Periodograms) -> Mask:
    """The links whose ranging noise is not white: by the scenario, or by excess power in the lowest bins."""
    told = {link for error in scenario.unmodelled.prnr for link in error.links}
    excess = prnr.power[:, 2:18].mean(axis=1) / prnr.power[:, 2:].mean(axis=1)
    seen = excess > 1 + 4 / np.sqrt(8 * prnr.segments)  # four sigma: the taper leaves 8 of 16 bins independent
    return seen | np.isin(LINKS, list(told)) | bool(scenario.unmodelled.random_prnr)


def residuals_before_sbr(tally: Tally) -> Residuals:
    """The residuals of the estimate that the SBR integers rest on: the smoother, or the paper's second pass."""
    return tally.residuals.get("smoother") or tally.residuals["kalman_second"]


def count_scatter(expected: Floats, tries: Floats) -> Floats:
    """The binomial scatter, raised so that a single miss is no regression unless it is truly rare."""
    variance = np.nan_to_num(expected * (1 - expected / tries))
    return np.where(variance > 1e-4, np.maximum(np.sqrt(np.abs(variance)), 0.2), 0.0)


def sbr_count_scatter(scenario: Scenario, tally: Tally) -> Floats:
    """The scatter of the count of right fixes. With correlated noise, another seed may triple the sigma behind them."""
    fixes, smoother = tally.sbr_fixes, residuals_before_sbr(tally)
    scatter = count_scatter(fixes.predicted_right, fixes.right + fixes.wrong + fixes.untrusted)
    coarse = 3 * np.sqrt(smoother.variance / smoother.valid) > _FIXABLE_SIGMA_M
    return np.maximum(scatter, 0.5 * (coarse & correlated_links(scenario, tally.residuals["prnr"].spectrum)))


def allow_for_a_lucky_fix(metrics: dict[str, Metric], duration: float) -> None:
    """Widen the scatters of a self-calibration that lasts about as long as its fix takes.

    The seed then decides whether a link gets SBR, or keeps a level that is only as good as TDIR's offset.
    """
    mean, late = (metrics.get(f"fix_time.{name}") for name in ("predicted", "predicted_95"))
    if not (mean and late and mean.value / 4 < duration / 3600 < 1.5 * late.value):
        return
    for link in LINKS:
        unfixed = SIZE_SCATTER * metrics[f"offset.sigma.{link}"].value
        least = {f"sbr_fix.{name}": 0.5 for name in ("right", "refused", "predicted_right")}
        least |= {"sbr.valid_fraction": 0.5}
        for group in {key.split(".")[0] for key in metrics if ".valid_fraction." in key} - {"sbr"} | {"joint_offset"}:
            least |= {f"{group}.{name}": unfixed for name in ("bias", "rms", "settled_rms", "error", "sigma")}
        for name, scatter in least.items():
            if metric := metrics.get(f"{name}.{link}"):
                metrics[f"{name}.{link}"] = replace(metric, scatter=max(metric.scatter, scatter))


def allow_for_other_errors(metrics: dict[str, Metric]) -> None:
    """Widen the scatter of the residual laser noise, which follows a few errors that another seed draws anew."""
    if left := metrics.get("laser_noise.x2"):
        errors = [metrics.get(f"best.rms.{link}") for link in LINKS]
        relative = max([SIZE_SCATTER, *(each.scatter / each.value for each in errors if each and each.value > 0)])
        metrics["laser_noise.x2"] = replace(
            left, scatter=float(np.nan_to_num(np.hypot(left.scatter, relative * left.value)))
        )


def allow_for_the_papers_sigmas(metrics: dict[str, Metric]) -> None:
    """Widen each error's scatter to that of the six links' errors, since the paper's sigmas are not calibrated."""
    names = {key.rpartition(".")[0] for key in metrics if key.split(".")[1] in ("bias", "rms", "settled_rms", "error")}
    for name in names:
        keys = [key for link in LINKS if (key := f"{name}.{link}") in metrics and math.isfinite(metrics[key].value)]
        for key in keys:
            size = math.sqrt(np.mean([metrics[each].value ** 2 for each in keys]))
            metrics[key] = replace(metrics[key], scatter=max(metrics[key].scatter, SIZE_SCATTER * size))
