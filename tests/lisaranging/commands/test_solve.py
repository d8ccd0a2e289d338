"""``solve``, on a threshold that is known in closed form."""

import csv

import numpy as np
import pytest
from scipy.special import erfinv

import lisaranging
import reports
from fusion import InputError
from tests.browser import first_screen
from validation import Solution

KEY = "calibration.errors.dll"
RANGE = f"{KEY}=5 cm..2 m"
#: Each link's PRNR errs by its own Gaussian draw, and a trial passes if all six lie within 1 m.
BIASED = {"prn.noise": 0, "sweep.vary": None, "expect": {"all": None, "prnr": {"rms": {"max": "1 m"}}}}
TRUE_CM = 100 / np.sqrt(2) / erfinv(0.5 ** (1 / 6))


def solve(folder, cluster, overrides=BIASED, **options):
    options = {"for_": RANGE, "share": 0.5, "precision": "15%", "report": False} | options
    return lisaranging.solve("code-length", folder, overrides=overrides, client=cluster, **options)


def test_it_finds_the_value_stores_it_and_resumes(cluster, tmp_path, computed):
    early = solve(tmp_path, cluster, precision="1%", trials=48)
    assert early.thresholds[0].status == "imprecise" and not early.passed and "48 trials do not give" in repr(early)
    (found,) = solve(tmp_path, cluster, report=True).thresholds
    assert found.status == "solved" and not found.rises and found.low < TRUE_CM < found.high < 1.15 * found.value
    assert len(computed) == found.trials and found.tried[:48] == early.thresholds[0].tried
    with (tmp_path / "solution.csv").open(newline="") as file:
        (row,) = csv.DictReader(file)
    assert [float(row[name]) for name in ("value", "trials")] == pytest.approx([found.value, found.trials], rel=1e-5)
    assert row["unit"] == "cm" and Solution.read(tmp_path).thresholds == [found]
    assert "SOLVED: 50 % of the trials meet the expectations up to" in first_screen(tmp_path / "report.html")


def test_it_traces_a_boundary_and_says_where_there_is_none(cluster, tmp_path):
    limits = {"expect.prnr.rms.max": ["2 m", "1 km"]}
    offset = {**BIASED, "fusion.tdir_offsets": False}
    found = solve(tmp_path, cluster, offset, for_="prn.offsets=0.1 m..30 m", vary=limits)
    near, far = found.thresholds
    assert near.low < 2 < near.high and far.status == "no crossing" and far.value is None
    assert "NOT SOLVED at 1 of 2 points: The range holds no crossing" in repr(found)
    (axes,) = reports.solution_figure(tmp_path).axes
    np.testing.assert_allclose(axes.lines[0].get_ydata(), [near.value, np.nan])


@pytest.mark.parametrize("longest_km", [800, 0])
def test_a_crash_is_neither_a_pass_nor_a_failure(cluster, tmp_path, longest_km):
    def mine(telemetry, ranges):
        if telemetry.code_length * 299_792.458 > longest_km:
            raise ZeroDivisionError("too long for me")
        return ranges.estimates["smoother"]

    expected = {"sweep.vary": None, "expect": {"all": None, "plugin_mine": {"valid_fraction": {"min": 0.5}}}}
    options = {"for_": "prn.code_length=400 km..1600 km", "plugins": [mine], "report": True}
    found = solve(tmp_path, cluster, expected, **options)
    (threshold,) = found.thresholds
    assert not found.passed and threshold.status == "crashed" and threshold.value is None
    assert max(threshold.tried, default=0) <= longest_km and all(threshold.passed)
    assert "ZeroDivisionError: too long for me" in repr(found).splitlines()[0]


def test_a_metric_that_no_trial_measures_is_named(cluster, tmp_path):
    expected = {"sweep.vary": None, "expect": {"all": None, "best": {"settled_rms": {"max": "1 km"}}}}
    found = solve(tmp_path, cluster, expected, trials=48)
    assert not found.passed and "best.settled_rms has no value in 48 of 48 trials" in repr(found).splitlines()[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"for_": KEY}, "expected KEY=LOW..HIGH"),
        ({"for_": f"{KEY}=2 m..1 m"}, "lower end first"),
        ({"for_": f"{KEY}=1 m..2 Hz"}, "of one dimension"),
        ({"for_": "prn.code_lenght=1 km..2 km"}, "--for prn.code_lenght.*code_length"),
        ({"for_": "parameters.size=1 cm..1 m"}, "no effect, plugin or stage has an argument"),
        ({"share": 90}, "between 0 and 1"),
        ({"share": 0.999}, "needs more trials than the 1000 allowed"),
        ({"vary": [f"{KEY}=1 m,2 m"]}, "it is solved for"),
        ({"overrides": {"expect": None}}, "states no expectations"),
        ({"overrides": {"expect.plugin_mine.rms.max": "1 m"}}, "on plugin_mine, but no such plugin is given"),
        ({"overrides": {"expect.x2.plugin_mine.max": 2}, "plugins": {"other": print}}, "Given are: plugin_other"),
        ({"for_": f"{KEY}=0,5 m..2 m"}, "decimal points"),
    ],
)
def test_bad_input_is_named_before_any_work(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        solve(tmp_path / "out", None, **options)
    assert not (tmp_path / "out").exists()
