"""Fusion's inner loops, on a day of lisainstrument data."""

import numpy as np
from pytdi import Data
from scipy import optimize, signal

from fusion import LINKS, to_pytdi
from fusion.crosschecks.tdir.gauss_newton import OffsetProblem
from fusion.crosschecks.tdir.offsets import SHORTEST_S, solve_offsets
from fusion.numerics import DEFAULT_INTERPOLATION
from fusion.numerics.combinations import CARRIERS, PYTDI_NAMES, delay_operators, michelson
from fusion.reduction.kalman import FilterNoise, reduce_ranging_noise
from tests.fusion.filterpy_reference import filterpy_states
from tests.support import FS, PAPER_OFFSETS_M, C, band_passed, pytdi_michelson, rms


def carriers(data):
    return {name: np.array([data.measurements[f"{PYTDI_NAMES[name]}_{link}"] for link in LINKS]) for name in CARRIERS}


def test_kalman_filters_against_filterpy(benchmark, ratio, stopwatch, reference_day):
    ranges = reference_day[1].ranges
    prnr, rates, steps = ranges.estimates["prnr"].pseudorange, ranges.tdi_delay_rate, 20_000
    restart, sigma = np.zeros(prnr.shape, bool), np.ones(6)
    benchmark(
        lambda: [
            reduce_ranging_noise(prnr, rates, restart, FS, FilterNoise(3e-9 * sigma, v * sigma, 0 * sigma, 0 * sigma))
            for v in (5.2e-13, 7.4e-14)
        ]
    )
    seconds, _ = stopwatch(filterpy_states, prnr[[0, 3], :steps], rates[[0, 3], :steps], 1 / FS, 3e-9, 5.2e-13)
    scaled = seconds * prnr.shape[1] / steps * 3 * 2  # three spacecraft, two passes
    assert ratio("FilterPy over our Kalman filters", scaled, benchmark.stats["median"]) >= 100


def test_michelson_against_pytdi(benchmark, ratio, stopwatch, reference_day):
    case = reference_day[1]
    delay, rate = case.ranges.tdi_delay - PAPER_OFFSETS_M[:, None] / C, case.ranges.tdi_delay_rate
    data = to_pytdi(case.telemetry, case.ranges)
    data.delays, beatnotes = dict(zip(data.delays, delay, strict=True)), carriers(data)
    ours = benchmark(lambda: michelson(beatnotes, delay_operators(delay, rate, FS)))
    seconds, theirs = stopwatch(pytdi_michelson, data)
    difference, noise = (rms(band_passed(rows[:, 1000:-1000])).max() for rows in (ours - theirs, theirs))
    assert ratio("Difference from pytdi over the secondary noise", difference, noise) < 0.01
    assert ratio("pytdi over our X2, Y2, Z2", seconds, benchmark.stats["median"]) >= 40


def test_offset_fit_against_least_squares(benchmark, ratio, stopwatch, reference_day):
    case, hour = reference_day[1], slice(0, 14400)
    data = to_pytdi(case.telemetry, case.ranges)
    problem = OffsetProblem(
        beatnotes=carriers(data),
        delay=case.ranges.tdi_delay,
        rate=case.ranges.tdi_delay_rate,
        fs=FS,
        first_sample=0,
        interpolation=DEFAULT_INTERPOLATION,
        shortest=SHORTEST_S,
    )
    fit = benchmark.pedantic(lambda: solve_offsets(problem).fit(), rounds=3, warmup_rounds=1)
    taps = signal.firwin(801, (0.1, 1.0), window=("kaiser", 18), pass_zero=False, fs=FS)

    def residual(offsets_m):
        delays = {
            name: rows[hour] - offset / C for (name, rows), offset in zip(data.delays.items(), offsets_m, strict=True)
        }
        measurements, rates = (
            {name: rows[hour] for name, rows in each.items()} for each in (data.measurements, data.delay_derivatives)
        )
        combinations = signal.detrend(pytdi_michelson(Data(measurements, delays, FS, rates))[:, 600:-200])
        return 1e4 * signal.fftconvolve(combinations, taps[None], "valid", axes=1).ravel()

    # Steps of metres and a loose tolerance, as someone who knew the problem would set them.
    seconds, theirs = stopwatch(
        lambda: optimize.least_squares(residual, np.full(6, 100.0), diff_step=0.1, x_scale=100, xtol=1e-3, ftol=1e-4)
    )
    assert np.abs(theirs.x - PAPER_OFFSETS_M).max() < 4 * 0.6 * np.sqrt(24)
    assert np.abs(fit.offset * C - PAPER_OFFSETS_M).max() < 4 * 0.35
    assert (
        ratio("least_squares around pytdi, scaled from an hour, over our fit", 24 * seconds, benchmark.stats["median"])
        >= 50
    )
