"""Claims on the PRN ambiguity, from the short datasets."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from fusion.numerics import LINKS
from fusion.support import Floats
from validation.claims.experiments import Study
from validation.claims.rules import BROKEN, PLAUSIBLE, Finding, NotRunError, Register, about, by_chance, rms
from validation.results.expectations import show

CLAIMS = Register()

#: Half the paper's code length. A larger error gives a wrong integer [m].
_HALF_CODE_M = 200e3
#: The paper's number of datasets, and how many of them GOR gets wrong on the worst arm.
_PAPERS_DATASETS = 1000
_PAPERS_GOR_FAILURES = 2
#: With fewer datasets, the test between the arms would fail whatever the arms do.
_LEAST_DATASETS_FOR_ARMS = 100


class _Failures(NamedTuple):
    """A method's wrong integers on its worst link, and the number of datasets."""

    wrong: int
    tries: int


def _errors(study: Study, method: str) -> Floats:
    """By link, the rms of a method's range errors over the datasets [m]."""
    if not np.isfinite(study.errors[method]).any():
        raise NotRunError(f"no dataset has a result from {method}")
    return np.sqrt(np.nanmean(study.errors[method] ** 2, axis=1))


def _failures(study: Study, method: str) -> _Failures:
    """Count a method's wrong integers. It takes as many datasets as the paper has."""
    rates = study.ambiguity.points[0].rates
    first = rates.get(f"{method}.12")
    if first is None or first.tries < _PAPERS_DATASETS:
        raise NotRunError(f"it needs {_PAPERS_DATASETS} datasets")
    on_each_link = [rates[f"{method}.{link}"] for link in LINKS]
    return _Failures(max(round((1 - rate.value) * rate.tries) for rate in on_each_link), first.tries)


@CLAIMS.add("GOR's error", "about 50 km", "The rms over links and datasets is within half a decade of it.")
def _gor_error(study: Study) -> Finding:
    error = rms(_errors(study, "gor"))
    return Finding(show(error, "m"), about(error, 50e3))


@CLAIMS.add("GOR's error depends on the arm", "yes", "An F test between the best and the worst link gives p < 0.001.")
def _gor_arms(study: Study) -> Finding:
    errors = _errors(study, "gor")
    best = errors.min()
    worst = errors.max()
    count = study.errors["gor"].shape[1]
    if count < _LEAST_DATASETS_FOR_ARMS:
        raise NotRunError(f"it needs {_LEAST_DATASETS_FOR_ARMS} datasets")
    differs = worst > 0 and stats.f.cdf((best / worst) ** 2, count, count) < BROKEN
    return Finding(
        f"{show(best, 'm')} to {show(worst, 'm')}",
        bool(differs),
        "The arms lie alike to the cross-track direction.",
    )


def _two_sided(count: int, tries: int, chance: float) -> float:
    """Twice the smaller tail of a binomial count."""
    return float(2 * min(stats.binom.cdf(count, tries, chance), stats.binom.sf(count - 1, tries, chance)))


@CLAIMS.add(
    "GOR's wrong integers on the worst arm",
    "2 in 1000",
    "Gaussian errors with the rms of our worst link exceed 200 km at a rate that passes two-sided binomial tests: "
    "against the paper's count (p ≥ 0.05), and against ours (p ≥ 0.001). "
    "It is only consistent unless our count is the same.",
)
def _gor_failures(study: Study) -> Finding:
    failures, tries = _failures(study, "gor")
    error = float(_errors(study, "gor").max())
    rate = 2 * stats.norm.sf(_HALF_CODE_M / max(error, 1.0))
    explains_the_papers = _two_sided(_PAPERS_GOR_FAILURES, _PAPERS_DATASETS, rate) >= PLAUSIBLE
    explains_ours = _two_sided(failures, tries, rate) >= BROKEN
    same_count = round(_PAPERS_DATASETS * failures / tries) == _PAPERS_GOR_FAILURES
    return Finding(
        f"{failures} in {tries}; its rms of {show(error, 'm')} predicts {1000 * rate:.2g} in 1000",
        by_chance(same_count, explains_the_papers and explains_ours),
        "The rate depends steeply on the rms, and so on the orbits and the fit of the time correlations.",
    )


@CLAIMS.add(
    "TDIR's gain over GOR on 150 s",
    "almost a factor 10",
    "The ratio of their rms errors is within half a decade of it.",
)
def _tdir_gain(study: Study) -> Finding:
    gor = rms(_errors(study, "gor"))
    tdir = rms(_errors(study, "tdir_paper"))
    gain = gor / tdir if tdir else np.inf
    return Finding(f"{gain:.0f} ({show(gor, 'm')} to {show(tdir, 'm')})", about(gain, 10))


@CLAIMS.add("TDIR's right integers", "1000 of 1000", "The paper's estimator fails on no link in any dataset.")
def _tdir_success(study: Study) -> Finding:
    failures, tries = _failures(study, "tdir_paper")
    return Finding(f"{tries - failures} of {tries} on the worst link", failures == 0)


@CLAIMS.add(
    "Our TDIR's error on 150 s",
    "below that of the paper's",
    "Its rms over links and datasets is the smaller of the two.",
    ours=True,
)
def _our_tdir(study: Study) -> Finding:
    ours = rms(_errors(study, "tdir"))
    papers = rms(_errors(study, "tdir_paper"))
    return Finding(f"{show(ours, 'm')}, against {show(papers, 'm')}", ours < papers)
