"""Claims on the PRN ambiguity, from the short datasets."""

import numpy as np
from scipy import stats

from fusion.numerics import LINKS
from fusion.support import Floats
from validation.claims.experiments import Study
from validation.claims.rules import BROKEN, PLAUSIBLE, Finding, NotRunError, Register, about, by_chance
from validation.results.expectations import show

CLAIMS = Register()

_HALF_CODE_M = 200e3


def _errors(study: Study, method: str) -> Floats:
    if not np.isfinite(study.errors[method]).any():
        raise NotRunError(f"no dataset has a result from {method}")
    return np.sqrt(np.nanmean(study.errors[method] ** 2, axis=1))


def _failures(study: Study, method: str) -> tuple[list[int], int]:
    rates = study.ambiguity.points[0].rates
    if f"{method}.12" not in rates or rates[f"{method}.12"].tries < 1000:
        raise NotRunError("it needs 1000 datasets")
    return [round((1 - rates[f"{method}.{link}"].value) * rates[f"{method}.{link}"].tries) for link in LINKS], rates[
        f"{method}.12"
    ].tries


@CLAIMS.add("GOR's error", "about 50 km", "The rms over links and datasets is within half a decade of it.")
def _gor_error(study: Study) -> Finding:
    rms = float(np.sqrt(np.mean(_errors(study, "gor") ** 2)))
    return show(rms, "m"), about(rms, 50e3), ""


@CLAIMS.add("GOR's error depends on the arm", "yes", "An F test between the best and the worst link gives p < 0.001.")
def _gor_arms(study: Study) -> Finding:
    rms, count = _errors(study, "gor"), study.errors["gor"].shape[1]
    if count < 100:  # too few would fail the test whatever the arms do
        raise NotRunError("it needs 100 datasets")
    differs = stats.f.cdf((rms.min() / rms.max()) ** 2, count, count) < BROKEN if rms.max() else False
    return (
        f"{show(rms.min(), 'm')} to {show(rms.max(), 'm')}",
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
    (failures, tries), rms = _failures(study, "gor"), float(_errors(study, "gor").max())
    rate = 2 * stats.norm.sf(_HALF_CODE_M / max(rms, 1.0))
    agrees = _two_sided(2, 1000, rate) >= PLAUSIBLE and _two_sided(max(failures), tries, rate) >= BROKEN
    found = f"{max(failures)} in {tries}; its rms of {show(rms, 'm')} predicts {1000 * rate:.2g} in 1000"
    return (
        found,
        by_chance(round(1000 * max(failures) / tries) == 2, agrees),
        "The rate depends steeply on the rms, and so on the orbits and the fit of the time correlations.",
    )


@CLAIMS.add(
    "TDIR's gain over GOR on 150 s",
    "almost a factor 10",
    "The ratio of their rms errors is within half a decade of it.",
)
def _tdir_gain(study: Study) -> Finding:
    gor, tdir = (float(np.sqrt(np.mean(_errors(study, method) ** 2))) for method in ("gor", "tdir_paper"))
    gain = gor / tdir if tdir else np.inf
    return f"{gain:.0f} ({show(gor, 'm')} to {show(tdir, 'm')})", about(gain, 10), ""


@CLAIMS.add("TDIR's right integers", "1000 of 1000", "The paper's estimator fails on no link in any dataset.")
def _tdir_success(study: Study) -> Finding:
    failures, tries = _failures(study, "tdir_paper")
    return f"{tries - max(failures)} of {tries} on the worst link", not any(failures), ""


@CLAIMS.add(
    "Our TDIR's error on 150 s",
    "below that of the paper's",
    "Its rms over links and datasets is the smaller of the two.",
    ours=True,
)
def _our_tdir(study: Study) -> Finding:
    ours, papers = (float(np.sqrt(np.mean(_errors(study, method) ** 2))) for method in ("tdir", "tdir_paper"))
    return f"{show(ours, 'm')}, against {show(papers, 'm')}", ours < papers, ""
