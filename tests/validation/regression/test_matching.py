"""The points of two sweeps are matched by their values."""

import json

import pytest

from validation import Metric, SweepResults, compare
from validation.regression.matching import match_points
from validation.results.points import Point


def points(key, *texts):
    return [{key: text} for text in texts]


@pytest.mark.parametrize(
    ("key", "old", "new"),
    [
        ("prn.code_length", ["400km", "800km"], ["800 km", "400 km"]),
        ("prn.code_length", ["400 km", "800 km"], ["8e5 m", "400000.0 m"]),
        ("prn.code_length", ["299.792458 km", "599.584916 km"], ["2 ms", "1 ms"]),
        ("duration", ["1 h", "1 day"], ["24 hours", "3600 s"]),
        ("prn.noise", ["0.3 m rms", "1 m rms"], ["100 cm rms", "30 cm rms"]),
        ("fusion.offset_threshold", ["4", "5"], ["5.0", "4.0"]),
        ("prn.offsets", ["{12: 1 m, 23: 0}", "0"], ["0 m", "{12: 100 cm}"]),
        ("faults", ["[{kind: gap, at: 1 h}]", "[]"], ["[]", "[{at: 60 min, kind: gap}]"]),
        ("expect.best.rms.max", ["1 mm", "1 m"], ["100 cm", "0.1 cm"]),
    ],
)
def test_units_and_spellings_do_not_matter(key, old, new):
    assert match_points({}, points(key, *old), points(key, *new), rounded=False) == {0: 1, 1: 0}


def test_a_key_may_be_spelled_with_all_but_must_be_the_same_key():
    old = points("prn.offsets", "0", "1 m")
    assert match_points({}, old, points("prn.offsets.all", "0", "1 m"), rounded=False) == {0: 0, 1: 1}
    assert match_points({}, old, points("prn.offset_drifts", "0"), rounded=False) == {}


def test_values_that_differ_in_the_seventh_digit_are_different_points():
    old = points("start", "10000000 s", "10000010 s")
    assert match_points({}, old, points("start", "10000020 s", "1.000001e7 s"), rounded=False) == {1: 1}


def stored(folder, values, version=None):
    found = [Point({"prn.code_length": value}) for value in values]
    for point in found:
        point.add({"best.rms.12": Metric(1.0, "m")}, passed=True)
    SweepResults(name="", description="", engine="fast", points=found, failures=[]).write(folder)
    content = json.loads((folder / "sweep.json").read_text())
    (folder / "sweep.json").write_text(json.dumps(content | {"format_version": version or content["format_version"]}))
    return folder


def test_a_sweep_of_an_older_format_matches_to_its_six_digits(tmp_path):
    new = stored(tmp_path / "new", ["100 km", "133.33333333333 km", "400 km"])
    comparison = compare(stored(tmp_path / "old", ["100 km", "133.333 km"], version=3), new)
    assert comparison.passed and "the baseline lacks them: 1 of the new points" in repr(comparison)
    assert not compare(stored(tmp_path / "typed", ["100 km", "133.333 km"]), new).passed
    assert not compare(stored(tmp_path / "other", ["100 km", "133.335 km"], version=3), new).passed
