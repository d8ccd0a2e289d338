"""The docs' examples are run, and their generated parts are current."""

import os
import re
import subprocess
import sys
from pathlib import Path

from fusion import Calibration
from fusion.data.calibration import CONSTITUENTS, TOTALS
from scenarios import load_scenario
from tests.reference_pages import scenario_page
from tests.support import ROOT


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


def test_the_tutorial(tmp_path):
    output = follow("tutorial.md", tmp_path)
    assert output.count("PASSED") == 3 and "No regression" in output
    assert (tmp_path / "asd.pdf").exists()


def test_the_plugin_example(tmp_path):
    output = follow("regression.md", tmp_path)
    assert "plugin_moving_level" in output and "1 passed" in output


def test_the_example_of_a_swapped_stage(tmp_path):
    output = follow("stages.md", tmp_path)
    assert "my_stage:median_level" in output and "smoother.sigma" in output
    assert len(blocks("stages.md")[0][1].splitlines()) < 30


def test_the_examples_on_timing(tmp_path):
    assert "8.3" in follow("timing.md", tmp_path)
    assert load_scenario(tmp_path / "disturbed.yaml").glitches.events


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
