"""Each claim's rule, on made-up results that agree with the paper, and on the same with one thing broken."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from fusion import LINKS
from tests.support import fast
from validation import Metric, RunResults, SweepResults
from validation.claims import judge_claims
from validation.claims.experiments import Study, claims_headline, claims_tables
from validation.claims.kalman_floors import Floor, measure_floors
from validation.results.points import Point, Statistics

DAY = 86400.0
SOUND = {
    "slope": 50.0,
    "prnr": 1.0,
    "sbr": 1.0,
    "smoother": 1.0,
    "kalman_first": 1.0,
    "kalman_second": 1.0,
    "our_sbr_rms": 1e-4,
    "our_tdir": 100.0,
    "settled_rms": 3e-3,
    "sbr_rms": 1e-4,
    "gor": (64e3, 40e3, 25e3),
    "gor_failures": 2,
    "tdir": 5e3,
    "tdir_failures": 0,
    "error": 0.31,  # m √(day/T), of the paper's estimator
    "sigma": 0.33,
    "default": 0.5,  # its share of those
    "x2": 10.0,
}


def run(duration=DAY, curves=(), **metrics):
    found = {
        f"{name.replace('__', '.')}.{link}": Metric(value, "")
        for name, value in metrics.items()
        for link in LINKS
        if value is not None
    }
    curves = {name: (np.asarray(values), "") for name, values in dict(curves).items()}
    plain = {"name": "", "description": "", "engine": "fast", "verdicts": [], "warnings": [], "notes": []}
    return RunResults(duration=duration, metrics=found, curves=curves, **plain)


def study(**changes):
    given = SOUND | changes
    days = np.arange(1, 366)
    day = run(
        curves={"time": np.arange(9.0), "prnr/unambiguous": given["slope"] * np.tile(np.arange(9.0), (6, 1))},
        kalman_second__settled_rms=given["settled_rms"],
        sbr__rms=given["sbr_rms"],
        sbr__valid_fraction=float(given["sbr_rms"] is not None),
        **{f"{name}__asd_{band}": given[name] for name in ("prnr", "sbr") for band in ("low", "mid", "high")},
    )
    ours = run(
        sbr__rms=given["our_sbr_rms"], **{f"smoother__asd_{band}": given["smoother"] for band in ("low", "mid", "high")}
    )
    curves = {"offsets/unit": DAY}
    unit = np.random.default_rng(0).normal(size=(6, 365))
    for method, share in (("paper", 1.0), ("default", given["default"])):
        errors = share * given["error"] * unit
        sigma = share * given["sigma"]
        curves |= {
            f"offsets/{method}/{'measured_' if method == 'paper' else ''}covariance": sigma**2 / 365 * np.eye(6),
            f"offsets/{method}/1/chunks/error": errors,
            f"offsets/{method}/1/chunks/sigma": np.full(errors.shape, sigma),
            f"offsets/{method}/1/cumulative/time": days * DAY,
            f"offsets/{method}/1/cumulative/error": np.cumsum(errors, axis=1) / days,
        }
    year = run(365 * DAY, curves)
    cost = run(best__bias=100.0)
    cost.metrics.update({"x2.truth": Metric(1.0, ""), "x2.best": Metric(given["x2"], "")})
    point = Point({}, trials=1000)
    for method, name in (("gor", "gor"), ("tdir_paper", "tdir")):
        for link in LINKS:
            point.metrics[f"{method}.success.{link}"] = Statistics("", 1000, 1 - given[f"{name}_failures"] / 1000)
            point.metrics[f"{method}.predicted_success.{link}"] = Statistics("", 1000, 1.0)
    normal = stats.norm.ppf((np.arange(1000) + 0.5) / 1000)
    return Study(
        {"day-paper": day, "day": ours, "year-paper": year, "year": year, "offset-cost": cost},
        SweepResults(name="", description="", engine="fast", points=[point], failures=[]),
        {
            "gor": np.outer(np.tile(given["gor"], 2), normal),
            "tdir_paper": np.outer([given["tdir"]] * 6, normal),
            "tdir": np.outer([given["our_tdir"]] * 6, normal),
        },
        {key: Floor((given[key],) * 3, (1.0,) * 3, 1e3, 4e4) for key in ("kalman_first", "kalman_second")},
    )


def verdicts(**changes):
    return {claim.claim: claim.verdict for claim in judge_claims(study(**changes))}


def either(name, low, high):
    return [{name: low}, {name: high}]


def offsets(size):
    return {"error": size, "sigma": size}


TOO_CERTAIN_OR_NOT = [offsets(0.03), offsets(3.0), {"sigma": 0.03}, {"error": 3.0}, {"error": 0.003}]
BREAKS = {
    "The PRNR drifts": either("slope", 1.0, 1e3),
    "The PRNR's noise floor": either("prnr", 0.7, 1.4),
    "The first Kalman pass's floor": either("kalman_first", 0.7, 1.4),
    "The second Kalman pass's floor": either("kalman_second", 0.7, 1.4),
    "SBR's floor": either("sbr", 0.7, 1.4),
    "Accuracy after noise reduction": [{"settled_rms": 0.02}],
    "Accuracy of SBR": [{"sbr_rms": 2e-3}, {"sbr_rms": None}],
    "Our smoother's floor": either("smoother", 0.7, 1.4),
    "Accuracy of our SBR": [{"our_sbr_rms": 2e-3}],
    "Our TDIR's error on 150 s": [{"our_tdir": 6e3}],
    "GOR's error": either("gor", (6e3, 4e3, 2e3), (6e5, 4e5, 2e5)),
    "GOR's error depends on the arm": either("gor", (0.0,) * 3, (5e4,) * 3),
    "GOR's wrong integers on the worst arm": [
        {"gor": (0.0,) * 3, "gor_failures": 0},
        {"gor": (40e3,) * 3, "gor_failures": 0},
        {"gor": (90e3,) * 3, "gor_failures": 26},
        {"gor_failures": 20},
    ],
    "TDIR's gain over GOR on 150 s": [*either("tdir", 500.0, 4e4), {"tdir": 0.0}],
    "TDIR's right integers": [{"tdir_failures": 1}],
    "TDIR's offset accuracy": [offsets(0.02), offsets(0.5)],
    "All offsets after 10 days": TOO_CERTAIN_OR_NOT,
    "All offsets after 179 days": TOO_CERTAIN_OR_NOT,
    "Days until all offsets are within 6.25 cm with 95 % probability": [{"default": 0.9}, *either("sigma", 0.2, 0.5)],
    "The ranging accuracy that TDI needs": [*either("x2", 2.0, 100.0), {"x2": 1.0}],
}


def test_results_like_the_papers_reproduce_every_claim():
    expected = dict.fromkeys([*BREAKS, "The solar wind's group delay"], "reproduced")
    assert verdicts() == expected | {"All offsets after 10 days": "consistent"}  # this draw's worst is over 20 cm


def test_what_only_chance_reconciles_is_consistent():
    assert verdicts(gor_failures=0)["GOR's wrong integers on the worst arm"] == "consistent"


def test_our_own_results_are_listed_apart():
    theirs, ours = claims_tables(judge_claims(study()))
    assert len(theirs.rows) == 17 and [row[3] for row in ours.rows] == ["holds"] * 4


@pytest.mark.parametrize("claim", BREAKS)
def test_a_broken_result_differs(claim):
    assert [verdicts(**changes)[claim] for changes in BREAKS[claim]] == ["differs"] * len(BREAKS[claim])


def test_a_figure_that_is_only_computed_says_so_and_is_counted_apart(monkeypatch):
    claims = judge_claims(study())
    (computed,) = (claim for claim in claims if claim.basis == "computed")
    assert "computed, not simulated" in computed.measured
    assert claims_headline(claims) == (
        "Of 16 simulated claims, 15 are reproduced, 1 are consistent, 0 differ and 0 were not run. "
        "Only computed: 1 reproduced."
    )
    monkeypatch.setattr("validation.claims.offsets._ELECTRON_DENSITY", 1.1e7)
    assert verdicts()[computed.claim] == "differs"


def test_the_kalman_floors_are_not_run_without_the_days_series():
    claims = judge_claims(replace(study(), floors={}))
    assert ["Kalman" in claim.claim for claim in claims] == [claim.verdict == "not run" for claim in claims]


def test_the_first_kalman_floor_follows_from_v_and_not_from_the_start_up():
    case = fast("duration=8 h", "fusion.method=paper", "fusion.tdir_offsets=false")
    # A first-order loop of time constant τ passes 1 / (2π f τ) of 0.3 m rms at 4 Hz; τ is the ratio of V's entries.
    frequency = np.linspace(1e-3, 1e-2, 200) + 1e-4
    model = np.hypot(2.5e-6, 2.5e-5) * frequency ** (-2 / 3)
    for prnr in (1.03e-9, 3e-9):
        filtered = case.fused_with(f"fusion.paper_filter.prnr_noise={prnr} s")
        floors = measure_floors(filtered.scenario, filtered.ranges, filtered.truth)
        leak = 0.3 / np.sqrt(2) / (2 * np.pi * frequency * prnr / 5.2e-13)
        expected, first, second = np.sqrt(np.mean(1 + (leak / model) ** 2)), *floors.values()
        # Four hours of six links hold 500 independent bins in this decade: 10 % is four sigma.
        assert first.measured[0] == pytest.approx(expected, rel=0.1)
        assert first.predicted[0] == pytest.approx(expected, rel=0.05)
        # The second pass is still starting up, which its prediction allows for.
        assert second.measured[0] == pytest.approx(second.predicted[0], rel=0.1)


def test_a_drift_of_sbr_is_named():
    drifting = study(sbr_rms=5e-3)
    time = np.linspace(0, DAY, 9)
    drifting.runs["day-paper"].curves.update({"time": (time, "s"), "residual/sbr": (np.outer([1e-7] * 6, time), "m")})
    (claim,) = (claim for claim in judge_claims(drifting) if claim.claim == "Accuracy of SBR")
    assert "drifts by 8.64 mm" in claim.remark and "3e-16" in claim.remark
