"""The fast engine, held against lisainstrument."""

import numpy as np
import pytest
from lisainstrument.instru import instru_defaults, instru_locking
from scipy import signal

from fusion import LINKS, fuse
from fusion.data.telemetry import BEATNOTES
from fusion.numerics.combinations import delay_operators, michelson
from fusion.numerics.links import SPACECRAFT
from fusion.support.execution import silent
from fusion.windows.cutting import Window
from lisaranging.commands import run_windows
from scenarios import load_scenario
from sim import simulate
from sim.engines import fast, reference, spectra
from sim.engines.coloured_noise import antialiasing_gain, coloured
from sim.instrument.constellation import LASER_FREQUENCY_HZ, Constellation
from sim.instrument.locks import CAVITY_OFFSETS_HZ, LOCKING_BEATNOTES_HZ, laser_locks
from sim.simulation import start_engine
from tests import support
from tests.support import FS, C, band_passed, band_ratio, rms, simulated

READOUTS = dict(zip(BEATNOTES, ("sci_carrier", "sci_usb", "ref_carrier", "ref_usb", "tmi_carrier"), strict=True))


def both_engines_on_the_same_noise(scenario):
    instrument = reference.build_instrument(scenario)
    model = instrument.get_model()
    bundle = reference.request_streams(instrument, model)
    sources = {
        "laser": model.laser_noises,
        "clock_jitter": model.integrated_clock_noise_fluctuations,
        "clock": model.clock_noise_fluctuations,
        "modulation": model.modulation_noises,
        "test_mass": model.testmass_noises,
        **{f"readout {name}": getattr(model, f"oms_{theirs}_noises") for name, theirs in READOUTS.items()},
    }
    samples = reference.sample_range(instrument, fast.NOISE_MARGIN)
    for name, streams in sources.items():
        for index, stream in streams.items():
            bundle.add((name, index), reference.decimated(instrument, model, stream), samples)
    series = reference.evaluate(bundle, silent)
    rows = {
        name: np.array([series[f"{name}/{index}"] for index in (SPACECRAFT if "clock" in name else LINKS)])
        for name in sources
    }
    readout = {name: rows.pop(f"readout {name}") * LASER_FREQUENCY_HZ for name in BEATNOTES}
    unused = np.zeros_like(rows["laser"])
    noises = fast.Noises(modulation_jitter=unused, ranging=unused, readout=readout, **rows)
    return (
        reference.cut(series, 0, scenario.size),
        fast.propagate(Constellation(scenario), noises, 0, scenario.size, scenario.instrument.tones),
        readout,
    )


@pytest.mark.parametrize(("lock", "tones"), [("N1-12", "0 Hz"), ("N4-32", "1 kHz"), ("six", "1 kHz")])
def test_fed_with_lisainstruments_noise_it_gives_lisainstruments_signals(lock, tones):
    theirs, ours, readout = both_engines_on_the_same_noise(
        load_scenario(
            "paper-day",
            [
                "duration=30 min",
                f"instrument.lock={lock}",
                f"instrument.tones={{amplitude: {tones}, frequency: {{12: [0.3 Hz, 1.05 Hz]}}}}",
            ],
        )
    )
    assert np.abs(ours.path - theirs.path).max() * C < 1e-4
    for name in BEATNOTES:
        allowed = np.maximum(1e-4 * rms(band_passed(theirs.beatnotes[name])), 0.1 * rms(band_passed(readout[name])))
        assert np.all(rms(band_passed(ours.beatnotes[name] - theirs.beatnotes[name])) < allowed), name
        # The offsets too, to the rounding of lisainstrument's 2.4 GHz sidebands.
        assert np.abs(np.mean(ours.beatnotes[name] - theirs.beatnotes[name], axis=1)).max() < 1e-2
    delays = delay_operators(theirs.path, np.gradient(theirs.path, 1 / FS, axis=1), FS)
    x2_theirs, x2_ours = (michelson(bench.beatnotes, delays) for bench in (theirs, ours))
    for band in ((0.02, 0.1), (0.1, 1.0)):
        assert np.all(rms(band_passed(x2_ours - x2_theirs, band)) < 0.1 * rms(band_passed(x2_theirs, band)))


@pytest.fixture(scope="module")
def pair():
    return [simulated("paper-day", "duration=6 h", f"engine={name}") for name in ("lisainstrument", "fast")]


def observables(case):
    telemetry = case.telemetry
    result = {name: getattr(telemetry, name) for name in BEATNOTES}
    result["sideband rates"] = telemetry.isi_carrier - telemetry.isi_sideband
    result["delta M"] = telemetry.rfi_carrier - telemetry.rfi_sideband
    result["prnr"] = case.residual("prnr")[:, :-18]
    result["pseudorange"] = np.diff(case.truth.pseudorange, 2)
    return result


def test_with_its_own_noise_every_spectrum_agrees(pair):
    theirs, ours = map(observables, pair)
    for name in theirs:
        frequency, powers = signal.welch(
            np.array([theirs[name], ours[name]]), FS, ("kaiser", 14), 2048, detrend="linear"
        )
        for band in ((0.02, 0.2), (0.2, 1.0)):
            inside = (frequency >= band[0]) & (frequency <= band[1])
            if name in ("isi_carrier", "rfi_carrier"):  # a locked beatnote holds rounding alone
                alive = powers[0][:, inside].mean(axis=1) > 1e-14
                assert np.all(powers[1][~alive][:, inside].mean(axis=1) < 1e-14)
            else:
                alive = np.ones(6, bool)
            ratio = np.sqrt(
                np.mean(powers[1][alive][:, inside] / powers[0][alive][:, inside].mean(axis=1, keepdims=True), axis=1)
            )
            np.testing.assert_allclose(ratio, 1, atol=0.1, err_msg=f"{name} {band}")


def test_x2_the_total_rms_and_tdirs_sigma_agree(pair):
    theirs, ours = pair
    assert ours.results.metrics["x2.truth"].value == pytest.approx(theirs.results.metrics["x2.truth"].value, rel=0.1)
    np.testing.assert_allclose(ours.metric("offset.sigma"), theirs.metric("offset.sigma"), rtol=0.1)
    np.testing.assert_allclose(ours.metric("prnr.rms"), theirs.metric("prnr.rms"), rtol=4 / np.sqrt(86400))
    totals = [rms(signal.detrend(case.telemetry.isi_carrier[:2].reshape(2, -1, 400)).reshape(2, -1)) for case in pair]
    np.testing.assert_allclose(*totals, rtol=0.1)


@pytest.mark.parametrize(
    ("spectrum", "model"),
    [
        (spectra.modulation(5e-5), lambda f: f ** (-2 / 3) / (2 * np.pi)),
        (spectra.clock(1e-5), lambda f: f**-1.5 / (2 * np.pi)),
        (spectra.readout(2e-3, 5e-5), lambda f: 2 * np.pi * f * np.sqrt(1 + (2e-3 / f) ** 4)),
        (spectra.acceleration(4e-4, 5e-5), lambda f: np.sqrt(1 + (4e-4 / f) ** 2) / (2 * np.pi * f)),
    ],
)
def test_coloured_noise_has_the_papers_spectrum_across_its_seams(spectrum, model):
    (rows,) = coloured(spectrum, np.ones(6), 3, "test", -1000, 1_000_000)
    for band in ((4e-4, 2e-3), (2e-3, 8e-3), (8e-3, 2e-2), (2e-2, 1.0)):
        ratio, error = band_ratio(rows, model, band, 2**17)
        assert rms(ratio) == pytest.approx(1, abs=4 * error / np.sqrt(6) + 0.01)  # and 1 % for the filters' ripple


def test_the_chunk_size_changes_nothing_that_matters():
    coarse, fine = (support.fast("duration=2 h", f"streaming.chunk={chunk}") for chunk in ("2 h", "17 min"))
    assert np.nanmax(np.abs(coarse.ranges.pseudorange - fine.ranges.pseudorange) / coarse.ranges.sigma) < 0.05
    assert (
        np.abs(coarse.metric("offset.estimate") - fine.metric("offset.estimate")).max()
        < 0.05 * coarse.metric("offset.sigma").min()
    )


def test_clocks_orbits_and_noise_run_on_from_window_to_window():
    scenario = load_scenario("onboard-delays", ["engine=fast", "duration=2 h", "streaming.window=1 h"])
    whole, truth = simulate(scenario)
    part, part_truth = run_windows.observe_window(
        scenario, start_engine(scenario), Window(13600, 14400, 28800, min(29600, scenario.size))
    )
    np.testing.assert_allclose(part_truth.pseudorange * C, truth.pseudorange[:, 14400:] * C, atol=2e-6, rtol=0)
    np.testing.assert_allclose(part.isi_sideband, whole.isi_sideband[:, part.first_sample :], atol=2e-7, rtol=0)
    np.testing.assert_array_equal(part.monitors.amplitude, whole.monitors.amplitude[:, -part.monitors.time.size :])


def test_the_last_day_of_a_year_is_as_precise_as_the_first():
    scenario = load_scenario("paper-day", ["engine=fast", "duration=365 day", "streaming.window=6 h"])
    found = []
    for span in (run_windows.windows_of(scenario)[0], run_windows.windows_of(scenario)[-1]):
        observed = run_windows.observe_window(scenario, start_engine(scenario), span)
        ranges = fuse(observed[0]).crop(*span.core)
        residual = (ranges.pseudorange - observed[1].pseudorange) * C
        assert np.nanmax(np.abs(residual / (ranges.sigma * C))) < 6
        fit = ranges.crosschecks.offsets.fit()
        assert np.abs(fit.offset / fit.sigma).max() < 4
        found.append((band_ratio(residual, lambda f: np.sqrt(2) * 2.5e-6 * f ** (-2 / 3), (0.01, 1))[0], fit.sigma))
    np.testing.assert_allclose(found[1][0], found[0][0], rtol=0.03)  # 4 sigma, and the rounding of larger floats
    np.testing.assert_allclose(found[1][1], found[0][1], rtol=0.1)


@pytest.mark.parametrize("lock", ["six", "three", *(f"N{n}-{link}" for n in range(1, 7) for link in LINKS)])
def test_locks_and_static_plan_are_lisainstruments(lock):
    assert {LINKS[k]: kind for k, kind in laser_locks(lock).items()} == dict(instru_locking.init_lock(lock)[0])
    assert dict(zip(LINKS, CAVITY_OFFSETS_HZ, strict=True)) == instru_defaults.OFFSET_FREQS
    assert dict(zip(LINKS, LOCKING_BEATNOTES_HZ, strict=True)) == instru_defaults.LOCKING_BEATNOTES_HZ


def test_the_antialiasing_filter_is_scipys_kaiser_design():
    count, shape = signal.kaiserord(240, 1.8 / 8)
    taps = signal.firwin(count | 1, 2.0, window=("kaiser", shape), fs=16)
    frequency = np.linspace(0, 4, 200)
    expected = np.abs(signal.freqz(taps, worN=frequency, fs=16)[1])
    np.testing.assert_allclose(antialiasing_gain(frequency), expected, atol=1e-13)
