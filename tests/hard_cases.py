"""Inputs in which several features of fusion meet. Each function returns a case."""

from dataclasses import replace

import numpy as np

from tests.support import FS, C, fast, simulated

HOUR = 3600


def gaps(first, last, every, length=100, links=None):
    chosen = f", links: {links}" if links else ""
    return [f"{{kind: gap, at: {at} s, duration: {length} s{chosen}}}" for at in range(first, last, every)]


def faults(*entries):
    return f"faults=[{', '.join(entries)}]"


def lost(*links):
    return f"{{kind: gap, at: 0 s, duration: 100 day, links: {list(links)}}}"


def jump(at, size, spacecraft=1):
    return f"{{kind: clock_jump, at: {at} s, size: {size} m, spacecraft: {spacecraft}}}"


def step(link, at, size):
    return f"unmodelled.prnr=[{{kind: step, links: [{link}], at: {at} s, size: {size} m}}]"


def with_prnr_error(case, error):
    """``error`` [m] has shape (6, N)."""
    telemetry = case.telemetry
    return replace(case, telemetry=replace(telemetry, prnr=(telemetry.prnr + error / C) % telemetry.code_length))


def offsets_and_many_gaps(*more):
    return simulated("prn-offsets", "engine=fast", "duration=3 h", "seed=41", faults(*gaps(200, 10700, 300)), *more)


def slow_drift(*more):
    return replace(fast("duration=5 day", "seed=44", "prn.offset_drifts={23: 3 cm/day}", *more), window=24 * HOUR)


def slow_sine(*more):
    sine = "unmodelled.prnr=[{kind: periodic, links: [23], size: 10 cm, time: 6 h}]"
    return replace(fast("duration=6 h", sine, *more), window=HOUR)


def step_in_a_long_gap(*more):
    return fast("duration=4 h", "seed=41", faults(*gaps(5000, 5001, 1, 4000)), step(23, 7000, 0.5), *more)


def offsets_a_lost_link_and_a_step(*more):
    lost = faults(*gaps(5000, 5001, 1, 10000, [12]))
    return replace(simulated("prn-offsets", "engine=fast", "duration=4 h", lost, step(23, 9000, 2), *more), window=HOUR)


def large_step(*more):
    return replace(fast("duration=2 h", step(23, 4000, 300), *more), window=HOUR / 2)


def misstated_carrier_delay(*more):
    wrong = "unmodelled.calibration={backend_carrier: {23: 10 cm}}"
    return simulated("self-calibration", "engine=fast", "duration=4 h", "seed=43", wrong, *more)


def late_anchors(*more):
    return fast("unmodelled.anchor_time_tags=0.25 s", *more)


def biased_sideband(*more):
    case = fast("duration=2 h", "sbr.anchor_interval=null", *more)
    sideband = case.telemetry.isi_sideband + 0.6 * np.eye(6)[:, [1]]
    return replace(case, telemetry=replace(case.telemetry, isi_sideband=sideband))


def brief_excursions(*more):
    case = fast("duration=2 h", "sbr.anchor_interval=null", *more)
    return with_prnr_error(case, 2.0 * np.eye(6)[:, [1]] * (np.arange(case.telemetry.size) / FS % 1000 < 20))


def correlated_noise_and_hourly_gaps(*more):
    noise = "unmodelled.prnr=[{kind: gauss_markov, size: 0.3 m, time: 60 s}]"
    return fast("duration=1 day", noise, faults(*gaps(1800, 24 * HOUR, HOUR)), *more)


def slow_noise(size, time):
    return f"unmodelled.prnr=[{{kind: gauss_markov, size: {size} m, time: {time} s}}]"


def step_in_a_lost_link_among_short_gaps(*more):
    short = "{kind: gap, at: 120 s, duration: 2 s, every: 120 s}"
    return fast("duration=3 h", "seed=52", faults(short, *gaps(1000, 1001, 1, 8000, [23])), step(23, 4000, 30), *more)


def six_offsets_and_many_gaps(*more):
    offsets = "prn.offsets={12: 95 m, 23: -26 m, 31: 140 m, 13: -58 m, 32: 41 m, 21: 7 m}"
    return fast("duration=2 h", "seed=59", offsets, faults(*gaps(200, 7100, 300)), *more)


def loud_clocks(*more):
    return fast("duration=20 min", "instrument.noise.clock=6.32e-12 /sqrt(Hz)", *more)


def wrong_time_correlations(*more, spacecraft=2, error=18.0):
    case = fast("seed=54", *more)
    ground = case.telemetry.ground
    ground = replace(ground, clock_offset=ground.clock_offset + error * np.eye(3)[:, [spacecraft - 1]])
    return replace(case, telemetry=replace(case.telemetry, ground=ground))


def fractional_slip(*more, cycles=0.5, at=1700):
    """Link 23's ISI sideband slips, and the later anchors, which are carrier less sideband, share the slip."""
    case = fast(*more)
    telemetry = case.telemetry
    sideband = telemetry.isi_sideband.copy()
    sideband[1, round(at * FS) : round(at * FS) + 2] += cycles * FS / 2
    anchors = telemetry.anchors
    anchors = replace(anchors, phase=(anchors.phase - cycles * np.eye(6)[:, [1]] * (anchors.time > at)) % 1)
    return replace(case, telemetry=replace(telemetry, isi_sideband=sideband, anchors=anchors))


def regular_bursts(*more, size=1.5, length=10, period=400):
    case = fast("duration=2 h", *more)
    return with_prnr_error(case, size * np.eye(6)[:, [1]] * ((case.telemetry.time + 30) % period < length))
