import numpy as np
import pytest

from fusion import LINKS
from fusion.crosschecks.gor import ground_ranges
from scenarios import load_scenario
from sim.disturbances.faults import all_faults
from sim.ground import observe_from_ground
from tests.support import FS, NO_DELAYS, C, assert_unit_scatter, fast, rms, simulated


def test_the_pseudorange_follows_the_papers_clock_model(two_hours):
    time = two_hours.telemetry.time
    lead = np.array([1, -1.2, 0.6])[:, None] + np.array([1e-7, -2e-7, 0.6e-7])[:, None] * time
    difference = (two_hours.truth.pseudorange[0] - two_hours.truth.pseudorange[5]) / 2
    # Half the difference of opposite links is the clocks' offset, but for the Sagnac term of up to 1e-4 × 8.3 s.
    assert np.abs(difference - (lead[0] - lead[1])).max() < 1e-3
    assert np.polyfit(time, difference, 1)[0] == pytest.approx(3e-7, abs=1e-9)
    assert two_hours.telemetry.prnr.min() >= 0 and two_hours.telemetry.prnr.max() * C < 4e5


@pytest.mark.parametrize("engine", ["lisainstrument", "fast"])
def test_anchors_carry_the_same_modulation_noise_as_the_rates(engine):
    case = simulated("paper-day", "duration=30 min", f"engine={engine}", NO_DELAYS, "sbr.anchor_interval=10 s")
    telemetry = case.telemetry
    truth = case.truth
    far = telemetry.modulation_frequency[[5, 4, 3, 2, 1, 0], None]
    index = (telemetry.anchors.time * FS).astype(int)
    assert telemetry.anchors.phase.min() >= 0 and telemetry.anchors.phase.max() < 1
    in_anchors = ((telemetry.anchors.phase - far * truth.pseudorange[:, index] + 0.5) % 1 - 0.5) / far * C
    rates = (telemetry.isi_carrier - telemetry.isi_sideband - (telemetry.modulation_frequency[:, None] - far)) / far
    in_rates = ((np.cumsum(rates, axis=1) - rates / 2) / FS - truth.pseudorange)[:, index] * C
    steps = np.diff(in_anchors), np.diff(in_rates)
    # What the two do not share lies near the Nyquist frequency: 2.5e-5 m/√Hz over about 1 Hz, twice.
    assert rms(steps[0]).min() > 1e-4 and rms(steps[0] - steps[1]).max() < 3.5e-5


@pytest.mark.parametrize("engine", ["lisainstrument", "fast"])
def test_one_noise_level_leaves_the_other_noises_samples_alone(engine):
    def run(*overrides):
        return simulated("paper-day", "duration=2 min", f"engine={engine}", *overrides)

    first = run()
    second = run("instrument.noise.laser=0", "instrument.noise.modulation.right=0", "ground.position.radial=1 km")
    np.testing.assert_array_equal(first.truth.pseudorange, second.truth.pseudorange)
    np.testing.assert_array_equal(first.telemetry.prnr, second.telemetry.prnr)
    np.testing.assert_array_equal(first.telemetry.ground.clock_offset, second.telemetry.ground.clock_offset)
    third = run("prn.noise=0", "instrument.noise.readout.isi_sideband=0")
    np.testing.assert_array_equal(first.telemetry.isi_carrier, third.telemetry.isi_carrier)
    np.testing.assert_array_equal(first.telemetry.rfi_sideband, third.telemetry.rfi_sideband)
    assert not np.array_equal(first.telemetry.isi_carrier, run("seed=2").telemetry.isi_carrier)


def test_gor_is_right_to_the_terms_that_it_leaves_out():
    case = fast("ground={position: {all: 0}, velocity: {all: 0}, time_correlation: 0}")
    # The clocks are up to 1.2 s from TCB, while the ranges drift by 100 m/s.
    assert np.abs(ground_ranges(case.telemetry.ground, 1000.0)[0] - case.truth.pseudorange[:, 4000]).max() * C < 200


def test_the_ground_segment_has_the_papers_errors():
    scenario = load_scenario("paper-day")
    exact = observe_from_ground(
        load_scenario(scenario, ["ground={position: {all: 0}, velocity: {all: 0}, time_correlation: 0}"]), []
    )
    now = int(np.flatnonzero(exact.orbit_time == 0)[0])
    radial = exact.position[now]
    normal = np.cross(exact.position[now], exact.velocity[now])
    axes = np.array(
        [axis / np.linalg.norm(axis, axis=1, keepdims=True) for axis in (np.cross(normal, radial), radial, normal)]
    )
    grounds = [observe_from_ground(scenario.model_copy(update={"seed": seed}), []) for seed in range(200)]
    for name, sizes in (("position", (2e3, 1e4, 5e4)), ("velocity", (4e-3, 4e-3, 5e-2))):
        errors = np.array([getattr(ground, name)[now] - getattr(exact, name)[now] for ground in grounds])
        for axis, size in zip(axes, sizes, strict=True):
            assert_unit_scatter(np.sum(errors * axis, axis=2) / size, 600)
    assert_unit_scatter([(ground.clock_offset - exact.clock_offset)[:, 0] / 1e-4 for ground in grounds], 600)


def test_random_faults_are_of_every_kind_and_follow_the_seed():
    scenario = load_scenario("demo", ["random_faults=60"])
    faults = all_faults(scenario)
    assert {fault.kind for fault in faults} == {"gap", "outliers", "cycle_slip", "clock_jump"}
    assert {link for fault in faults for link in fault.links} == set(LINKS)
    assert faults == all_faults(scenario) != all_faults(load_scenario(scenario, ["seed=5"]))
