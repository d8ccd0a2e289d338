"""A sweep's report, on made-up results."""

import csv
import itertools
import re

import numpy as np
import pytest

import reports
from fusion import LINKS
from reports.style.scales import Scale
from reports.style.settings import save_figure
from validation import Metric, SweepResults
from validation.results.points import Point

LENGTHS = {"10 km": 1e-3, "1 km": 1e-4, "100000 m": 1e-2}


def made_up(names=("N1-12", "$x^$ é")):
    points = []
    for length, lock in itertools.product(LENGTHS, names):
        points.append(Point({"prn.code_length": length, "description": lock}))
        metrics = {}
        for number, link in enumerate(LINKS, 1):
            metrics[f"best.rms.{link}"] = Metric(LENGTHS[length] * number, "m")
            metrics[f"best.sigma.{link}"] = Metric(1.2345678e-4 + 1e-13 * number, "m")
            metrics[f"gor.success.{link}"] = Metric(float(length != "1 km"), "")
            metrics[f"gor.predicted_success.{link}"] = Metric(0.9, "")
        points[-1].add(metrics, True)
    return SweepResults(name="made-up", description="", engine="fast", points=points, failures=[])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep")
    made_up().write(folder)
    reports.write_report(folder)
    return folder


def test_every_figure_comes_as_pdf_png_and_csv(folder):
    stems = itertools.product(("success", "best", "gor"), ("prn-code_length", "description"), ("pdf", "png", "csv"))
    assert {path.name for path in (folder / "figures").iterdir()} >= {"{}-{}.{}".format(*stem) for stem in stems}
    for path in folder.glob("figures/*.pdf"):
        pdf = path.read_bytes()
        assert b"/FontFile2" in pdf and b"/Type3" not in pdf and b"/Subtype /Image" not in pdf


def test_the_reports_numbers_are_the_results_and_those_of_the_returned_figure(folder, tmp_path):
    text = (folder / "figures/best-prn-code_length.csv").read_text(encoding="utf-8")
    rows = [
        r
        for r in csv.DictReader(text.splitlines())
        if (r["title"], r["series"]) == ("(a) rms error", "Description: N1-12")
    ]
    assert (rows[0]["x_quantity"], rows[0]["y_quantity"]) == ("PRN code length [km]", "rms over the trials [mm]")
    assert [(float(row["x"]), float(row["y"])) for row in rows] == [(1, 0.6), (10, 6), (100, 60)]  # the worst link
    save_figure(reports.sweep_figure(folder, "best"), tmp_path / "returned")
    assert (tmp_path / "returned.csv").read_text(encoding="utf-8") == text


def test_each_link_has_a_curve_of_its_own_where_there_is_room():
    (axes,) = reports.sweep_figure(made_up(["N1-12"]), "best.rms", links=[12, 31]).axes
    assert {line.get_label(): list(line.get_ydata()) for line in axes.lines} == {
        "Link 12": pytest.approx([0.1, 1, 10]),
        "Link 31": pytest.approx([0.3, 3, 30]),
    }


def test_sweeps_are_overlaid_by_their_labels():
    figure = reports.sweep_figure([made_up(["N1-12"])] * 2, "best.rms", labels=["old", r"$\tau$"], width="column")
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["old", r"$\tau$"]


def test_failure_rates_lie_on_a_logarithmic_axis_with_limits_where_none_failed():
    (axes,) = reports.success_figure(made_up(["N1-12"]), links=[12]).axes
    lines = {line.get_label(): line.get_ydata() for line in axes.lines}
    assert axes.get_yscale() == "log" and lines["Predicted"] == pytest.approx([0.1] * 3)
    np.testing.assert_allclose(lines["None failed: 99 % limit"], [np.nan, 0.995, 0.995])  # from one trial


@pytest.mark.parametrize("level", [0.0, 1.0, -3.3333333, 1.2345678e-4, 0.99731234, 56789.123, 1.2345678e-12, 9.87654e8])
def test_a_flat_axis_has_short_labels(level):
    scale = Scale.spanning("", level * (1 + np.array([0, 1e-9, np.nan])))
    assert len(set(scale.ticks.values())) >= 2 and scale.limits[0] < level < scale.limits[1]
    assert all(len(re.sub(r"\D", "", text.partition("e")[0])) <= 6 for text in scale.ticks.values())


def test_a_returned_figure_has_axes_with_the_same_labels(folder):
    figure = reports.sweep_figure(folder, "best", "description")
    figure.draw_without_rendering()
    assert [label.get_text() for label in figure.axes[0].get_yticklabels()] == ["N1-12", r"\$x^\$ é"]
    assert max(len(label.get_text()) for label in figure.axes[1].get_xticklabels()) <= 6
    assert len(reports.success_figure(folder).axes) == 1
