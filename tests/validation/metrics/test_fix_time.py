"""The predicted time to a fix, against closed forms and against fusion's own search; and its figure."""

import numpy as np
import pytest
from scipy import stats

from fusion import InputError
from fusion.numerics.lattice import IntegerSearch
from reports import fix_time_figure
from tests.support import simulated
from validation import SweepResults
from validation.metrics.fix_time import Forecast, forecast
from validation.results.points import Point

DAY = 86400.0


def test_independent_integers_need_as_long_as_rounding():
    limit = stats.norm.isf((1 - 0.95 ** (1 / 6)) / 2)
    # 20,000 draws give the quantile to 1 %.
    assert Forecast(np.eye(6) * DAY, np.zeros((6, 6))).time_to_right() == pytest.approx(
        (2 * limit) ** 2 * DAY, rel=0.04
    )


def test_what_does_not_average_out_can_prevent_a_fix_for_ever():
    never = Forecast(np.eye(6), np.eye(6) * 0.4**2)
    assert np.isinf(never.time_to_right()) and np.isinf(never.times_to_trust(0.999)).all()


@pytest.fixture(scope="module")
def cases():
    return {
        tones: simulated(
            "self-calibration",
            "engine=fast",
            "duration=2 h",
            "validation.tdi=false",
            f"instrument.tones.amplitude={tones}",
        )
        for tones in ("0 Hz", "2500 Hz")
    }


def test_without_tones_the_search_is_right_as_predicted_and_sooner_than_rounding(cases):
    checks = cases["0 Hz"].ranges.crosschecks
    time = forecast(checks.offsets, checks.self_calibration).time_to_right()
    fit = checks.offsets.fit()
    covariance = fit.covariance * 2.4e9**2 * fit.duration / time
    search = IntegerSearch(covariance)
    draws = np.random.default_rng(1).multivariate_normal(np.zeros(6), covariance, 1500)
    share_right = np.mean([not search(draw).likeliest(np.eye(6))[0].any() for draw in draws])
    assert share_right == pytest.approx(0.95, abs=0.022)  # 4 sigma
    assert (2 * np.quantile(np.abs(draws).max(axis=1), 0.95)) ** 2 > 1 / 0.7


def test_the_figure_shows_measured_times_only_where_every_trial_has_one(cases):
    points = [Point({"instrument.tones.amplitude": tones}) for tones in cases]
    for point, case in zip(points, cases.values(), strict=True):
        point.add(case.results.metrics, True)
    sweep = {"name": "", "description": "", "engine": "fast", "failures": []}
    lines = {
        line.get_label(): line.get_ydata()
        for line in fix_time_figure(SweepResults(points=points, **sweep)).axes[0].lines
    }
    measured = lines["Measured, 1 runs each"]
    predicted = lines["Predicted, 95 % trusted"]
    assert np.isnan(measured[0]) and measured[1] <= 2
    assert predicted[1] <= 2 and predicted[0] > 2400
    with pytest.raises(InputError, match="needs a sweep"):
        fix_time_figure(SweepResults(points=points[:1], **sweep))


def test_tones_leave_nothing_in_x2_once_the_integers_are_fixed():
    case = simulated("self-calibration", "engine=fast", "duration=1 h", "instrument.tones.amplitude=5 kHz")
    fixed = case.results.metrics
    unfixed = case.fused_with("fusion.self_calibration=false").results.metrics
    for band in ("science", "lines"):
        assert fixed[f"tones.{band}"].value == pytest.approx(1, abs=4 * fixed[f"tones.{band}"].scatter)
    assert unfixed["tones.lines"].value > 100
