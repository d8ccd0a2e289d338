"""The account of what differs between two results."""

import json
import shutil
import tarfile
from dataclasses import replace

import numpy as np
import pytest

from scenarios import load_scenario
from tests.support import DATA
from validation import Metric, compare


def test_what_differs_is_told_from_the_metrics_file_alone(fast_hour, tmp_path):
    changed = load_scenario(fast_hour.scenario, ["seed=5", "prn.noise=1 m rms", "prn.offsets.23=2 m"])
    old = replace(fast_hour.results, provenance={"code": {"lisaranging": "a"}})
    new = replace(
        fast_hour.results,
        metrics=fast_hour.results.metrics | {"plugin_mine.rms.12": Metric(1.0, "m")},
        scenario=changed.to_data(),
        provenance={"stages": {"offsets": "mine:fit"}, "code": {"lisaranging": "b"}},
    )
    for name, results in {"old": old, "new": new}.items():
        results.write(tmp_path / name)
        (tmp_path / name / "curves.h5").unlink()
    content = json.loads((tmp_path / "old/metrics.json").read_text())
    content["provenance"]["versions"]["numpy"] = "1.0"
    (tmp_path / "old/metrics.json").write_text(json.dumps(content))
    assert compare(tmp_path / "old", tmp_path / "new").differences == [
        "seed: 1 -> 5",
        "prn.noise: 0.3 m rms -> 1 m rms",
        "prn.offsets.23: 0 km -> 2 m",
        "plugins: none -> [mine]",
        "stage offsets: built-in -> mine:fit",
        "code of lisaranging: changed",
        f"version of numpy: 1.0 -> {np.__version__}",
    ]
    assert compare(tmp_path / "new", tmp_path / "new").differences == []


@pytest.mark.parametrize(("kind", "file"), [("run", "metrics.json"), ("sweep", "sweep.json")])
def test_files_of_format_1_tell_what_they_can(tmp_path, kind, file):
    with tarfile.open(DATA / "format-1.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    whole, other, bare = tmp_path / kind, tmp_path / "other", tmp_path / "bare"
    shutil.copytree(whole, other)
    (other / "scenario.yaml").write_text(load_scenario(whole / "scenario.yaml", ["prn.code_length=7 km"]).to_yaml())
    assert compare(whole, other).differences == ["prn.code_length: 400 km -> 7 km"]
    bare.mkdir()
    shutil.copy(whole / file, bare)
    comparison = compare(bare, other)
    assert comparison.passed
    assert comparison.differences == ["other scenario keys: unknown, as the baseline does not record them"]
