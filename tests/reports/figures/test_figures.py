import csv
import re
import subprocess
import sys

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.image import imread

import reports
from fusion import InputError
from reports.style.settings import save_figure
from tests.support import NO_NOISE, fast
from validation.results.curve_tables import TABLES

FIGURES = [
    reports.unwrapping_figure,
    reports.asd_figure,
    reports.residual_figure,
    reports.tdi_figure,
    reports.offset_figure,
    reports.offset_methods_figure,
    reports.timing_figure,
    reports.topology_figure,
    reports.availability_figure,
]


def legend_of(figure):
    return [text.get_text() for text in (figure.legends or [figure.axes[0].get_legend()])[0].get_texts()]


@pytest.mark.parametrize("draw", FIGURES)
def test_a_figure_has_what_a_referee_asks_for_in_one_column(fast_hour, draw):
    figure = draw(fast_hour.results, width="column")
    assert isinstance(figure, Figure) and figure.get_figwidth() == 3.4 and figure.get_figheight() < 9
    labels = [label for axes in figure.axes for label in (axes.get_xlabel(), axes.get_ylabel()) if label]
    assert len(labels) >= 2 and all("[" in label and "_" not in label for label in labels)
    for letter, axes in zip("abcdef", figure.axes, strict=False):
        assert axes.get_title("left").startswith(f"({letter})") == (len(figure.axes) > 1)
        assert {line.get_label() for line in axes.lines} <= set(legend_of(figure))
        in_grey = {line.get_label(): (line.get_marker(), str(line._unscaled_dash_pattern)) for line in axes.lines}
        assert len(set(in_grey.values())) == len(in_grey)
    figure.draw_without_rendering()
    box = figure.get_tightbbox(FigureCanvasAgg(figure).get_renderer())
    assert -0.02 < box.x0 < box.x1 < 3.42


@pytest.mark.parametrize("draw", FIGURES)
def test_a_figure_is_drawn_into_one_axes_or_an_array(fast_hour, draw):
    for shape in ((1, 1), (2, 3)):
        figure = Figure()
        axes = figure.subplots(*shape)
        assert draw(fast_hour.results, ax=axes) is figure and len(figure.axes) == np.prod(shape)
        assert figure.axes[0].lines and figure.axes[0].get_legend()


def test_three_runs_share_one_panel(fast_hour, tmp_path):
    fast_hour.results.write(tmp_path)
    runs = [fast_hour.results, tmp_path, fast("duration=20 min", "validation.tdi=false").results]
    figure = reports.asd_figure(runs, links=[12], labels=["one", "$two", "three"], width="column")
    assert len(figure.axes) == 1 and legend_of(figure)[:3] == ["one", r"\$two", "three"]
    np.testing.assert_array_equal(figure.axes[0].lines[2].get_ydata(), runs[2].curve("asd/best")[0])
    assert legend_of(reports.residual_figure(runs[::2]))[:2] == ["paper-day (1)", "paper-day (2)"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimators": ["smother"]}, "no estimator 'smother'.*smoother, sbr"),
        ({"links": [14]}, "no link '14'.*12, 23"),
        ({"labels": ["a", "b"]}, "one label of its own for each"),
        ({"width": "wide"}, "'column' or 'page'"),
        ({"ax": Figure().subplots(2)}, "6 panels, and ax holds 2"),
    ],
)
def test_a_wrong_choice_is_told_with_the_right_ones(fast_hour, options, message):
    with pytest.raises(InputError, match=message):
        reports.asd_figure(fast_hour.results, **options)


def test_the_plotted_numbers_come_as_tables_with_units(fast_hour):
    results = fast_hour.results
    table = results.to_pandas("residuals")
    samples = np.rint(table["time [s]"] * 4).astype(int)
    np.testing.assert_allclose(table["residual/sbr.23 [m]"], fast_hour.residual("sbr")[1, samples])
    assert table.attrs["units"]["residual/sbr.23 [m]"] == "m"
    assert all(len(results.to_pandas(name).columns) > 1 for name in TABLES.keys() - {"as_of"})
    assert results.to_pandas().loc["best.rms.12", "name"] == "Best estimate: rms error, link 12"
    with pytest.raises(InputError, match="Choose from: metrics, asd"):
        results.to_pandas("ads")


def test_availability_counts_what_a_gap_and_a_missing_check_cost():
    gap = "faults=[{kind: gap, at: 1000 s, duration: 360 s, links: [12]}]"
    table = (
        fast(gap, "instrument.tones.amplitude=100 Hz", "validation.tdi=false").results.to_pandas("availability").mean()
    )
    assert table["availability/data"] == pytest.approx(1 - 0.1 / 6) and table["availability/verified"] > 0.97
    unchecked = fast("duration=5 min", "validation.tdi=false").results.to_pandas("availability").mean()
    assert unchecked["availability/valid"] > 0.98 and unchecked["availability/verified"] == 0


def test_the_numbers_beside_a_figure_are_those_that_it_shows(fast_hour, tmp_path):
    save_figure(reports.residual_figure(fast_hour.results, ["sbr"]), tmp_path / "figure")
    with (tmp_path / "figure.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["series"] == "23"]
    samples = np.rint([float(row["x"]) * 4 for row in rows]).astype(int)
    assert rows[0]["y_quantity"] == "Residual [mm]"
    np.testing.assert_allclose(
        [float(row["y"]) for row in rows], 1e3 * fast_hour.residual("sbr")[1, samples], rtol=1e-8
    )
    pdf = (tmp_path / "figure.pdf").read_bytes()
    assert pdf.startswith(b"%PDF") and b"/Subtype /Image" not in pdf


def test_the_users_settings_win_and_are_left_alone_and_no_latex_is_needed(fast_hour, tmp_path):
    settings = {"text.usetex": True, "font.size": 11, "font.family": "serif", "axes.prop_cycle": "cycler(color='rgb')"}
    with mpl.rc_context(settings):
        before = dict(mpl.rcParams)
        figure = reports.residual_figure(fast_hour.results, "sbr")
        save_figure(reports.asd_figure(fast_hour.results, [12]), tmp_path / "written")
        assert dict(mpl.rcParams) == before
    figure.savefig(tmp_path / "returned.pdf")
    assert figure.axes[0].get_xticklabels()[0].get_fontsize() == 11
    assert to_rgb(figure.axes[0].lines[0].get_color()) == (1, 0, 0)
    for name in ("written", "returned"):
        pdf = (tmp_path / f"{name}.pdf").read_bytes()
        assert b"DejaVuSerif" in pdf and b"DejaVuSans" not in pdf


def test_importing_changes_no_setting_and_starts_no_pyplot():
    script = (
        "import matplotlib as m, sys; old = m.rcParams.copy(); import reports.pages.by_folder; "
        "print(dict.__eq__(old, m.rcParams), 'matplotlib.pyplot' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout.split() == [
        "True",
        "False",
    ]


@pytest.mark.parametrize(
    "overrides", [NO_NOISE, ("duration=60 s", "faults=[{kind: gap, at: 0 s, duration: 1 min, links: [12]}]")]
)
def test_a_report_is_drawn_even_with_little_to_show(tmp_path, overrides):
    fast("duration=15 min", *overrides).results.write(tmp_path)
    assert "Residual spectra" in reports.write_report(tmp_path).read_text()
    with pytest.raises(InputError, match="no curve"):
        reports.offset_figure(tmp_path)


def test_saving_a_returned_figure_gives_what_our_own_files_give(fast_hour, tmp_path):
    save_figure(reports.asd_figure(fast_hour.results, ["12"]), tmp_path / "ours")
    figure = reports.asd_figure(fast_hour.results, ["12"])
    with mpl.rc_context({"text.usetex": True, "pdf.fonttype": 3, "font.family": "serif"}):
        for suffix in ("pdf", "png", "eps"):
            figure.savefig(tmp_path / f"theirs.{suffix}")
    ours, theirs = ((tmp_path / f"{name}.pdf").read_bytes() for name in ("ours", "theirs"))
    assert b"/FontFile2" in theirs and b"/Type3" not in theirs and b"CreationDate" not in theirs
    assert re.findall(rb"/BaseFont /(\S+)", theirs) == re.findall(rb"/BaseFont /(\S+)", ours)
    assert "/FontType 42" in (tmp_path / "theirs.eps").read_text(errors="replace")
    assert imread(tmp_path / "theirs.png").shape == imread(tmp_path / "ours.png").shape
    with mpl.rc_context({"savefig.dpi": 50}):
        figure.savefig(tmp_path / "coarse.png")
    assert imread(tmp_path / "coarse.png").shape[1] == 350


def test_tables_and_sweeps_import_neither_matplotlib_nor_pandas():
    script = "import sys, reports.pages.tables, lisaranging.commands.sweep\n"
    script += "print({'matplotlib', 'pandas'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout.strip() == "set()"
