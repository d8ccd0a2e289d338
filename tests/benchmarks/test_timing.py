"""Light travel times and clocks: what they cost, and the figures of the page on timing. Run with -s to see those."""

import tracemalloc

import numpy as np
import pytest
from scipy import signal

from fusion import fuse
from fusion.numerics import CARRIERS, RECEIVER, Delay, delay_operators, michelson
from fusion.timing import resample_to_tcb
from fusion.timing.disentangling import disentangle
from tests.fusion.timing.test_disentangling import QUICK, errors, grounds
from tests.fusion.timing.test_resampling import band_ratios, derivative, with_true_times
from tests.support import FS, C, fast, rms
from validation.metrics.models import x2_secondary_asd


@pytest.mark.parametrize("duration", ["1 h", "1 day"])
def test_fusion_with_and_without_tcb(benchmark, ratio, stopwatch, orbits, duration):
    case = fast(orbits, f"duration={duration}")
    with_tcb, without = case.scenario.fusion, case.scenario.fusion.model_copy(update={"tcb": False})
    benchmark.pedantic(fuse, (case.telemetry, with_tcb), rounds=1, warmup_rounds=1)
    seconds = np.min([[stopwatch(fuse, case.telemetry, each)[0] for each in (with_tcb, without)] for _ in range(9)], 0)

    def peak(settings):
        tracemalloc.start()
        fuse(case.telemetry, settings)
        megabytes = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        return megabytes

    assert ratio(f"Time of fusion with TCB over without, {duration}", *seconds) <= 1.15
    assert ratio(f"Memory of fusion with TCB over without, {duration}", peak(with_tcb), peak(without)) <= 1.15


@pytest.mark.parametrize("start", ["1 day", "340 day"])
@pytest.mark.parametrize("source", ["keplerian", "esa"])
def test_a_day_of_light_travel_times(source, start, request):
    orbits = request.getfixturevalue("esa_orbits") if source == "esa" else source
    case = fast(QUICK, "duration=1 day", f"orbits={orbits}", f"start={start}")
    found = [errors(disentangle(case.ranges, ground)[0], case.truth.tcb) for ground in grounds(case, 20)]
    for name in found[0]:
        error, sigma = np.concatenate([each[name] for each in found], axis=2)
        size, pull = rms(error + 0 * sigma) * C, rms(np.ravel(error / sigma))
        print(source, start, name, size.round(2), "m; over sigma", rms(error / sigma).round(2), f"{pull:.2f}")
        assert 0.7 < pull < 1.3 and (name != "travel" or size.max() <= 0.5)


@pytest.mark.parametrize("start", ["1 day", "120 day", "340 day"])
@pytest.mark.parametrize("source", ["keplerian", "esa"])
def test_a_day_of_x2_against_true_clocks(source, start, request):
    orbits = request.getfixturevalue("esa_orbits") if source == "esa" else source
    case, truth = with_true_times("engine=fast", "duration=1 day", f"orbits={orbits}", f"start={start}")
    beatnotes, time = {name: getattr(case.telemetry, name) for name in CARRIERS}, case.telemetry.time

    def spectrum(rows, delay, rate):
        x2 = michelson(rows, delay_operators(delay, rate, FS), count=1)[0, 600:-200]
        return signal.welch(x2, FS, ("kaiser", 20), 65536, 49152, detrend="linear")

    clocks = [
        Delay(-row, FS, -rate) for row, rate in zip(truth.clock_offset, derivative(truth.clock_offset), strict=True)
    ]
    moved = {
        name: np.array([clocks[k](row) for k, row in zip(RECEIVER, rows, strict=True)])
        for name, rows in beatnotes.items()
    }
    rate = np.array(
        [np.polynomial.Polynomial.fit(time, row - row[0], 6).deriv()(time) for row in truth.light_travel_time]
    )
    true = spectrum(moved, truth.light_travel_time, rate)
    ours = spectrum(*vars(resample_to_tcb(case.telemetry, case.ranges, beatnotes, "kaiser-32")).values())
    floor = true[0], x2_secondary_asd(case.scenario, np.maximum(true[0], 1e-6), truth.light_travel_time[:, 0]) ** 2
    largest = np.abs(case.telemetry.isi_carrier[[0, 2, 3, 5]]).max() / 1e6
    print(source, start, f"{largest:.0f} MHz", band_ratios(ours, true).round(3), band_ratios(true, floor).round(3))
    assert np.abs(band_ratios(ours, true) - 1).max() < 0.1
