"""The hand-over in the baseline topology, with X2 built by pytdi."""

from dataclasses import replace

import numpy as np
import pytest
from pytdi import Data
from pytdi.dsp import timeshift
from scipy import signal

import lisaranging
from fusion import LINKS, InputError, to_pytdi, to_pytdi_tcb
from fusion.timing.resampling import in_band_clock_rates
from scenarios import load_scenario
from sim.simulation import observe, start_engine
from sim.true_timing import true_times
from tests.support import FS, NO_DELAYS, C, Case, band_passed, fast, pytdi_michelson, rms

BANDS = ((1e-3, 1e-2), (1e-2, 1e-1), (1e-1, 1.0))


def with_true_times(*overrides):
    """A case without on-board delays, and its true light travel times and clocks at every sample."""
    scenario = load_scenario("paper-day", [NO_DELAYS, "fusion.tdir_offsets=false", *overrides])
    bench = start_engine(scenario)
    case = Case(scenario, *observe(scenario, bench, 0, scenario.size))
    return case, true_times(scenario, [], bench(0, scenario.size), 0, case.telemetry.time)


def derivative(rows):
    return np.gradient(rows, 1 / FS, axis=1)


def synchronised(case, offset, travel):
    """The carriers moved onto TCB by pytdi's own interpolator, given clocks and light travel times."""
    speed = 1 + derivative(offset)
    measurements = {}
    for name, rows in (("sci", "isi_carrier"), ("ref", "rfi_carrier"), ("tmi", "tmi_carrier")):
        for link, row in zip(LINKS, getattr(case.telemetry, rows), strict=True):
            clock = int(link[0]) - 1
            measurements[f"{name}_{link}"] = speed[clock] * (row[0] + timeshift(row - row[0], offset[clock] * FS, 61))
    smooth = [np.polynomial.Polynomial.fit(case.telemetry.time, row - row[0], 5).deriv() for row in travel]
    rates = {f"d_{link}": rate(case.telemetry.time) for link, rate in zip(LINKS, smooth, strict=True)}
    return Data(measurements, dict(zip(rates, travel, strict=True)), FS, rates)


def x2_spectrum(data):
    x2 = pytdi_michelson(data, count=1)[0, 600:-200]
    return signal.welch(x2, FS, ("kaiser", 20), min(x2.size, 65536), detrend="linear")


def band_ratios(spectrum, reference):
    """The rms over each band of one ASD over another, which is smoothed over its nulls first."""
    frequency, power = spectrum
    _, reference_power = reference
    smooth = np.convolve(reference_power, np.ones(9) / 9, "same")
    inside = [(frequency >= low) & (frequency <= high) for low, high in BANDS]
    return np.array(
        [np.sqrt(np.sum((power / smooth)[band]) / np.sum((reference_power / smooth)[band])) for band in inside]
    )


@pytest.fixture(scope="module")
def three_hours():
    case, truth = with_true_times("engine=fast", "duration=3 h")
    return case, truth, to_pytdi_tcb(case.telemetry, case.ranges, case.scenario.fusion)


def test_x2_is_within_a_tenth_of_that_with_the_true_clocks_and_light_travel_times(three_hours):
    case, truth, data = three_hours
    reference = x2_spectrum(synchronised(case, truth.clock_offset, truth.light_travel_time))
    assert np.abs(band_ratios(x2_spectrum(data), reference) - 1).max() < 0.1


def test_the_delays_are_the_light_travel_times_and_the_frequencies_are_rescaled(three_hours):
    case, truth, data = three_hours
    delays = np.array([data.delays[f"d_{link}"] for link in LINKS])
    assert np.isfinite(delays[:, 200:-200]).all()
    assert np.nanmax(np.abs(delays[:, ::120] - case.ranges.tcb.light_travel_time)[:, 2:]) * C < 0.01
    assert np.nanmax(np.abs(delays - truth.light_travel_time)) < 4 * np.nanmax(case.ranges.tcb.light_travel_time_sigma)
    # Laser 13 is locked 8.2 MHz from its neighbour by clock 1, whose rate is known to 1e-10. Unscaled, 0.7 Hz are left.
    speed = 1 + np.polyfit(case.telemetry.time, truth.clock_offset[0], 1)[0]
    assert np.nanmean(data.measurements["ref_13"]) == pytest.approx(-8.2e6 * speed, abs=4e-3)
    assert set(data.measurements) == set(to_pytdi(case.telemetry, case.ranges).measurements)


def test_the_clock_differences_take_their_in_band_part_from_the_sidebands(three_hours):
    _, truth, data = three_hours
    # Each of these is locked to its own spacecraft's clock, and so shows that clock's rate against our time scale.
    seen = data.measurements["ref_13"] / -8.2e6 - data.measurements["sci_21"] / -8.7e6
    true = derivative(truth.clock_offset)
    left, whole = band_passed([seen - (true[0] - true[1]), true[0] - true[1] + 0 * seen], (5e-3, 3e-2))
    # In this band, the left-handed modulation noise is 3 % of the clocks'.
    assert rms(left) < 0.06 * rms(whole)


def test_a_missing_link_costs_only_its_share_of_the_in_band_rates():
    rate = np.array([[3.0], [-1.0], [-2.0]])
    residual = np.array([rate[int(i) - 1] - rate[int(j) - 1] for i, j in LINKS])
    np.testing.assert_allclose(in_band_clock_rates(residual), rate)
    residual[1] = np.nan
    assert np.isfinite(in_band_clock_rates(residual)).all()


def test_with_on_board_delays_gaps_and_a_jump_both_topologies_cancel_the_laser_noise_alike():
    jump = "{kind: clock_jump, at: 15 min, spacecraft: 2, size: 2 ms}"
    gap = "{kind: gap, at: 25 min, duration: 20 min, links: [23, 32], signals: [prnr, isi_carrier, isi_sideband]}"
    case = fast("fusion.tdir_offsets=false", "onboard.constituents.bs_to_pbs=200 m", f"faults=[{jump}, {gap}]")
    own, tcb = (pytdi_michelson(hand(case.telemetry, case.ranges), count=1)[0] for hand in (to_pytdi, to_pytdi_tcb))
    # X2 needs no link between 2 and 3, so it runs on through their gap.
    assert rms(band_passed(tcb[4600:-200], (0.02, 0.9))) == pytest.approx(
        rms(band_passed(own[4600:-200], (0.02, 0.9))), rel=0.02
    )
    assert np.isfinite(tcb).mean() > 0.85 and np.nanmax(np.abs(tcb[600:-200])) < 10 * rms(tcb[4600:-200])


def test_the_step_of_the_common_time_between_windows_does_not_reach_the_delays(three_hours):
    case = three_hours[0]
    telemetry = case.telemetry.crop(0, 4800)
    ranges = case.ranges.crop(0, 4800)
    stepped = replace(ranges.tcb, clock_offset=ranges.tcb.clock_offset + 2e-5 * (ranges.tcb.time >= 600))
    plain, joined = (to_pytdi_tcb(telemetry, each).delays["d_12"] for each in (ranges, replace(ranges, tcb=stepped)))
    assert np.nanmax(np.abs(joined - plain)) * C < 1e-3


def test_ranges_of_other_samples_or_with_too_few_times_are_refused(fast_hour):
    with pytest.raises(InputError, match="other samples"):
        to_pytdi_tcb(fast_hour.telemetry.crop(0, 1000), fast_hour.ranges)
    with pytest.raises(InputError, match="too few light travel times"):
        to_pytdi_tcb(fast_hour.telemetry.crop(1, 100), fast_hour.ranges.crop(1, 100))


def test_a_file_that_is_fused_in_windows_hands_over_without_a_seam_or_its_fill_values(three_hours, tmp_path):
    case, _, whole = three_hours
    filled = case.telemetry.tmi_carrier.copy()
    filled[0, 42000:42400] = 0.0
    telemetry = replace(case.telemetry, tmi_carrier=filled)
    telemetry.write(tmp_path / "telemetry.h5")
    overrides = ["streaming.window=1 h", "fusion.tdir_offsets=false"]
    ranges = lisaranging.fuse_file(tmp_path / "telemetry.h5", tmp_path / "ranges.h5", overrides=overrides)
    data = to_pytdi_tcb(telemetry, ranges)
    assert np.isnan(data.measurements["tmi_12"][42100:42300]).all()
    joined, single = (band_passed(pytdi_michelson(each, count=1)[0, 600:41000], (0.01, 0.1)) for each in (data, whole))
    assert joined.shape == single.shape and np.abs(joined - single).max() < 0.2 * rms(single)
