"""Reports in a browser. Those of the paper, of solve and of budget are opened where these are tested."""

import re

import pytest

import lisaranging
import reports
from tests.browser import first_screen
from tests.reports.figures.test_sweep_figures import made_up
from validation.results.expectations import show_alike

TROUBLE = "faults=[{kind: gap, at: 0 s, duration: 1 h, links: [12]}, {kind: clock_jump, at: 500 s, size: 30 m}]"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    lisaranging.run("demo", folder, overrides=["engine=fast", "duration=20 min", TROUBLE])
    return folder


def test_a_runs_first_screen_has_the_answers_and_says_what_ran(run):
    text = first_screen(run / "report.html")
    assert re.search(r"mm rms on the worst link.*PRN: 8 of 8 trusted, none wrong.*unmet expectations", text, re.DOTALL)
    assert "20 min of data" in text and "hours" not in text
    page = (run / "report.html").read_text(encoding="utf-8").partition("The resolved scenario")[0]
    assert "Verified to" not in text and "Availability" in page and "asd_high" not in page


def test_a_fusions_first_screen(run):
    lisaranging.fuse_file(run / "telemetry.h5", run / "fused.h5", report=run / "fused.html")
    assert "The median sigma is" in first_screen(run / "fused.html")


def test_a_sweep_leads_with_what_changes(tmp_path):
    made_up(["N1-12"]).write(tmp_path)
    text = first_screen(reports.write_report(tmp_path))
    assert "rms error goes from 0.06 cm at 1 km to 6 cm at 100000 m" in text


def test_a_row_has_one_unit():
    assert show_alike([0.99996, 1.0001, 0.99, None], "m") == ["100 cm", "100 cm", "99 cm", "–"]
