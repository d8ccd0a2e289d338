"""A sweep's plan: each point has the values on its label."""

import numpy as np
import pytest
from astropy import units

from fusion import InputError
from lisaranging import plan_sweep
from scenarios import load_scenario
from tests.support import C

BASE = "paper-datasets"


@pytest.mark.parametrize("reverse", [False, True])
@pytest.mark.parametrize(
    "axes",
    [
        ["prn.noise=0.3 m rms,3 m rms", "prn={noise: 1 m rms}"],
        ["prn.offsets.12=1 m,2 m", "prn.offsets.all=3 m,4 m"],
        ["prn.offsets.12=1 m,2 m", "prn.offsets=1 m,4 m"],
        ["prn.offsets={12: 1 m},{23: 1 m}", "prn.offsets.23=5 m"],
        ["ground.position.all=1 km,2 km", "ground.position.cross_track=9 km"],
        ["onboard.totals.all.12=1 m,2 m", "onboard.totals.prn_offset.12.delay=3 m"],
        ["expect=null", "expect.best.rms.max=1 mm,1 m"],
    ],
)
def test_axes_that_overlap_are_refused(axes, reverse):
    with pytest.raises(InputError, match="Cannot vary both"):
        plan_sweep(BASE, vary=axes[::-1] if reverse else axes)


def test_an_axis_that_overlaps_the_scenarios_own_is_refused():
    with pytest.raises(InputError, match=r"both 'prn\.noise' and 'prn\.noise\.12'"):
        plan_sweep("sweep-ranging-noise", vary=["prn.noise.12=1 m rms,2 m rms"])


def test_neighbouring_keys_do_not_overlap():
    plan = plan_sweep(BASE, vary=["prn={code_length: 10 km}", "prn.offsets.12=1 m,2 m", "prn.offsets={23: 3 m}"])
    found = [(s.prn.code_length, s.prn.offsets["12"], s.prn.offsets["23"]) for s in plan.scenarios]
    np.testing.assert_allclose(np.array(found) * C, [(1e4, 1, 3), (1e4, 2, 3)])


@pytest.mark.parametrize("override", ["prn.noise=1 m rms", "prn={noise: 1 m rms}", "prn.noise.all=1 m rms"])
def test_an_override_pins_the_scenarios_axis_however_it_is_spelled(override):
    plan = plan_sweep("sweep-ranging-noise", overrides=[override])
    assert plan.values == [{}] and plan.scenarios[0].prn == load_scenario(BASE, ["prn.noise=1 m rms"]).prn


def test_an_axis_wins_over_an_override_and_says_so(caplog):
    plan = plan_sweep(BASE, overrides=["prn.offsets=7 m", "seed=3"], vary=["prn.offsets.12=1 m,2 m"])
    found = [(s.prn.offsets["12"], s.prn.offsets["23"]) for s in plan.scenarios]
    np.testing.assert_allclose(np.array(found) * C, [(1, 7), (2, 7)])
    assert caplog.messages == ["The varied key 'prn.offsets.12' replaces what --set prn.offsets gives it."]


@pytest.mark.parametrize("count", [1000, 1e3, "1e3", "1_000", np.int64(1000), np.float32(1000), np.array(1000)])
def test_a_whole_number_is_a_count_however_it_is_written(count):
    assert repr(plan_sweep("demo", trials=count).trials) == "1000"
    for key in ("sweep.trials", "seed", "random_faults", "streaming.windows_at_once"):
        expected = load_scenario("demo", {key: 1000}).to_yaml()
        assert load_scenario("demo", {key: count}).to_yaml() == expected
        assert load_scenario("demo", [f"{key}={count}"]).to_yaml() == expected


@pytest.mark.parametrize("count", [2.5, True, np.True_, "many", float("nan"), float("inf"), "1e999999999", 1e17, [3]])
def test_anything_else_is_no_count(count):
    with pytest.raises(InputError, match="must be a valid integer"):
        plan_sweep("demo", trials=count)
    with pytest.raises(InputError, match="seed: must be a valid integer"):
        load_scenario("demo", {"seed": count})


def test_numpys_and_astropys_values_can_be_varied():
    vary = {"seed": list(np.arange(2)), "fusion.tdir_offsets": [np.False_], "prn.code_length": [10, 20] * units.km}
    plan = plan_sweep(BASE, vary=vary)
    assert plan.values[1] == {"seed": "0", "fusion.tdir_offsets": "false", "prn.code_length": "20.0 km"}
    assert plan.scenarios[1].prn.code_length * C == pytest.approx(2e4) and "20.0 km" in plan.base.to_yaml()
    with pytest.raises(InputError, match="give a list"):
        plan_sweep(BASE, vary={"engine": "fast"})


@pytest.mark.parametrize(
    ("axis", "values"),
    [
        ("prn.noise=linspace(1 m rms, 300 cm rms, 3)", ["1 m rms", "2 m rms", "3 m rms"]),
        ("prn.code_length=geomspace(50 km, 200 km, 3)", ["50 km", "100 km", "200 km"]),
        ("seed=linspace(1, 5, 3)", ["1", "3", "5"]),
        ("seed=linspace(10000000, 10000002, 3)", ["10000000", "10000001", "10000002"]),
        ("start=linspace(10000000 s, 10000030 s, 4)", ["10000000 s", "10000010 s", "10000020 s", "10000030 s"]),
        ("prn.offsets=linspace(-0.3 m, 0.6 m, 4)", ["-0.3 m", "0 m", "0.3 m", "0.6 m"]),
        ("prn.code_length=geomspace(50 km, 1600 km, 6)", [f"{50 * 2**k} km" for k in range(6)]),
    ],
)
def test_an_axis_may_be_evenly_spaced(axis, values):
    key, _, text = axis.partition("=")
    for plan in (plan_sweep("demo", vary=[axis]), plan_sweep("demo", overrides={"sweep.vary": {key: text}})):
        assert [point[key] for point in plan.values] == values


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("linspace(1 km, 2 km)", "the last and their number"),
        ("linspace(1 km, 2 Hz, 3)", "one dimension"),
        ("linspace(1 km, 2 km, 2.5)", "number of values"),
        ("linspace(1,5 km, 2,5 km, 3)", "decimal points"),
        ("geomspace(0 km, 2 km, 3)", "neither be zero"),
    ],
)
def test_a_bad_spacing_is_named(text, message):
    with pytest.raises(InputError, match=message):
        plan_sweep("demo", vary=[f"prn.code_length={text}"])


def test_a_spacing_keeps_every_digit():
    plan = plan_sweep("demo", vary=["start=linspace(1e7 s, 10000001 s, 4)"])
    np.testing.assert_allclose([each.start - 1e7 for each in plan.scenarios], np.arange(4) / 3, atol=3e-8)


@pytest.mark.parametrize(
    ("values", "warns"),
    [("1,5, 2,7", True), ("1,5, 3", True), ("1,05", True), ("1,5,2,7", False), ("1, 5, 2", False), ("1.5,2, 7", False)],
)
def test_commas_that_may_be_decimal_ones_draw_a_warning(values, warns, caplog, tmp_path):
    (tmp_path / "mine.yaml").write_text(f"sweep:\n  vary:\n    fusion.offset_threshold: [{values}]\n")
    for given in (
        {"scenario": BASE, "vary": [f"fusion.offset_threshold={values}"]},
        {"scenario": tmp_path / "mine.yaml"},
    ):
        caplog.clear()
        assert len(plan_sweep(**given).values) == values.count(",") + 1
        assert ["may be decimal commas" in message for message in caplog.messages] == [True] * warns
