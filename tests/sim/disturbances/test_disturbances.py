"""Gravitational waves, glitches, frequency plans and jitter in the reference engine."""

import sys

import h5py
import lisaorbits
import numpy as np
import pytest
from lisagwresponse import GalacticBinary
from scipy.interpolate import make_interp_spline

from fusion import LINKS, InputError
from lisaranging.store.identity import scenario_digest
from scenarios import load_scenario
from sim import simulate
from sim.disturbances.waves import ecliptic_positions, wave_response
from sim.engines.reference import build_instrument
from sim.orbits import orbit_table
from tests.support import FS, NO_DELAYS, NO_NOISE, C, band_ratio

DAY = 86400.0
LASER = 2.816e14
#: Six free lasers, perfect clocks, no noise and no delays: each beatnote shows just what is put in.
BARE = (*NO_NOISE, NO_DELAYS, "instrument.lock=six", "instrument.clocks={offset: 0, rate: 0, drift: 0, curvature: 0}")
BINARY = (
    "{amplitude: 1e-17, frequency: 10 mHz, latitude: 0.4 rad, longitude: 2 rad, inclination: 1 rad, phase: 0.3 rad}"
)


def scenario_with(*overrides):
    return load_scenario("paper-day", ["duration=5 min", *overrides])


@pytest.fixture(scope="module")
def orbit_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("orbits") / "orbits.h5"
    lisaorbits.KeplerianOrbits(t_init=2e9).write(str(path), dt=2e4, size=30)
    return path


@pytest.fixture(scope="module")
def wave_file(orbit_file):
    """The same binary, written by lisagwresponse from the orbit file."""
    import lisagwresponse

    if int(lisagwresponse.__version__.split(".")[0]) < 3:
        place = {"gw_beta": 0.4, "gw_lambda": 2.0}
    else:
        pytest.skip("version 3 takes equatorial angles, and another axis for the polarisation")
    source = GalacticBinary(A=1e-17, f=0.01, iota=1.0, phi0=0.3, t_init=2e9 + DAY, orbits=str(orbit_file), **place)
    source.write(str(orbit_file.with_name("gws.h5")), dt=2.0, size=1000, t0=2e9 + DAY - 500)
    return orbit_file.with_name("gws.h5")


def test_a_binary_from_keys_is_the_one_that_lisagwresponse_writes(orbit_file, wave_file):
    time = np.arange(0, 300, 2.0)
    with h5py.File(wave_file) as file:
        expected = file["tcb/y"][250:400].T
    for key in (f"binaries=[{BINARY}]", f"file={wave_file}"):
        response = wave_response(scenario_with(f"orbits={orbit_file}", f"gravitational_waves.{key}"))
        # lisagwresponse interpolates the orbits by parabolas.
        np.testing.assert_allclose([response(link, time) for link in range(6)], expected, atol=1e-4 * expected.max())


def test_the_sky_does_not_turn_with_the_axes_of_the_orbits(esa_orbits):
    for orbits in ("keplerian", esa_orbits):
        position = ecliptic_positions(
            orbit_table(scenario_with(f"orbits={orbits}", "start=80 day", "duration=200 day"))
        )
        assert np.abs(position[..., 2].mean(axis=1)).max() < 1e9  # in equatorial axes it would reach 6e10 m


@pytest.fixture(scope="module")
def disturbed(tmp_path_factory, orbit_file, wave_file):
    """What a file of waves, a file of glitches and some glitches from keys add to the bare beatnotes."""
    path = tmp_path_factory.mktemp("glitches") / "glitches.h5"
    with h5py.File(path, "w") as file:
        file.attrs.update(version="1.4", t0=1000.0, dt=0.5, size=800)
        file["readout_rfi_usb_23"] = np.exp(-(((np.arange(800) * 0.5 - 200) / 5) ** 2))
    events = [
        "{kind: test_mass, at: 100 s, link: 31, velocity: 2e-9 m/s, rise: 5 s}",
        "{kind: laser, at: 50 s, link: 12, frequency: 3 Hz, rise: 4 s}",
        "{kind: isi_sideband, at: 150 s, link: 32, frequency: -2 Hz, rise: 4 s}",
    ]
    glitches = f"glitches={{file: {path}, epoch: 1020 s, events: [{', '.join(events)}]}}"
    common = (*BARE, f"orbits={orbit_file}")
    plain, changed = (
        simulate(scenario_with(*common, *more))[0] for more in ((), (glitches, f"gravitational_waves.file={wave_file}"))
    )
    return {
        name: getattr(changed, name) - rows for name, rows in vars(plain).items() if name[:3] in ("isi", "rfi", "tmi")
    }


def test_a_wave_shifts_the_received_beam(disturbed, wave_file):
    with h5py.File(wave_file) as file:
        expected = LASER * file["tcb/y"][250:400, 1]
    np.testing.assert_allclose(disturbed["isi_carrier"][1, ::8], expected, atol=1e-3 * expected.max())


def test_glitches_have_their_sizes_times_and_places(disturbed):
    def peak(row):
        return np.abs(row).argmax() / FS, row[np.abs(row).argmax()]

    velocity = (disturbed["tmi_carrier"] - disturbed["rfi_carrier"])[2] * C / (2 * LASER)
    assert np.abs(velocity[:380]).max() < 1e-12 and abs(velocity[-1]) == pytest.approx(2e-9, rel=1e-3)
    assert peak(disturbed["rfi_carrier"][3]) == pytest.approx((54, 3), abs=0.01)
    assert peak((disturbed["isi_sideband"] - disturbed["isi_carrier"])[4]) == pytest.approx((154, -2), abs=0.01)
    assert peak(disturbed["rfi_sideband"][1]) == pytest.approx((180, 1), abs=0.01)


@pytest.fixture
def plan_file(tmp_path):
    with h5py.File(tmp_path / "plan.h5", "w") as file:
        file.attrs.update(version="1.1", dt=DAY, size=3)
        for number, name in enumerate([f"isi_{link}" for link in LINKS] + ["rfi_12", "rfi_23", "rfi_31"]):
            file[f"N1-12/{name}"] = 6.0 + number + np.array([5.0, 0.0, 2.0])
    return tmp_path / "plan.h5"


def test_the_locks_and_the_monitors_follow_a_frequency_plan(plan_file):
    keys = "frequency_plan={beatnotes: {21: 11 MHz, 13: -12 MHz}, drifts: {21: 2 MHz/day, 13: -2 MHz/day}}"
    for plan in (keys, f"frequency_plan.file={plan_file}"):
        telemetry, _ = simulate(
            scenario_with(*BARE, "instrument.lock=N1-12", "onboard.monitor_noise.frequency=0", plan)
        )
        drift = 2e6 * telemetry.time[200:] / DAY
        np.testing.assert_allclose(telemetry.isi_carrier[5, 200:], 11e6 + drift, rtol=0, atol=1e-3)
        np.testing.assert_allclose(telemetry.rfi_carrier[3, 200:], -12e6 - drift, rtol=0, atol=1e-3)
        np.testing.assert_allclose(
            telemetry.monitors.frequency[:, 26:], np.abs(telemetry.isi_carrier[:, 1040::40]), rtol=0, atol=1
        )


def test_a_tilt_couples_by_its_coefficient_and_a_shaking_bench_cancels_with_the_test_mass():
    coupling = "{incoming_yaw: {all: 0, 23: 3 mm/rad}, outgoing_yaw: 0, incoming_pitch: 0, outgoing_pitch: 0}"
    jitter = f"jitter={{mosa: 2 nrad/sqrt(Hz), longitudinal: 2 nm/sqrt(Hz), tilt_to_length: {coupling}}}"
    telemetry, truth = simulate(scenario_with(*BARE, "duration=15 min", jitter))

    def in_hertz(asd):
        return lambda frequency: asd * 2 * np.pi * frequency * LASER / C

    shaking = (telemetry.tmi_carrier - telemetry.rfi_carrier) / 2
    ratio, error = band_ratio(shaking, in_hertz(2e-9), (0.05, 0.5), 512)
    assert np.abs(ratio - 1).max() < 4 * error
    far = [
        make_interp_spline(telemetry.time, row, k=9)(telemetry.time - delay)
        for row, delay in zip(shaking[[5, 4, 3, 2, 1, 0]], truth.tdi_delay, strict=True)
    ]
    left = (telemetry.isi_carrier - shaking - far)[:, 100:-40]
    ratio, error = band_ratio(left, in_hertz(3e-3 * 2e-9), (0.05, 0.5), 512, ("kaiser", 14))
    assert abs(ratio[1] - 1) < 4 * error and np.delete(ratio, 1).max() < 0.1


@pytest.mark.parametrize(
    ("setting", "named"),
    [
        (f"gravitational_waves.binaries=[{BINARY}]", "gravitational waves"),
        ("glitches.events=[{kind: laser, at: 1 s, frequency: 1 Hz}]", "glitches"),
        ("frequency_plan.drifts=1 MHz/day", "a frequency plan"),
        ("jitter.longitudinal=1 nm/sqrt(Hz)", "jitter"),
    ],
)
def test_the_fast_engine_refuses_by_name(setting, named):
    scenario = scenario_with(setting)
    assert load_scenario(scenario, ["seed=1"]) == scenario
    with pytest.raises(InputError, match=f"fast engine does not model {named}"):
        load_scenario(scenario, ["engine=fast"])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (["glitches.events=[{kind: laser, at: 1 s, link: 21, frequency: 1 Hz}]"], "lock undoes it"),
        (["glitches.events=[{kind: test_mass, at: 1 s, frequency: 1 Hz}]"], "is a velocity"),
        (["glitches.events=[{kind: laser, at: 1 h, frequency: 1 Hz}]"], "after the end"),
        (["instrument.lock=six", "frequency_plan.beatnotes=9 MHz"], "no locks"),
        (["jitter.tilt_to_length.incoming_yaw=1 mm/rad"], "nothing tilts"),
        (["gravitational_waves.binaries=[{amplitude: 1e-20, frequency: 3 mHz, latitude: 40}]"], "no unit"),
        (["gravitational_waves.file=nowhere.h5"], "no file"),
    ],
)
def test_what_would_have_no_effect_or_no_meaning_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        scenario_with(*settings)


def test_files_of_another_kind_time_or_lock_are_refused(orbit_file, wave_file, plan_file):
    for settings, message in (
        ([f"gravitational_waves.file={wave_file}"], "gravitational_waves.epoch"),
        ([f"gravitational_waves.file={plan_file}"], "not a lisagwresponse file"),
        ([f"glitches.file={plan_file}"], "not a glitch file"),
        ([f"glitches.file={__file__}"], "not an HDF5 file"),
        ([f"frequency_plan.file={plan_file}", "instrument.lock=N2-12"], "for the lock N2-12"),
        ([f"frequency_plan.file={plan_file}", "start=2 day"], "ends on day 2"),
    ):
        with pytest.raises(InputError, match=message):
            build_instrument(scenario_with(*settings))


def test_a_file_counts_by_its_content(plan_file):
    scenario = scenario_with(f"frequency_plan.file={plan_file}")
    before = scenario_digest(scenario)
    with h5py.File(plan_file, "r+") as file:
        file["more"] = np.arange(1000)
    assert scenario_digest(scenario) != before


def test_without_lisagwresponse_a_binary_gets_a_clear_message_and_a_file_works(monkeypatch, orbit_file, wave_file):
    monkeypatch.setitem(sys.modules, "lisagwresponse", None)
    with pytest.raises(InputError, match=r"lisaranging\[gw\]"):
        simulate(scenario_with(f"gravitational_waves.binaries=[{BINARY}]"))
    assert wave_response(scenario_with(f"orbits={orbit_file}", f"gravitational_waves.file={wave_file}"))
