"""TDIR's offsets and sigmas with tones, lines, glitches, and laser noise that does not cancel everywhere."""

from dataclasses import replace

import numpy as np
import pytest

import lisaranging
from fusion import LINKS, fuse, to_pytdi
from fusion.numerics.combinations import CARRIERS, michelson_response, michelson_slopes
from fusion.treatment.compensation import advance_beatnotes, evaluate_calibration
from scenarios import load_scenario
from sim.simulation import observe, start_engine
from tests.stock_files import write_orbits, write_stock
from tests.support import (
    FS,
    PAPER_OFFSETS_M,
    C,
    assert_unit_scatter,
    band_passed,
    fast,
    pytdi_michelson,
    simulated,
    trials,
)

TONES = "instrument.tones.amplitude="
SHORT = "duration=20 min", "fusion.tcb=false"


def scores(fits):
    """The errors of fits to data without offsets, whitened by their covariance."""
    return [np.linalg.solve(np.linalg.cholesky(fit.covariance), fit.offset) for fit in fits]


def with_signal(telemetry, signal):
    """What a wave or a test mass does: the same change in the ISI's carrier and sideband."""
    return replace(telemetry, isi_carrier=telemetry.isi_carrier + signal, isi_sideband=telemetry.isi_sideband + signal)


@pytest.mark.parametrize(("amplitude", "noise"), [("100 Hz", "0.3 m rms"), ("10 kHz", "0.9 m/sqrt(Hz)")])
def test_sigmas_hold_with_tones(amplitude, noise):
    """With the strong tones, the error of the PRNR's mean makes up most of the error."""
    blocks = [case.ranges.crosschecks.offsets for case in trials(25, *SHORT, TONES + amplitude, f"prn.noise={noise}")]
    for method in ("default", "paper"):
        assert_unit_scatter(scores(each.fit(method) for each in blocks), 150)


def test_two_hours_of_strong_tones_give_the_precision_that_the_readout_noise_allows():
    sigma = fast("duration=2 h", TONES + "10 kHz", "prn.noise=0.03 m rms").ranges.crosschecks.offsets.fit().sigma * C
    # One tone against one readout, which no link of six can beat by much, nor miss by more than a few times.
    alone = 6.35e-12 / 1.064e-6 * C / (1e4 * np.sqrt(7200))
    assert np.all((alone / 2 < sigma) & (sigma < 4 * alone))


def test_tones_in_a_stock_file_are_found_and_used_unasked(tmp_path):
    played = zip(LINKS, np.linspace(0.71, 0.9, 6), strict=True)
    tones = {link: lambda time, f=frequency: 1e4 * np.sin(2 * np.pi * f * time) for link, frequency in played}
    biases = dict(zip(LINKS, (PAPER_OFFSETS_M / C).tolist(), strict=True))
    orbits = write_orbits(tmp_path / "orbits.h5")
    path = tmp_path / "stock.h5"
    truth = write_stock(path, orbits, size=7200, tdir_modulations=tones, ranging_biases=biases)
    ranges = lisaranging.fuse_file(
        path, tmp_path / "ranges.h5", orbits=orbits, overrides=["fusion.self_calibration=true"]
    )
    fit = ranges.crosschecks.offsets.fit()
    assert np.all(np.abs(fit.offset * C - PAPER_OFFSETS_M) < 4 * fit.sigma * C) and fit.sigma.max() * C < 0.04
    error = np.abs(ranges.pseudorange - truth)
    assert np.nanmax(error / ranges.sigma) < 4 and np.nanmedian(ranges.sigma) * C < 0.03


def line(time, random):
    return 0.1 * np.sin(2 * np.pi * random.uniform(0.02, 1.0) * time + random.uniform(0, 7, (6, 1)))


def line_on_a_tone(time, random):
    return 3e-5 * np.sin(2 * np.pi * 0.7665 * time + random.uniform(0, 7, (6, 1)))


def glitch(time, random):
    since = np.maximum(time - random.uniform(300, 900), 0)
    return np.eye(6)[:, [random.integers(6)]] * 0.01 * since * np.exp(1 - since)


@pytest.mark.parametrize("amplitude", ["0 Hz", "3 kHz"])
def test_loud_lines_and_glitches_leave_the_offsets_within_their_sigmas(amplitude):
    """The line is 100,000 times the noise of a bin; the one that keeps step with a tone, thirty times."""
    found = {signal: [] for signal in (line, line_on_a_tone, glitch)}
    for case in trials(6, *SHORT, TONES + amplitude):
        for signal, fits in found.items():
            disturbed = with_signal(case.telemetry, signal(case.telemetry.time, np.random.default_rng(len(fits))))
            fits.append(fuse(disturbed, case.scenario.fusion).crosschecks.offsets.fit())
    for fits in found.values():
        assert np.abs([fit.offset / fit.sigma for fit in fits]).max() < 4
    # With the weight of any other bin, the line would cost a factor of thousands.
    assert np.median([fit.sigma for fit in found[line]]) < 30 * np.median(case.ranges.crosschecks.offsets.fit().sigma)


def test_the_band_ends_where_a_foreign_filter_spoils_the_cancellation(fast_hour):
    """An extra delay of the ISI that rises steeply: 1 m at 0.6 Hz, 100 m at 0.75 Hz and 30 km at 1 Hz."""
    frequency = np.fft.rfftfreq(fast_hour.telemetry.size, 1 / FS)
    delay = np.minimum((frequency / 0.6) ** 20, 1e6) / C
    carrier = fast_hour.telemetry.isi_carrier
    slope = np.fft.rfft(np.diff(carrier, append=carrier[:, -1:]) * FS) * np.exp(-1j * np.pi * frequency / FS)
    ranges = fuse(with_signal(fast_hour.telemetry, -np.fft.irfft(slope * delay)).crop(400, 14000))
    for method in ("default", "paper"):
        fit = ranges.crosschecks.offsets.fit(method)
        clean = fast_hour.ranges.crosschecks.offsets.fit(method)
        assert np.abs(fit.offset / fit.sigma).max() < 4 and np.all(fit.sigma < 2.5 * clean.sigma)
    for fix in ranges.crosschecks.prn_fixes:
        assert abs(fix.measured["tdir"][0] - fix.integer) < 4 * fix.measured["tdir"][1] < 1e-3


def test_a_coarse_interpolator_narrows_the_band_and_does_not_bias(fast_hour):
    fit = fast_hour.fused_with("fusion.interpolation=lagrange-23").ranges.crosschecks.offsets.fit()
    assert np.abs(fit.offset / fit.sigma).max() < 4 and fit.sigma.max() * C < 4


def test_the_derivatives_equal_pytdis_finite_differences(fast_hour):
    telemetry = fast_hour.telemetry.crop(0, 5000)
    ranges = fast_hour.ranges.crop(0, 5000)
    delays = evaluate_calibration(telemetry, fast_hour.scenario.fusion)
    beatnotes = advance_beatnotes(telemetry, delays, "kaiser-32", CARRIERS)
    slopes = michelson_slopes(beatnotes, ranges.tdi_delay, FS)
    before = pytdi_michelson(to_pytdi(telemetry, ranges))
    step = 1e-6
    inner = slice(600, -200)
    for link in (0, 4):
        shorter = replace(ranges, tdi_delay=ranges.tdi_delay - step * np.eye(6)[:, [link]])
        theirs = band_passed((pytdi_michelson(to_pytdi(telemetry, shorter)) - before)[:, inner] / step)
        ours = np.array([slopes.get((link, row), np.zeros(5000))[inner] for row in range(3)])
        taper = np.kaiser(theirs.shape[1], 14)
        ours = np.fft.rfft(band_passed(ours) * taper)
        ours *= 2j * np.pi * np.fft.rfftfreq(theirs.shape[1], 1 / FS)
        # The taper does not commute with the derivative, which leaves its own slope over 2π f: 0.4 %.
        assert np.linalg.norm(ours - np.fft.rfft(theirs * taper)) < 0.01 * np.linalg.norm(ours)


def test_equal_arms_give_the_textbook_response_to_readout_noise():
    frequency = np.linspace(0.01, 1, 50)
    response = michelson_response(np.full(6, 8.3), frequency)
    phase = 2 * np.pi * frequency * 8.3
    textbook = 64 * np.sin(phase) ** 2 * np.sin(2 * phase) ** 2
    np.testing.assert_allclose(np.sum(np.abs(response) ** 2, axis=2), np.tile(textbook, (3, 1)).T, atol=1e-10)


def test_a_bin_that_is_heavy_by_chance_is_not_taken_for_a_disturbed_tone():
    """On this day the paper's flat weights give one half hour such a bin, with a misfit worth 56 m."""
    scenario = load_scenario("paper-year")
    day = round(86400 * FS)
    telemetry = observe(scenario, start_engine(scenario), 311 * day, 312 * day)[0]
    blocks = fuse(telemetry).crosschecks.offsets
    assert np.sqrt(blocks.systematic).max() * C < 0.01  # the kernel's ripple is a few millimetres


def test_a_tone_in_a_null_of_x2_has_its_bias_in_sigma(esa_orbits):
    # On this day, both tones of the primary laser fit a whole number of times into the round trip of arm 12.
    loud = ("instrument.tones.amplitude=10 kHz", "duration=6 h", "fusion.tcb=false")
    case = simulated("sweep-tones", f"orbits={esa_orbits}", *loud)
    fit = case.ranges.crosschecks.offsets.fit()
    scores = np.abs(fit.offset - list(case.scenario.prn.offsets.values())) / fit.sigma
    assert 0.5 < scores.max() < 2.5 and all(fix.trusted for fix in case.ranges.crosschecks.sbr_fixes)
