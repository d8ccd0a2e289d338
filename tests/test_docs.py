"""The docs' examples are run, and their generated parts are current."""

import functools
import importlib
import os
import re
import subprocess
import sys
from pathlib import Path

import reports
from fusion import Calibration
from fusion.data.calibration import CONSTITUENTS, TOTALS
from scenarios import load_scenario
from tests.reference_pages import scenario_page
from tests.support import ROOT

PAPER = (ROOT / "docs/paper.md").read_text(encoding="utf-8")
CITATION = r"Eqs?\. ((?:[A-C]?\d+(?:, | to | and )?)+)"


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", (ROOT / "docs" / page).read_text(), re.DOTALL | re.MULTILINE)


def follow(page, folder):
    """Save each block that begins with a file's name, and run the other shell and Python blocks, in order."""
    environment, output = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}, ""
    for language, text in blocks(page):
        if named := re.match(r"# (\w[\w-]*\.\w+)\n", text):
            (folder / named[1]).write_text(text)
        elif language in ("sh", "python"):
            runner = ["bash", "-e"] if language == "sh" else [sys.executable]
            done = subprocess.run([*runner, "-c", text], cwd=folder, env=environment, capture_output=True, text=True)
            assert done.returncode == 0, text + done.stdout + done.stderr
            output += done.stdout
    return output


def equations(text):
    """The numbers in a text such as ``3, B1 to B4``."""
    spans = re.findall(r"([A-C]?)(\d+)(?: to [A-C]?(\d+))?", text)
    return {f"{part}{number}" for part, low, high in spans for number in range(int(low), int(high or low) + 1)}


def test_the_tutorial(tmp_path):
    output = follow("tutorial.md", tmp_path)
    assert output.count("PASSED") == 3 and "No regression" in output
    assert (tmp_path / "asd.pdf").exists()


def test_your_own_algorithms(tmp_path):
    output = follow("regression.md", tmp_path)
    assert re.search(r"No regression. Gained: plugin_moving_mean: error", output) and "1 passed" in output


def test_the_trade_studies(tmp_path):
    output = follow("sweeps.md", tmp_path)
    assert "SOLVED: 50 % of the trials" in output and "decimation_carrier leaves the most" in output


def test_operations(tmp_path):
    output = " ".join(follow("operations.md", tmp_path).split())
    page = (ROOT / "docs/operations.md").read_text(encoding="utf-8")
    assert all(note[:38] in output for note in re.findall(r"^    (Note: .*)", page, re.MULTILINE))
    assert "Time after a gap until" in output and (tmp_path / "runs/paper-day/figures/as-of.png").exists()


def test_the_receiver(tmp_path):
    output = follow("receiver.md", tmp_path)
    assert "a noise of 0.0813 m/√Hz and a bias of -2.93 m" in output and "none in 62560 bits" in output


def test_effects_of_ones_own(tmp_path):
    output = follow("effects.md", tmp_path)
    assert "PASSED: all 1 expectations" in output and "PASSED: all 4 trials ran" in output


def test_the_figures_and_their_gallery(tmp_path):
    assert "asd/smoother.12" in follow("figures.md", tmp_path)
    assert b"DejaVuSerif" in (tmp_path / "overlay.pdf").read_bytes() and (tmp_path / "own-axes.png").exists()
    page = (ROOT / "docs/figures.md").read_text()
    assert [name for name in reports.__all__ if name.endswith("_figure") and f"`{name}`" not in page] == []


def test_the_intermediates_of_the_papers_algorithm(tmp_path):
    assert "(6, 4800) (3, 4800) (6, 4800)" in follow("paper.md", tmp_path)


def test_arrays_of_ones_own(tmp_path):
    assert "Largest error [mm]: 0 []" in follow("inputs.md", tmp_path)


def test_the_example_of_disturbances(tmp_path):
    follow("timing.md", tmp_path)
    assert load_scenario(tmp_path / "disturbed.yaml").glitches.events


def test_each_of_the_papers_equations_leads_to_a_function_that_cites_it():
    covered = set()
    for cell, path, name in re.findall(r"^\| ([^|]+) \|[^|]+\| `([\w/]+)\.py`: `([\w.]+)` \|", PAPER, re.MULTILINE):
        function = functools.reduce(getattr, name.split("."), importlib.import_module(path.replace("/", ".")))
        listed = equations(cell)
        assert function.__doc__ and listed <= equations(
            " ".join(re.findall(CITATION, " ".join(function.__doc__.split())))
        ), name
        covered |= listed
    assert covered == equations("1 to 64, A1 to A6, B1 to B5, C1 to C9")


def test_the_calibration_example():
    (text,) = (text for language, text in blocks("formats.md") if language == "yaml")
    assert Calibration.from_yaml(text).delays["dpll_prn"]["12"].table


def test_the_scenario_reference_is_current():
    assert (ROOT / "docs/scenarios.md").read_text() == scenario_page(), "run `make reference`"


def test_every_delay_is_documented_and_every_link_leads_somewhere():
    assert [name for name in CONSTITUENTS + TOTALS if f"`{name}`" not in (ROOT / "docs/delays.md").read_text()] == []
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
