"""A user's own effects go through the same physics as the built-in delays, and fusion is not told of them."""

import numpy as np
import pytest

from fusion import InputError
from fusion.data import BEATNOTES
from scenarios import load_scenario
from sim import simulate
from tests.support import NO_NOISE, C

SHORT = ["engine=fast", "duration=10 min", "sbr.anchor_interval=60 s", *NO_NOISE]


@pytest.fixture
def ramp(tmp_path):
    """A delay that grows by 48 m a day, from 2 m."""
    (tmp_path / "ramp.csv").write_text("time [h], delay [m]\n-1, 0\n2, 6\n")
    return tmp_path / "ramp.csv"


def assert_alike(ours, theirs):
    """To the rounding of ranges near 10 s, and of beatnotes whose delays' rates are differences of those."""
    (telemetry, truth), (other, other_truth) = ours, theirs
    np.testing.assert_allclose(telemetry.prnr * C, other.prnr * C, rtol=0, atol=2e-5)
    np.testing.assert_allclose(truth.pseudorange * C, other_truth.pseudorange * C, rtol=0, atol=2e-5)
    assert np.abs((telemetry.anchors.phase - other.anchors.phase + 0.5) % 1 - 0.5).max() < 3e-4
    for name in BEATNOTES:
        np.testing.assert_allclose(getattr(telemetry, name), getattr(other, name), rtol=0, atol=1e-4)


@pytest.mark.parametrize(
    ("target", "default"),
    [("backend_prn", 3.4), ("upconversion", 5.0), ("dpll_carrier", 1.5), ("pbs_to_qpr", 0.6), ("bs_to_pbs", 0.3)],
)
def test_a_ramp_from_a_file_is_a_delay_with_a_drift(ramp, target, default):
    effect = f"effects=[{{target: {target}, links: [23], file: {ramp}, scale: 2}}]"
    built_in = f"onboard.constituents.{target}.23={{delay: {default + 4} m, drift: 96 m/day}}"
    ours, theirs, plain = (simulate(load_scenario("paper-day", SHORT + more)) for more in ([effect], [built_in], []))
    assert_alike(ours, theirs)
    assert ours[0].calibration == plain[0].calibration


def test_an_optical_path_reaches_lisainstrument_too(ramp):
    effect = f"effects=[{{target: bs_to_qpr, links: 12, file: {ramp}}}]"
    built_in = "onboard.constituents.bs_to_qpr.12={delay: 2.4 m, drift: 48 m/day}"
    brief = [*SHORT, "engine=lisainstrument", "duration=3 min"]
    assert_alike(*(simulate(load_scenario("paper-day", [*brief, each])) for each in (effect, built_in)))


def test_a_function_on_the_prnr_is_an_offset_and_gets_its_parameters():
    def offset(time, size, days):
        return {31: size * (1 + time / 86400 / days)}

    ours = simulate(
        load_scenario("paper-day", [*SHORT, "parameters={size: 50 cm, days: 0.01}"]), effects={"prnr": offset}
    )
    built_in = "prn={offsets: {31: 0.5 m}, offset_drifts: {31: 50 m/day}}"
    assert_alike(ours, simulate(load_scenario("paper-day", [*SHORT, built_in])))


def test_a_list_of_quantities_keeps_its_units():
    scenario = load_scenario("paper-day", [*SHORT, "parameters.size=0.5 mm"])
    ours = simulate(scenario, effects={"prnr": lambda time, size: [size + 0 * time * size] * 6})
    assert_alike(ours, simulate(load_scenario("paper-day", [*SHORT, "prn.offsets=0.5 mm"])))


def test_a_function_on_a_clock_is_its_wander():
    def wander(time):
        return {1: 1e-9 * 900 / (2 * np.pi) * np.sin(2 * np.pi * time / 900)}

    ours = simulate(load_scenario("paper-day", SHORT), effects={"clock": wander})
    built_in = "instrument.clocks.wander={amplitude: {1: 1e-9}, period: 900 s}"
    assert_alike(ours, simulate(load_scenario("paper-day", [*SHORT, built_in])))


def test_a_change_within_seconds_is_kept_whatever_the_chunks():
    def pulse(time):
        return np.exp(-(((time - 600) / 3) ** 2)) / C

    plain, _ = simulate(load_scenario("paper-day", [*SHORT, "duration=20 min"]))
    scenario = load_scenario("paper-day", [*SHORT, "duration=20 min", "streaming.chunk=10 min"])
    telemetry, _ = simulate(scenario, effects={"dll": pulse})
    # The code leaves the DLL before its decimation of 4.5 s.
    np.testing.assert_allclose((telemetry.prnr - plain.prnr)[0] * C, pulse(plain.time - 4.5) * C, atol=1e-4)


@pytest.mark.parametrize(
    ("effects", "message"),
    [
        ({"backend": np.sin}, "neither an on-board delay"),
        (["prnr"], "TARGET=module:function"),
        (["prnr=nowhere:nothing"], "Cannot load the effect"),
        ({"prnr": lambda time, size: time}, "missing a required argument: 'size'"),
        ({"prnr": lambda time: np.zeros(3)}, r"shape \(N,\) or \(6, N\)"),
        ({"prnr": lambda time: time * np.nan}, "must be finite"),
        ({"prnr": lambda time: 30.0}, "Check its unit"),
        ({"clock": lambda time: {12: 0.0}}, "Choose from: 1, 2, 3"),
    ],
)
def test_a_function_that_cannot_serve_is_refused(effects, message):
    with pytest.raises(InputError, match=message):
        simulate(load_scenario("paper-day", SHORT), effects=effects)


@pytest.mark.parametrize(
    ("keys", "more", "message"),
    [
        ("target: prnr", ["duration=3 h"], "covers -3600 s to 7200 s, but the run lasts from 0 s to 10800 s"),
        ("target: clock, links: [12]", [], "takes 'spacecraft'"),
        ("target: dll, spacecraft: 1", [], "takes 'links'"),
        ("target: dl", [], "Did you mean 'dll'"),
        ("target: dll", ["effects.1.scale=2"], "no entry 1; its indices run from 0 to 0"),
        ("target: dll", ["effects.0.file=nowhere.csv"], "there is no file"),
    ],
)
def test_an_entry_that_cannot_serve_is_refused(ramp, keys, more, message):
    with pytest.raises(InputError, match=message):
        simulate(load_scenario("paper-day", [*SHORT, f"effects=[{{{keys}, file: {ramp}}}]", *more]))
