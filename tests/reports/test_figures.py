import csv
import re
import subprocess
import sys

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread

import reports
from fusion import LINKS, InputError
from reports.style import save_figure
from tests.support import NO_NOISE, fast

FIGURES = [
    reports.unwrapping_figure,
    reports.asd_figure,
    reports.residual_figure,
    reports.tdi_figure,
    reports.offset_figure,
]


@pytest.mark.parametrize("draw", FIGURES)
def test_a_figure_has_a_journals_width_units_and_the_links_own_colours(fast_hour, tmp_path, draw):
    fast_hour.results.write(tmp_path)
    figure = draw(tmp_path)
    assert isinstance(figure, Figure) and figure.get_figwidth() in (3.4, 7.0)
    labels = [label for axes in figure.axes for label in (axes.get_xlabel(), axes.get_ylabel()) if label]
    assert len(labels) >= 2 and all("[" in label for label in labels)
    colours = {
        (line.get_label(), line.get_color())
        for axes in figure.axes
        for line in axes.get_lines()
        if line.get_label() in LINKS
    }
    assert len(colours) in (0, 6) and len({colour for _, colour in colours}) == len(colours)


def test_the_numbers_beside_a_figure_are_those_that_it_shows(fast_hour, tmp_path):
    save_figure(reports.residual_figure(fast_hour.results, ["sbr"]), tmp_path / "figure")
    with (tmp_path / "figure.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["series"] == "23"]
    samples = np.rint([float(row["x"]) * 4 for row in rows]).astype(int)
    assert rows[0]["y_quantity"] == "Residual [mm]"
    np.testing.assert_allclose(
        [float(row["y"]) for row in rows], 1e3 * fast_hour.residual("sbr")[1, samples], rtol=1e-8
    )
    assert (tmp_path / "figure.pdf").read_bytes().startswith(b"%PDF") and b"/Subtype /Image" not in (
        tmp_path / "figure.pdf"
    ).read_bytes()


def test_drawing_leaves_the_users_settings_alone_and_needs_no_latex(fast_hour, tmp_path):
    with mpl.rc_context({"text.usetex": True, "font.size": 30}):
        before = dict(mpl.rcParams)
        figure = reports.asd_figure(fast_hour.results, ["12"])
        save_figure(figure, tmp_path / "figure")
        assert dict(mpl.rcParams) == before
    assert figure.axes[0].get_xticklabels()[0].get_fontsize() == 8


def test_importing_changes_no_setting_and_starts_no_pyplot():
    script = (
        "import matplotlib as m, sys; old = m.rcParams.copy(); import reports.pages; "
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
    script = "import sys, reports.tables, lisaranging.sweeping; print({'matplotlib', 'pandas'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout.strip() == "set()"
