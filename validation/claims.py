"""The paper's quantitative claims, each judged by a stated rule.

Where the paper says "about" or "of the order of", half a decade either way counts as agreement. Where a claim rests
on one random realisation, the question is whether our own statistics make that realisation plausible.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import constants, stats

from fusion.numerics import LINKS
from fusion.support import DAY_S, Floats
from validation.expectations import show
from validation.study import Claim, Study

_HALF_DECADE = np.sqrt(10)
_HALF_SBR_CYCLE_M = 0.0625
_PLAUSIBLE = 0.05
_FLOOR_MARGIN = 1.25

#: What was measured, whether it agrees, and a remark for the case that it does not.
Finding = tuple[str, bool, str]


class _NotRunError(Exception):
    """The experiment at hand cannot test the claim."""


@dataclass(frozen=True)
class _Test:
    claim: str
    paper: str
    rule: str
    measure: Callable[[Study], Finding]


_TESTS: list[_Test] = []


def _claim(claim: str, paper: str, rule: str) -> Callable[[Callable[[Study], Finding]], None]:
    return lambda measure: _TESTS.append(_Test(claim, paper, rule, measure))


def _metric(study: Study, run: str, name: str) -> Floats:
    metrics = study.runs[run].metrics
    if any(f"{name}.{link}" not in metrics for link in LINKS):
        raise _NotRunError(f"the run '{run}' did not measure {name}")
    return np.array([metrics[f"{name}.{link}"].value for link in LINKS])


def _year(study: Study, name: str, days: float = 0.0) -> Floats:
    year = study.runs["year"]
    if year.duration < days * DAY_S or f"offsets/{name}" not in year.curves:
        raise _NotRunError(f"it needs TDIR's offsets over {days:g} days, and the run has {year.duration / DAY_S:.3g}")
    return year.curve(f"offsets/{name}")


def _about(value: float, low: float, high: float | None = None) -> bool:
    return bool(low / _HALF_DECADE <= value <= (high or low) * _HALF_DECADE)


@_claim("The PRNR drifts", "10 to 100 m/s", "The slowest and the fastest link lie within half a decade of that range.")
def _drifts(study: Study) -> Finding:
    day = study.runs["day"]
    slopes = np.abs(np.nanmedian(np.diff(day.curve("prnr/unambiguous")) / np.diff(day.curve("time")), axis=1))
    agrees = _about(slopes.min(), 10, 100) and _about(slopes.max(), 10, 100)
    return f"{slopes.min():.0f} to {slopes.max():.0f} m/s", agrees, "The orbital rate can cancel the clocks' on a link."


def _floor(estimator: str, why: str) -> Callable[[Study], Finding]:
    def measure(study: Study) -> Finding:
        ratios = [
            float(np.sqrt(np.mean(_metric(study, "day", f"{estimator}.asd_{band}") ** 2)))
            for band in ("low", "mid", "high")
        ]
        agrees = all(1 / _FLOOR_MARGIN <= ratio <= _FLOOR_MARGIN for ratio in ratios)
        return "{:.2f}, {:.2f}, {:.2f} × the model".format(*ratios), agrees, why

    return measure


_BANDS_RULE = (
    f"The ASD is within a factor {_FLOOR_MARGIN} of the model in each decade from 1 mHz to 1 Hz, rms over the links."
)
_LEAK = "The filter is causal, so it lets ranging noise through with a gain near 1/k, most of all early in the run."
_claim("The PRNR's noise floor", "white ranging noise", _BANDS_RULE)(_floor("prnr", ""))
_claim("The first Kalman pass's floor", "right-handed modulation noise", _BANDS_RULE)(_floor("kalman_first", _LEAK))
_claim("The second Kalman pass's floor", "left-handed modulation noise", _BANDS_RULE)(
    _floor("kalman_second", _LEAK + " Our smoother does reach the floor.")
)
_claim(
    "SBR's floor", "left-handed modulation noise", _BANDS_RULE + " Two MOSAs contribute, so the model is √2 × one's."
)(_floor("sbr", ""))


@_claim(
    "Accuracy after noise reduction", "sub-cm", "The second pass is under 1 cm rms on every link, after the first hour."
)
def _sub_centimetre(study: Study) -> Finding:
    worst = float(_metric(study, "day", "kalman_second.settled_rms").max())
    return f"{show(worst, 'm')} on the worst link", worst < 1e-2, ""


@_claim("Accuracy of SBR", "sub-mm", "SBR is under 1 mm rms on every link.")
def _sub_millimetre(study: Study) -> Finding:
    worst = float(_metric(study, "day", "sbr.rms").max())
    return f"{show(worst, 'm')} on the worst link", worst < 1e-3, ""


def _errors(study: Study, method: str) -> Floats:
    if not np.isfinite(study.errors[method]).any():
        raise _NotRunError(f"no dataset has a result from {method}")
    return np.sqrt(np.nanmean(study.errors[method] ** 2, axis=1))


def _failures(study: Study, method: str) -> tuple[list[int], int]:
    rates = study.ambiguity.points[0].rates
    if f"{method}.12" not in rates or rates[f"{method}.12"].tries < 1000:
        raise _NotRunError("it needs 1000 datasets")
    return [round((1 - rates[f"{method}.{link}"].value) * rates[f"{method}.{link}"].tries) for link in LINKS], rates[
        f"{method}.12"
    ].tries


@_claim("GOR's error", "about 50 km", "The rms over links and datasets is within half a decade of it.")
def _gor_error(study: Study) -> Finding:
    rms = float(np.sqrt(np.mean(_errors(study, "gor") ** 2)))
    return show(rms, "m"), _about(rms, 50e3), ""


@_claim("GOR's error depends on the arm", "yes", "An F test between the best and the worst link gives p < 0.001.")
def _gor_arms(study: Study) -> Finding:
    rms, count = _errors(study, "gor"), study.errors["gor"].shape[1]
    differs = stats.f.sf((rms.max() / rms.min()) ** 2, count, count) < 1e-3
    return (
        f"{show(rms.min(), 'm')} to {show(rms.max(), 'm')}",
        bool(differs),
        "The arms lie alike to the cross-track direction.",
    )


@_claim(
    "GOR's wrong integers on the worst arm", "2 in 1000", "Fisher's exact test against our worst link gives p ≥ 0.05."
)
def _gor_failures(study: Study) -> Finding:
    failures, tries = _failures(study, "gor")
    plausible = stats.fisher_exact([[2, 998], [max(failures), tries - max(failures)]]).pvalue >= _PLAUSIBLE
    return f"{max(failures)} in {tries}", bool(plausible), "It depends steeply on how the time correlations are fitted."


@_claim(
    "TDIR's gain over GOR on 150 s",
    "almost a factor 10",
    "The ratio of their rms errors is within half a decade of it.",
)
def _tdir_gain(study: Study) -> Finding:
    gor, tdir = (float(np.sqrt(np.mean(_errors(study, method) ** 2))) for method in ("gor", "tdir_paper"))
    remark = (
        "We hold the constant delay against the range in the middle of the data that X1 uses. Against the range at the "
        "first sample, the drift would add several km, with opposite signs on opposite links, as the paper describes."
    )
    return f"{gor / tdir:.0f} ({show(gor, 'm')} to {show(tdir, 'm')})", _about(gor / tdir, 10), remark


@_claim("TDIR's right integers", "1000 of 1000", "The paper's estimator fails on no link in any dataset.")
def _tdir_success(study: Study) -> Finding:
    failures, tries = _failures(study, "tdir_paper")
    return f"{tries - max(failures)} of {tries} on the worst link", not any(failures), ""


def _chunk_scatter(study: Study, method: str, multiple: int) -> float:
    """The rms error of the chunks, scaled to one day [m]."""
    errors = _year(study, f"{method}/{multiple}/chunks/error")
    return float(np.sqrt(np.mean(errors**2) * multiple * _year(study, "unit") / DAY_S))


@_claim(
    "TDIR's offset accuracy", "of the order of 10 cm √(day/T)", "The chunks' rms error is within half a decade of it."
)
def _tdir_accuracy(study: Study) -> Finding:
    paper, default = (_chunk_scatter(study, method, 1) for method in ("paper", "default"))
    remark = (
        f"The paper's own results for 10 and 179 days agree with our value. Our default reaches {show(default, 'm')}."
    )
    return f"{show(paper, 'm')} √(day/T)", _about(paper, 0.1), remark


def chance_all_within(study: Study, method: str, limit: float, days: float) -> float:
    """The probability that all six offsets are within ``limit`` [m] after some days, from the fit's covariance."""
    return float(np.mean(_worst_of_six(study, method) < limit * np.sqrt(days)))


def _worst_of_six(study: Study, method: str) -> Floats:
    """Samples of the largest of the six errors after one day [m]."""
    covariance = _year(study, f"{method}/covariance") * study.runs["year"].duration / DAY_S
    return np.abs(np.random.default_rng(0).multivariate_normal(np.zeros(6), covariance, 200_000)).max(axis=1)


def days_to_reach(study: Study, method: str, limit: float = _HALF_SBR_CYCLE_M, probability: float = 0.95) -> float:
    """The days after which all six offsets are within ``limit`` [m] with a given probability."""
    return float((np.quantile(_worst_of_six(study, method), probability) / limit) ** 2)


def _reached(limit: float, days: int) -> Callable[[Study], Finding]:
    def measure(study: Study) -> Finding:
        time, errors = (_year(study, f"paper/1/cumulative/{name}", days) for name in ("time", "error"))
        worst, chance = (
            np.abs(errors[:, np.searchsorted(time, days * DAY_S)]).max(),
            chance_all_within(study, "paper", limit, days),
        )
        return (
            f"{show(worst, 'm')} in our run; the chance of the paper's result is {chance:.0%}",
            chance >= _PLAUSIBLE,
            "",
        )

    return measure


_LUCK_RULE = "Our covariance of the paper's estimator gives that outcome a chance of 5 % or more."
_claim("All offsets after 10 days", "within 20 cm", _LUCK_RULE)(_reached(0.2, 10))
_claim("All offsets after 179 days", "within 6.25 cm", _LUCK_RULE)(_reached(_HALF_SBR_CYCLE_M, 179))


@_claim(
    "Days until all offsets are within 6.25 cm with 95 % probability",
    "no claim; ours is that the default estimator needs at most half",
    "It does, and both estimators' errors over the year pass a χ² test against their covariances "
    "(p ≥ 0.001), as do the days' scatters (within 15 %).",
)
def _time_to_fix(study: Study) -> Finding:
    days, agrees = {}, True
    for method in ("paper", "default"):
        final, covariance = (
            _year(study, f"{method}/1/cumulative/error", 179)[:, -1],
            _year(study, f"{method}/covariance"),
        )
        scatter = np.sqrt(
            np.mean((_year(study, f"{method}/1/chunks/error") / _year(study, f"{method}/1/chunks/sigma")) ** 2)
        )
        agrees &= stats.chi2.sf(final @ np.linalg.solve(covariance, final), 6) >= 1e-3 and abs(scatter - 1) < 0.15
        days[method] = days_to_reach(study, method)
    found = f"{days['default']:.0f} days, against {days['paper']:.0f} with the paper's estimator"
    return found, bool(agrees and days["default"] <= days["paper"] / 2), ""


@_claim(
    "The ranging accuracy that TDI needs",
    "about 10 m",
    "Laser noise equals secondary noise in X2 at an error within half a decade of it.",
)
def _tdi_requirement(study: Study) -> Finding:
    metrics, error = (
        study.runs["offset-cost"].metrics,
        np.sqrt(np.mean(_metric(study, "offset-cost", "smoother.bias") ** 2)),
    )
    if "x2.smoother" not in metrics or metrics["x2.smoother"].value < 1.2 * metrics["x2.truth"].value:
        raise _NotRunError("the offsets leave no laser noise to measure in X2")
    excess = (metrics["x2.smoother"].value / metrics["x2.truth"].value) ** 2 - 1
    even = float(error / np.sqrt(excess))
    remark = f"10 m is enough, with a margin: it raises X2's ASD by {np.sqrt(1 + (10 / even) ** 2) - 1:.1%}."
    return f"break-even at {show(even, 'm')} rms, for the paper's pattern of offsets", _about(even, 10), remark


@_claim(
    "The solar wind's group delay",
    "12.7 pm",
    "L ν_p² / 2ν², for 10 electrons per cm³, 2.5 Gm and 281 THz, agrees within 1 %.",
)
def _solar_wind(study: Study) -> Finding:
    plasma = 1e7 * constants.e**2 / (4 * np.pi**2 * constants.epsilon_0 * constants.m_e)
    delay = 2.5e9 * plasma / (2 * 281e12**2)
    return f"{delay * 1e12:.2f} pm (computed, not simulated)", abs(delay / 12.7e-12 - 1) < 0.01, ""


def judge_claims(study: Study) -> list[Claim]:
    """Every claim, with its verdict."""
    claims = []
    for test in _TESTS:
        try:
            measured, agrees, remark = test.measure(study)
        except _NotRunError as reason:
            claims.append(Claim(test.claim, test.paper, "–", "not run", test.rule, f"Not tested: {reason}."))
        else:
            claims.append(
                Claim(
                    test.claim,
                    test.paper,
                    measured,
                    "reproduced" if agrees else "differs",
                    test.rule,
                    "" if agrees else remark,
                )
            )
    return claims
