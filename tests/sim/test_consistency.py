"""Outputs of the simulator that describe one physical quantity agree, without noise and with large, unequal delays."""

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from fusion import LINKS
from scenarios import load_scenario
from sim import simulate
from tests.support import FS, NO_NOISE, C

UNEQUAL = (
    "onboard.constituents.decimation_carrier={12: 4.5001 s, 23: 4.4999 s, 31: 4.50003 s}",
    "onboard.constituents.backend_sideband={13: {delay: 900 m, drift: 40 m/day}, 32: 20 us}",
    "onboard.constituents.qpr_carrier={21: {delay: 300 m, per_amplitude: 5 m, per_frequency: 1 m/MHz}}",
    "onboard.constituents.upconversion={23: {delay: 70 m, drift: 3 m/day}}",
    "onboard.constituents.pbs_to_qpr={31: {delay: 50 m, drift: 1 m/day}}",
    "onboard.amplitude.period=2 h",
)
WANDER = "instrument.clocks.wander={amplitude: 1e-10, period: 1 h}"
PLAN = "frequency_plan.drifts={21: 20 MHz/day, 13: -20 MHz/day}"


def quiet(*overrides, effects=()):
    return simulate(load_scenario("paper-day", ["engine=fast", *NO_NOISE, *UNEQUAL, *overrides]), effects=effects)


def anchors_less_integral(telemetry):
    """Each anchor less the integral of carrier minus sideband up to it, from the first anchor on [cycles]."""
    frequency = telemetry.isi_carrier - telemetry.isi_sideband
    whole_hertz = np.rint(frequency[:, :1])  # its integral is a whole number of cycles at each whole second
    integral = CubicSpline(telemetry.time, frequency - whole_hertz, axis=1).antiderivative()(telemetry.anchors.time)
    difference = telemetry.anchors.phase - integral
    return (difference - difference[:, :1] + 0.5) % 1 - 0.5


@pytest.mark.parametrize(
    "overrides",
    [
        ("duration=6 h",),
        ("duration=2 h", WANDER),
        ("duration=2 h", "onboard.constituents.decimation_sideband={12: 3.1 s}"),
        ("duration=20 min", "engine=lisainstrument", PLAN),
    ],
)
def test_the_anchors_are_the_integral_of_the_beatnotes(overrides):
    telemetry, _ = quiet(*overrides)
    assert telemetry.anchors.physical and np.abs(anchors_less_integral(telemetry)).max() < 0.002


@pytest.mark.parametrize(
    "target", ["backend_sideband", "qpr_carrier", "upconversion", "bs_to_qpr", "bs_to_pbs", "clock"]
)
def test_an_effect_reaches_anchors_and_beatnotes_alike(target):
    def wave(time):
        return 0.3 / C * np.sin(2 * np.pi * time / 470 + np.arange(3 if target == "clock" else 6)[:, None])

    with_effect, _ = quiet("duration=30 min", effects={target: wave})
    without, _ = quiet("duration=30 min")
    assert np.abs(anchors_less_integral(with_effect)).max() < 0.002
    assert np.abs((with_effect.anchors.phase - without.anchors.phase + 0.5) % 1 - 0.5).max() > 0.005


def test_the_monitors_read_the_beatnote_before_its_decimation():
    exact = "onboard.monitor_noise.frequency=0"
    telemetry, _ = quiet("duration=10 min", "engine=lisainstrument", PLAN, exact)
    time = telemetry.monitors.time[:-1]
    stamped = telemetry.isi_carrier[:, np.rint((time + 4.5) * FS).astype(int)]
    # The plan moves a beatnote by up to 1000 Hz in those 4.5 s, and by 0.05 Hz in the other delays.
    np.testing.assert_allclose(telemetry.monitors.frequency[:, :-1], np.abs(stamped), rtol=0, atol=0.2)


def test_the_ground_data_hold_the_true_clocks_and_light_travel_times():
    exact = "ground={time_correlation: 0, position: {all: 0}, velocity: {all: 0}, contact_interval: 600 s}"
    jump = "faults=[{kind: clock_jump, at: 1000 s, spacecraft: 2, size: 3 ms}]"
    effect = {"clock": lambda time: {3: 1e-6 * np.sin(time / 900)}}
    telemetry, truth = quiet("duration=1 h", exact, WANDER, jump, effects=effect)
    ground = telemetry.ground
    times, contact, sample = np.intersect1d(ground.correlation_time, truth.tcb.time, return_indices=True)
    assert times.size >= 5
    np.testing.assert_allclose(ground.clock_offset[:, contact], truth.tcb.clock_offset[:, sample], rtol=0, atol=1e-9)

    position, velocity = (CubicSpline(ground.orbit_time, rows)(times) for rows in (ground.position, ground.velocity))
    for k, link in enumerate(LINKS):
        receiver, emitter = (int(digit) - 1 for digit in link)
        arm = position[:, receiver] - position[:, emitter]
        first_order = np.linalg.norm(arm, axis=1) + np.sum(arm * velocity[:, emitter], axis=1) / C
        # The second order and the Shapiro delay are 50 m to 80 m.
        np.testing.assert_allclose(truth.tcb.light_travel_time[k, sample] * C, first_order, rtol=0, atol=100)
