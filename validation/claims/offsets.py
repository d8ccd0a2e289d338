"""Claims on the PRNR offsets, and on the delays that matter to TDI."""

import functools
from collections.abc import Callable

import numpy as np
from scipy import constants, stats

from fusion.support import DAY_S, Floats
from validation.claims.experiments import Study
from validation.claims.rules import (
    BROKEN,
    HALF_DECADE,
    Finding,
    NotRunError,
    Register,
    about,
    by_chance,
    by_link,
    plausible,
)
from validation.results.expectations import show

CLAIMS = Register()

_HALF_SBR_CYCLE_M = 0.0625
#: The paper's worst offset error [m], and after how many days.
_REACHED = (0.2, 10), (_HALF_SBR_CYCLE_M, 179)
#: The solar wind's electrons [1/m³].
_ELECTRON_DENSITY = 1e7


def _year(study: Study, name: str, days: float = 0.0) -> Floats:
    """One of the offsets' curves, from the year that the method in its name has fused."""
    year = study.runs["year" if name.startswith("default") else "year-paper"]
    if year.duration < days * DAY_S or f"offsets/{name}" not in year.curves:
        raise NotRunError(f"it needs TDIR's offsets over {days:g} days, and the run has {year.duration / DAY_S:.3g}")
    return year.curve(f"offsets/{name}")


def _covariance(study: Study, method: str) -> Floats:
    """The covariance of the offsets from one day [m²].

    The default states its own. The paper's sigma is Eq. 38, which is one of the claims, so its measured scatter serves.
    """
    name = "default/covariance" if method == "default" else "paper/measured_covariance"
    return _year(study, name) * study.runs["year"].duration / DAY_S


def _chunk_scatter(study: Study, method: str, multiple: int) -> float:
    """The rms error of the chunks, scaled to one day as in Reinhardt et al. (2024), Eq. 38 [m]."""
    errors = _year(study, f"{method}/{multiple}/chunks/error")
    return float(np.sqrt(np.mean(errors**2) * multiple * _year(study, "unit") / DAY_S))


@CLAIMS.add(
    "TDIR's offset accuracy", "of the order of 10 cm √(day/T)", "The chunks' rms error is within half a decade of it."
)
def _tdir_accuracy(study: Study) -> Finding:
    paper, default = (_chunk_scatter(study, method, 1) for method in ("paper", "default"))
    agree = all(plausible(chance_all_within(study, "paper", *reached)) for reached in _REACHED)
    remark = "The paper's own results for 10 and 179 days agree with our value. " * agree
    remark += f"Our default reaches {show(default, 'm')}."
    return f"{show(paper, 'm')} √(day/T)", about(paper, 0.1), remark


def chance_all_within(study: Study, method: str, limit: float, days: float) -> float:
    """The probability that all six offsets are within ``limit`` [m] after some days."""
    return float(np.mean(_worst_of_six(study, method) < limit * np.sqrt(days)))


def _worst_of_six(study: Study, method: str) -> Floats:
    """Samples of the largest of the six errors after one day [m]."""
    return _sample_worst(_covariance(study, method).tobytes())


@functools.lru_cache(maxsize=4)
def _sample_worst(covariance: bytes) -> Floats:
    matrix = np.frombuffer(covariance).reshape(6, 6)
    return np.abs(np.random.default_rng(0).multivariate_normal(np.zeros(6), matrix, 200_000)).max(axis=1)


def days_to_reach(study: Study, method: str, limit: float = _HALF_SBR_CYCLE_M, probability: float = 0.95) -> float:
    """The days after which all six offsets are within ``limit`` [m] with a given probability."""
    return float((np.quantile(_worst_of_six(study, method), probability) / limit) ** 2)


def _fits_covariance(study: Study, method: str, days: int, chunk: int) -> bool:
    """Whether the errors up to some chunk pass a two-sided χ² test against the fit's covariance."""
    time, errors = (_year(study, f"{method}/1/cumulative/{name}", days) for name in ("time", "error"))
    covariance = _covariance(study, method) * DAY_S / time[chunk]
    tail = stats.chi2.sf(errors[:, chunk] @ np.linalg.pinv(covariance) @ errors[:, chunk], 6)
    return bool(BROKEN / 2 <= tail <= 1 - BROKEN / 2)


def _reached(limit: float, days: int) -> Callable[[Study], Finding]:
    def measure(study: Study) -> Finding:
        time, errors = (_year(study, f"paper/1/cumulative/{name}", days) for name in ("time", "error"))
        chunk, chance = int(np.searchsorted(time, days * DAY_S)), chance_all_within(study, "paper", limit, days)
        worst, fits = np.abs(errors[:, chunk]).max(), _fits_covariance(study, "paper", days, chunk)
        found = f"{show(worst, 'm')} in our run; the chance of the paper's result is {chance:.0%}"
        return (
            found,
            by_chance(worst <= limit, fits and plausible(chance)),
            "Our run's errors do not fit that covariance." * (not fits),
        )

    return measure


_LUCK_RULE = (
    "The measured covariance of the paper's estimator gives that outcome a chance between 5 % and 95 %, "
    "and our own errors pass a two-sided χ² test against it (p ≥ 0.001). "
    "It is reproduced if our own run is within the limit too, and else consistent."
)
CLAIMS.add("All offsets after 10 days", "within 20 cm", _LUCK_RULE)(_reached(*_REACHED[0]))
CLAIMS.add("All offsets after 179 days", "within 6.25 cm", _LUCK_RULE)(_reached(*_REACHED[1]))


@CLAIMS.add(
    "Days until all offsets are within 6.25 cm with 95 % probability",
    "the default estimator needs at most half the time of the paper's",
    "It does, and both estimators' errors over the year pass a two-sided χ² test against their covariances "
    "(p ≥ 0.001), and the default's days scatter as its sigma says (within 15 %).",
    ours=True,
)
def _time_to_fix(study: Study) -> Finding:
    days, agrees = {}, True
    for method in ("paper", "default"):
        agrees &= _fits_covariance(study, method, 179, -1)
        days[method] = days_to_reach(study, method)
    scores = _year(study, "default/1/chunks/error") / _year(study, "default/1/chunks/sigma")
    agrees &= abs(np.sqrt(np.mean(scores**2)) - 1) < 0.15
    found = f"{days['default']:.0f} days, against {days['paper']:.0f} with the paper's estimator"
    return found, bool(agrees and days["default"] <= days["paper"] / 2), ""


@CLAIMS.add(
    "The ranging accuracy that TDI needs",
    "about 10 m",
    "Laser noise equals secondary noise in X2 at an error within half a decade of it.",
)
def _tdi_requirement(study: Study) -> Finding:
    metrics, error = (
        study.runs["offset-cost"].metrics,
        np.sqrt(np.mean(by_link(study, "offset-cost", "best.bias") ** 2)),
    )
    if "x2.best" not in metrics:
        raise NotRunError("the run did not build X2")
    excess, least = (metrics["x2.best"].value / metrics["x2.truth"].value) ** 2 - 1, 1.2**2 - 1
    if excess < least:
        if (bound := float(error / np.sqrt(least))) < 10 * HALF_DECADE:
            raise NotRunError("the offsets leave no laser noise to measure in X2")
        return f"break-even beyond {show(bound, 'm')} rms", False, "The offsets leave no laser noise in X2."
    even = float(error / np.sqrt(excess))
    remark = f"10 m is enough, with a margin: it raises X2's ASD by {np.sqrt(1 + (10 / even) ** 2) - 1:.1%}."
    found = f"break-even at {show(even, 'm')} rms, for the paper's pattern of offsets"
    return found, about(even, 10), remark * (even > 10)


@CLAIMS.add(
    "The solar wind's group delay",
    "12.7 pm",
    "L ν_p² / 2ν², for 10 electrons per cm³, 2.5 Gm and 281 THz, agrees within 1 %. The simulator has no plasma.",
    "computed",
)
def _solar_wind(study: Study) -> Finding:
    """The group delay ``L ν_p² / 2ν²`` of Reinhardt et al. (2024), Eqs. C1 to C9."""
    plasma = _ELECTRON_DENSITY * constants.e**2 / (4 * np.pi**2 * constants.epsilon_0 * constants.m_e)
    delay = 2.5e9 * plasma / (2 * 281e12**2)
    return f"{delay * 1e12:.2f} pm (computed, not simulated)", abs(delay / 12.7e-12 - 1) < 0.01, ""
