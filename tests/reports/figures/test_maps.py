"""Maps and bar charts, on made-up results."""

import itertools

import numpy as np
import pytest
from scipy.special import erf

import reports
from fusion import LINKS, InputError
from tests.browser import first_screen
from validation import Metric, SweepResults
from validation.results.points import Point

LENGTHS = (50, 100, 200, 400, 800, 1600)
ERRORS = (0.01, 0.03, 0.1, 0.3, 1)


def made_up(trials=20):
    """GOR errs by 300 km for each millisecond, and the ranges by a millimetre on link 12 and six on link 21."""
    points = []
    rng = np.random.default_rng(1)
    for length, error in itertools.product(LENGTHS, ERRORS):
        points.append(Point({"prn.code_length": f"{length} km", "ground.time_correlation": f"{error} ms"}))
        chance = erf(length / 2 / (300 * error) / np.sqrt(2))
        for _ in range(trials):
            metrics = {}
            for number, link in enumerate(LINKS, 1):
                metrics[f"best.rms.{link}"] = Metric(1e-3 * number * error * 100 / length, "m")
                metrics[f"gor.success.{link}"] = Metric(float(rng.random() < chance), "")
                metrics[f"gor.predicted_success.{link}"] = Metric(chance, "")
            points[-1].add(metrics, True)
    return SweepResults(name="made-up", description="", engine="fast", points=points, failures=[])


def contour(axes, label):
    (found,) = (each for each in axes.lines if (each.get_gid() or "").startswith(label))
    return found.get_data()


def test_a_contour_lies_where_the_worst_link_has_that_value():
    axes = reports.map_figure(made_up(1), "best.rms", levels=[6e-4]).axes[0]
    length, error = contour(axes, "Contours")
    np.testing.assert_allclose(6e-3 * error * 100 / length, 6e-4, rtol=0.01)
    assert (axes.get_xlabel(), axes.get_yscale()) == ("PRN code length [km]", "log")


def test_a_success_rate_that_is_too_high_to_count_has_its_predicted_contour():
    figure = reports.map_figure(made_up(), "gor.success.12", x="ground.time_correlation", levels=[0.999])
    error, length = contour(figure.axes[0], "Predicted")
    np.testing.assert_allclose(length / 2 / (300 * error), 3.29, rtol=0.2)  # the points lie a factor 2 to 3 apart


def test_the_report_leads_with_a_map(tmp_path):
    made_up().write(tmp_path)
    first_screen(reports.write_report(tmp_path))
    assert (tmp_path / "figures/map-best-rms.pdf").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(("best.rsm",), "rms"), (("best.rms", "prn.noise"), "prn.code_length"), (("best.rms.14",), "12")],
)
def test_a_wrong_name_gets_the_choices(arguments, message):
    with pytest.raises(InputError, match=message):
        reports.map_figure(made_up(1), *arguments)


def test_an_axis_of_mappings_gets_sorted_bars():
    sizes = {"{dll: 1 m}": 0.2, "{eom_to_pbs: 1 m}": 0.9, "{qpr_prn: 1 m}": 0.5}
    points = [Point({"calibration.errors": value}) for value in sizes]
    for point, size in zip(points, sizes.values(), strict=True):
        point.add({f"best.rms.{link}": Metric(size, "m") for link in LINKS}, True)
    results = SweepResults(name="made-up", description="", engine="fast", points=points, failures=[])
    (axes,) = reports.sweep_figure(results, "best.rms").axes
    assert [text.get_text() for text in axes.get_yticklabels()] == ["eom to pbs: 1 m", "qpr prn: 1 m", "dll: 1 m"]
    assert [bar.get_width() for bar in sorted(axes.patches, key=lambda bar: bar.get_y())] == pytest.approx(
        [0.9, 0.5, 0.2]
    )
