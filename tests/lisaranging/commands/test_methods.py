"""The commands with the paper's method, alone and beside the default."""

import h5py
import numpy as np
import pytest

import lisaranging
from fusion import InputError, Ranges
from reports import sweep_figure
from validation import RunResults
from validation.regression.verdict import comparison_headline
from validation.results.run import run_headline
from validation.results.sweep import points_table, sweep_headline

SHORT = ["engine=fast", "duration=75 min", "expect.offset_paper.error={min: -30 m, max: 30 m}"]
PAPER = "fusion.method=paper"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("methods")
    lisaranging.run("paper-day", folder / "paper", overrides=[*SHORT, PAPER], l1=folder / "l1.h5")
    lisaranging.run("paper-day", folder / "default", overrides=SHORT, report=False)
    return folder


def test_an_expectation_on_an_estimate_that_is_lacking_neither_passes_nor_fails(folder):
    results = RunResults.read(folder / "paper")
    lacking = [verdict for verdict in results.verdicts if verdict.metric.startswith(("smoother.", "offset."))]
    assert len(lacking) == 4 and {(each.passed, each.failed, each.measured) for each in lacking} == {
        (None, False, "does not apply")
    }
    assert results.passed and "all 13 expectations that apply are met. 4 expectations do not" in run_headline(results)
    assert not [key for key in results.metrics if key.startswith(("smoother.", "offset.", "tdir.", "x2.smoother"))]
    page = (folder / "paper/report.html").read_text()
    assert "does not apply" in page and "the paper&#39;s algorithm" in page
    assert list(results.to_pandas("offsets"))[1].startswith("offsets/paper")


def test_expectations_that_all_do_not_apply_are_no_pass(tmp_path):
    only = ["engine=fast", "duration=3 min", PAPER, "expect={all: null, smoother: {rms: {max: 1 m}}}"]
    results = lisaranging.run("paper-day", tmp_path / "run", overrides=only, report=False)
    assert "no expectation was judged" in run_headline(results)
    with pytest.raises(AssertionError, match="no expectations that apply"):
        lisaranging.scenario_test("paper-day", overrides=only)()
    with pytest.raises(InputError, match="no expectations that apply"):
        lisaranging.solve("paper-day", tmp_path / "solve", overrides=only, for_="prn.code_length=100 km..400 km")


def test_compare_says_what_the_papers_method_lacks(folder):
    comparison = lisaranging.compare(folder / "default", folder / "paper")
    outcomes = {change.metric: change.outcome for change in comparison.changes}
    assert (
        outcomes["smoother.rms"] == outcomes["x2.smoother"] == "does not apply" and "missing" not in outcomes.values()
    )
    assert "Not compared, since the paper's method lacks them: smoother" in comparison_headline(comparison)
    comparison.write_junit(folder / "junit.xml")
    assert "<skipped" in (folder / "junit.xml").read_text()


def test_fuse_takes_the_method_and_the_l1_file_is_whole(folder):
    telemetry = folder / "paper/telemetry.h5"
    ranges = lisaranging.fuse_file(telemetry, folder / "ranges.h5", overrides=[PAPER], report=folder / "fuse.html")
    np.testing.assert_array_equal(ranges.pseudorange, Ranges.read(folder / "paper/ranges.h5").pseudorange)
    in_windows = [PAPER, "streaming.window=30 min"]
    lisaranging.fuse_file(telemetry, folder / "cut.h5", overrides=in_windows, l1=folder / "cut-l1.h5")
    with h5py.File(folder / "l1.h5") as whole, h5py.File(folder / "cut-l1.h5") as cut:
        x2 = whole["tdis/X2"][()]
        np.testing.assert_array_equal(np.isnan(cut["tdis/X2"][()]), np.isnan(x2))
    assert np.isfinite(x2).mean() > 0.9 and np.nanstd(x2) < 1e-3  # the laser noise is 40 Hz rms


def test_a_sweep_shows_both_methods_on_the_same_data(tmp_path):
    options = {"overrides": SHORT, "vary": ["fusion.method=paper,default"]}
    assert lisaranging.plan_sweep("paper-day", **options).groups == [[0, 1]]
    results = lisaranging.sweep("paper-day", tmp_path, workers=1, **options)
    paper, default = (point.metrics for point in results.points)
    assert paper["prnr.rms.12"].mean == pytest.approx(default["prnr.rms.12"].mean, rel=1e-3)
    table = points_table(results)
    assert [row[0] for row in table.rows] == ["paper", "default"] and "–" not in np.ravel(table.rows)
    assert results.passed and "4 expectations do not apply" in sweep_headline(results)
    labels = [label.get_text() for label in sweep_figure(results, "best.rms").axes[0].get_yticklabels()]
    assert sorted(labels) == ["default", "paper"]


def test_what_cannot_use_the_papers_method_refuses_it(tmp_path):
    stages = ["unwrapping=fusion.stages:unwrapping"]
    for command in (lisaranging.run, lisaranging.sweep):
        with pytest.raises(InputError, match="no stages to replace"):
            command("demo", tmp_path, overrides=[PAPER], stages=stages)
    with pytest.raises(InputError, match="default method"):
        lisaranging.budget("demo", tmp_path, overrides=[PAPER])
    with pytest.raises(InputError, match="run both methods"):
        lisaranging.paper(tmp_path, overrides=[PAPER])
    assert not list(tmp_path.iterdir())
