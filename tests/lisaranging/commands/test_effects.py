"""Effects and parameters in runs, sweeps and searches."""

import numpy as np
import pytest

import lisaranging
from fusion import Estimate, InputError
from scenarios import load_scenario
from tests.support import C, command

SCENARIO = """\
extends: paper-datasets
prn: {noise: 0}
fusion: {tdir_ambiguity: false}
effects: [{target: backend_prn, links: [23], file: offset.csv}]
expect: {all: null, prnr: {rms: {max: 1 m}}}
"""


@pytest.fixture
def scenario(tmp_path):
    (tmp_path / "offset.csv").write_text("time [min];delay [cm]\n0;40,0\n180;40,0\n")
    (tmp_path / "mine.yaml").write_text(SCENARIO)
    return tmp_path / "mine.yaml"


def test_a_file_is_swept_by_its_scale_travels_and_counts_for_resuming(scenario, tmp_path, cluster):
    def biases():
        options = {"vary": ["effects.0.scale=1,-2"], "trials": 1, "client": cluster, "report": False}
        table = lisaranging.sweep(scenario, tmp_path / "out", force=True, **options).to_pandas()
        return table[["prnr.bias.23 [m]", "prnr.bias.12 [m]"]].to_numpy()

    np.testing.assert_allclose(biases(), [[0.4, 0], [-0.8, 0]], atol=1e-4)
    (tmp_path / "offset.csv").write_text("time [min];delay [cm]\n0;10,00\n180;10,00\n")
    np.testing.assert_allclose(biases(), [[0.1, 0], [-0.2, 0]], atol=1e-4)
    with pytest.raises(InputError, match="covers 0 s to 10800 s"):
        lisaranging.sweep(scenario, tmp_path / "long", vary=["duration=1 h,4 h"])
    assert not (tmp_path / "long").exists()


def test_a_comparison_knows_a_table_by_its_content(scenario, tmp_path):
    def run(name, *overrides):
        return lisaranging.run(scenario, tmp_path / name, overrides=overrides, report=False)

    old = run("old")
    (tmp_path / "copy.csv").write_text("time [h],delay [m]\n0,0.4\n3,0.4\n")
    moved = run("moved", f"effects.0.file={tmp_path / 'copy.csv'}", "parameters.of_a_plugin=1")
    assert lisaranging.compare(old, moved).method.startswith("Paired")
    (tmp_path / "offset.csv").write_text("time [min];delay [cm]\n0;50\n180;50\n")
    edited = lisaranging.compare(old, run("edited"))
    assert edited.method.startswith("Unpaired") and "the series that the effects add: changed" in edited.differences


def test_solve_finds_the_largest_scale(scenario, tmp_path, cluster):
    found = lisaranging.solve(scenario, tmp_path, for_="effects.0.scale=1..10", client=cluster, report=False)
    assert found.thresholds[0].value == pytest.approx(1 / 0.4, rel=0.1)


def test_parameters_reach_effects_and_plugins_on_workers(tmp_path, cluster, caplog):
    def effect(time, size):
        return size * np.ones(time.size)

    def mine(telemetry, ranges, shift):
        prnr = ranges.estimates["prnr"]
        return Estimate(prnr.pseudorange + shift.to_value("m") / C, prnr.sigma)

    results = lisaranging.sweep(
        "paper-datasets",
        tmp_path,
        overrides=["prn.noise=0", "parameters={shift: 1 m, spare: 3}"],
        vary=["parameters.size=10 cm,1 ns"],
        trials=1,
        plugins=[mine],
        effects={"prnr": effect},
        client=cluster,
        report=False,
    )
    np.testing.assert_allclose(results.to_pandas()["plugin_mine.bias.31 [m]"], [1.1, 1 + 1e-9 * C], atol=1e-4)
    assert "the parameters spare, so they change nothing" in caplog.text


def test_a_function_acts_in_every_window_and_in_the_truth(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import numpy as np\n\ndef wave(time):\n    return {2: 1e-8 * np.sin(time / 2000)}\n"
    )
    settings = ("engine=fast", "duration=2 h", "streaming.window=1 h", "validation.tdi=false", "expect=null")
    options = [f"--set={each}" for each in settings]
    done = command("run", "paper-day", *options, "--effect=clock=mine:wave", "--no-report", "--out=a", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    plain = lisaranging.run("paper-day", tmp_path / "b", overrides=settings, report=False)
    comparison = lisaranging.compare(plain, tmp_path / "a")
    assert "effects in Python: none -> [clock]" in comparison.differences and "Unpaired" in comparison.method
    assert max(each.new for each in comparison.changes if each.metric.startswith("best.rms")) < 1e-3  # of 3 m


def test_a_number_under_a_list_is_an_index_and_under_a_map_a_link():
    errors = "unmodelled.prnr=[{kind: step, at: 1 h, size: 1 m}, {kind: step, at: 2 h, size: 2 m}]"
    loaded = load_scenario("paper-day", [errors, "unmodelled.prnr.1.size=5 m", "prn.offsets.12=3 m"])
    np.testing.assert_allclose([each.size * C for each in loaded.unmodelled.prnr], [1, 5])
    assert loaded.unmodelled.prnr[1].at == 7200 and loaded.prn.offsets["12"] * C == pytest.approx(3)
    plan = lisaranging.plan_sweep(loaded, vary=["unmodelled.prnr.0.size=7 m,8 m", "unmodelled.prnr.1.at=3 h"])
    np.testing.assert_allclose([each.unmodelled.prnr[0].size * C for each in plan.scenarios], [7, 8])
    for key, message in {"unmodelled.prnr.2.size": "from 0 to 1", "faults.0.at": "empty", "faults.-1.at": "-1"}.items():
        with pytest.raises(InputError, match=f"--set {key}: the list has no entry.*{message}|entry {message}"):
            load_scenario(loaded, [f"{key}=1 s"])
