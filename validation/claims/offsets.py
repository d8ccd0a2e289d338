"""Claims on the PRNR offsets, and on the delays that matter to TDI."""

import functools

import numpy as np
from scipy import constants, stats

from fusion.support import DAY_S, Floats
from validation.claims.experiments import Study
from validation.claims.rules import (
    BROKEN,
    HALF_DECADE,
    Finding,
    Measure,
    NotRunError,
    Register,
    about,
    by_chance,
    by_link,
    plausible,
    rms,
)
from validation.results.expectations import show

CLAIMS = Register()

# TDIR's offsets
#: Half a cycle of the 2.4 GHz modulation. A larger offset gives a wrong SBR integer [m].
_HALF_SBR_CYCLE_M = 0.0625
#: By the number of days, the paper's worst offset error after them [m].
_REACHED_M = {10: 0.2, 179: _HALF_SBR_CYCLE_M}
#: The number of draws behind the distribution of the worst of six errors.
_DRAWS = 200_000
#: The default's errors may have an rms that differs from their sigma by this share.
_SIGMA_MARGIN = 0.15

# Laser noise in X2
#: The laser noise is measurable if it raises X2's ASD by this factor.
_MEASURABLE_RISE = 1.2

# The paper's figures for the solar wind
#: The electrons [1/m³].
_ELECTRON_DENSITY = 1e7
_ARM_M = 2.5e9
_LASER_HZ = 281e12
_PAPERS_DELAY_M = 12.7e-12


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
    chunk_days = multiple * _year(study, "unit") / DAY_S
    return rms(errors) * float(np.sqrt(chunk_days))


@CLAIMS.add(
    "TDIR's offset accuracy", "of the order of 10 cm √(day/T)", "The chunks' rms error is within half a decade of it."
)
def _tdir_accuracy(study: Study) -> Finding:
    paper = _chunk_scatter(study, "paper", multiple=1)
    default = _chunk_scatter(study, "default", multiple=1)
    remark = f"Our default reaches {show(default, 'm')}."
    if all(plausible(chance_all_within(study, "paper", limit, days)) for days, limit in _REACHED_M.items()):
        remark = f"The paper's own results for 10 and 179 days agree with our value. {remark}"
    return Finding(f"{show(paper, 'm')} √(day/T)", about(paper, 0.1), remark)


def chance_all_within(study: Study, method: str, limit: float, days: float) -> float:
    """The probability that all six offsets are within ``limit`` [m] after some days."""
    return float(np.mean(_worst_of_six(study, method) < limit * np.sqrt(days)))


def _worst_of_six(study: Study, method: str) -> Floats:
    """Samples of the largest of the six errors after one day [m]."""
    return _sample_worst(_covariance(study, method).tobytes())


@functools.lru_cache(maxsize=4)
def _sample_worst(covariance: bytes) -> Floats:
    """Draw the largest of six Gaussian errors many times. The covariance comes as bytes, which a cache can hash."""
    matrix = np.frombuffer(covariance).reshape(6, 6)
    errors = np.random.default_rng(0).multivariate_normal(np.zeros(6), matrix, _DRAWS)
    return np.abs(errors).max(axis=1)


def days_to_reach(study: Study, method: str, limit: float = _HALF_SBR_CYCLE_M, probability: float = 0.95) -> float:
    """The days after which all six offsets are within ``limit`` [m] with a given probability."""
    return float((np.quantile(_worst_of_six(study, method), probability) / limit) ** 2)


def _cumulative_errors(study: Study, method: str, days: int) -> tuple[Floats, Floats]:
    """The end of each chunk [s], and the offsets' errors from all data up to it [m]. The run must last some days."""
    time = _year(study, f"{method}/1/cumulative/time", days)
    errors = _year(study, f"{method}/1/cumulative/error", days)
    return time, errors


def _fits_covariance(study: Study, method: str, days: int, chunk: int) -> bool:
    """Whether the errors up to some chunk pass a two-sided χ² test against the fit's covariance."""
    time, errors = _cumulative_errors(study, method, days)
    covariance = _covariance(study, method) * DAY_S / time[chunk]
    chi_squared = errors[:, chunk] @ np.linalg.pinv(covariance) @ errors[:, chunk]
    tail = stats.chi2.sf(chi_squared, 6)
    return bool(BROKEN / 2 <= tail <= 1 - BROKEN / 2)


def _reached(days: int) -> Measure:
    """The measure of the paper's claim that all offsets are within its limit after these days."""
    limit = _REACHED_M[days]

    def measure(study: Study) -> Finding:
        time, errors = _cumulative_errors(study, "paper", days)
        chunk = int(np.searchsorted(time, days * DAY_S))
        chance = chance_all_within(study, "paper", limit, days)
        worst = np.abs(errors[:, chunk]).max()
        fits = _fits_covariance(study, "paper", days, chunk)
        return Finding(
            f"{show(worst, 'm')} in our run; the chance of the paper's result is {chance:.0%}",
            by_chance(worst <= limit, fits and plausible(chance)),
            "" if fits else "Our run's errors do not fit that covariance.",
        )

    return measure


_LUCK_RULE = (
    "The measured covariance of the paper's estimator gives that outcome a chance between 5 % and 95 %, "
    "and our own errors pass a two-sided χ² test against it (p ≥ 0.001). "
    "It is reproduced if our own run is within the limit too, and else consistent."
)
CLAIMS.add("All offsets after 10 days", "within 20 cm", _LUCK_RULE)(_reached(10))
CLAIMS.add("All offsets after 179 days", "within 6.25 cm", _LUCK_RULE)(_reached(179))


@CLAIMS.add(
    "Days until all offsets are within 6.25 cm with 95 % probability",
    "the default estimator needs at most half the time of the paper's",
    "It does, and both estimators' errors over the year pass a two-sided χ² test against their covariances "
    "(p ≥ 0.001), and the default's days scatter as its sigma says (within 15 %).",
    ours=True,
)
def _time_to_fix(study: Study) -> Finding:
    days = {}
    fits = {}
    for method in ("paper", "default"):
        fits[method] = _fits_covariance(study, method, days=179, chunk=-1)
        days[method] = days_to_reach(study, method)
    in_sigmas = _year(study, "default/1/chunks/error") / _year(study, "default/1/chunks/sigma")
    is_calibrated = all(fits.values()) and abs(rms(in_sigmas) - 1) < _SIGMA_MARGIN
    return Finding(
        f"{days['default']:.0f} days, against {days['paper']:.0f} with the paper's estimator",
        is_calibrated and days["default"] <= days["paper"] / 2,
    )


@CLAIMS.add(
    "The ranging accuracy that TDI needs",
    "about 10 m",
    "Laser noise equals secondary noise in X2 at an error within half a decade of it.",
)
def _tdi_requirement(study: Study) -> Finding:
    """Find the error at which laser noise equals the secondary noise. Its power grows with the error's square."""
    metrics = study.runs["offset-cost"].metrics
    error = rms(by_link(study, "offset-cost", "best.bias"))
    if "x2.best" not in metrics:
        raise NotRunError("the run did not build X2")
    excess_power = (metrics["x2.best"].value / metrics["x2.truth"].value) ** 2 - 1
    measurable_power = _MEASURABLE_RISE**2 - 1
    if excess_power < measurable_power:
        bound = float(error / np.sqrt(measurable_power))
        if bound < 10 * HALF_DECADE:
            raise NotRunError("the offsets leave no laser noise to measure in X2")
        return Finding(f"break-even beyond {show(bound, 'm')} rms", False, "The offsets leave no laser noise in X2.")

    break_even = float(error / np.sqrt(excess_power))
    remark = ""
    if break_even > 10:
        rise = np.sqrt(1 + (10 / break_even) ** 2) - 1
        remark = f"10 m is enough, with a margin: it raises X2's ASD by {rise:.1%}."
    measured = f"break-even at {show(break_even, 'm')} rms, for the paper's pattern of offsets"
    return Finding(measured, about(break_even, 10), remark)


@CLAIMS.add(
    "The solar wind's group delay",
    "12.7 pm",
    "L ν_p² / 2ν², for 10 electrons per cm³, 2.5 Gm and 281 THz, agrees within 1 %. The simulator has no plasma.",
    "computed",
)
def _solar_wind(study: Study) -> Finding:
    """The group delay ``L ν_p² / 2ν²`` of Reinhardt et al. (2024), Eqs. C1 to C9."""
    plasma_hz_squared = _ELECTRON_DENSITY * constants.e**2 / (4 * np.pi**2 * constants.epsilon_0 * constants.m_e)
    delay = _ARM_M * plasma_hz_squared / (2 * _LASER_HZ**2)
    return Finding(f"{delay * 1e12:.2f} pm (computed, not simulated)", abs(delay / _PAPERS_DELAY_M - 1) < 0.01)
