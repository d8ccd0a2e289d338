"""Errors that fusion is not told of. They are made here, apart from the simulator, and some it cannot make."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from fusion import LINKS, Flag, Ranges
from scenarios import load_scenario
from tests.support import C, Case, assert_unit_scatter, fast, rms, simulated, trials

QUICK = ("fusion.tdir_offsets=false", "validation.tdi=false")
NO_ANCHORS = "sbr.anchor_interval=null"
ONLY = dict(zip(LINKS, np.eye(6)[..., None], strict=True))


@pytest.fixture(scope="module")
def seeds():
    return [fast("duration=3 h", f"seed={seed}", *QUICK) for seed in (1, 2, 3)]


def spoiled(case, error_m, *overrides, **changes):
    """A case with an error [m] added to its PRNR, and with other ``changes`` to its telemetry."""
    telemetry = case.telemetry
    prnr = np.mod(telemetry.prnr + error_m / C, telemetry.code_length)
    return Case(load_scenario(case.scenario, overrides), replace(telemetry, prnr=prnr, **changes), case.truth)


def assert_calibrated(case):
    """Every sigma covers its error, hardly a range is lost, and no integer of SBR or the PRNR is wrong."""
    for name in (None, "smoother", "kalman_second"):
        start = 100 if name == "kalman_second" else 0  # its first values are single samples, with their tails
        assert np.nanmax(np.abs(case.residual(name) / case.sigma(name))[:, start:]) < 5.5, name
    assert np.isfinite(case.residual()).mean(axis=1).min() >= 0.98
    assert not np.any(np.abs(case.residual("sbr")) > 0.06) and not np.any(np.abs(case.residual("prnr")) > 2e5)


def warnings(case):
    return "\n".join(case.ranges.crosschecks.warnings)


def jumps(case):
    """The number of jumps that fusion has flagged on each link."""
    return (case.ranges.flags & Flag.JUMP != 0).sum(axis=1).tolist()


def gauss_markov(rng, size, time):
    """Six series at 4 Hz, of unit variance and with a correlation ``time`` [s]."""
    pole = np.exp(-0.25 / time)
    return lfilter([1], [1, -pole], rng.normal(size=(6, size)) * np.sqrt([1] + [1 - pole**2] * (size - 1)))


ZERO_MEAN = {
    "sine": lambda rng, t: ONLY["12"] * 0.1 * np.sin(2 * np.pi * t / 1200),
    "gauss-markov": lambda rng, t: 0.3 * gauss_markov(rng, t.size, 60),
    "square wave": lambda rng, t: ONLY["23"] * 0.5 * np.sign(np.sin(2 * np.pi * (t / 317 + rng.random()))),
    "sawtooth": lambda rng, t: ONLY["31"] * 0.2 * ((t / 700 + rng.random()) % 1 - 0.5),
    "chirp": lambda rng, t: 0.2 * np.sin(t**2 / 2e5 + 7 * rng.random((6, 1))),
    "skewed": lambda rng, t: 0.4 * (rng.exponential(size=(6, t.size)) - 1),
    "cauchy": lambda rng, t: 0.1 * rng.standard_cauchy((6, t.size)),
    "burst": lambda rng, t: 5 * rng.normal(size=(6, t.size)) * (np.abs(t - 4000) < 200),
    "louder later": lambda rng, t: 0.7 * rng.normal(size=(6, t.size)) * (t > 4000),
}


@pytest.mark.parametrize("shape", ZERO_MEAN)
def test_a_zero_mean_error_leaves_a_calibrated_and_useful_sigma(seeds, shape):
    cases = [
        spoiled(case, ZERO_MEAN[shape](np.random.default_rng(n), case.telemetry.time)) for n, case in enumerate(seeds)
    ]
    for case in cases:
        assert_calibrated(case)
        assert jumps(case) == [0] * 6
        assert "the PRNR's noise" in warnings(case) and "miscalibrated" not in warnings(case)
    sigma = rms(np.ravel([case.sigma() for case in cases]))
    assert sigma < min(3 * rms(np.ravel([case.residual() for case in cases])), 0.1)


@pytest.mark.parametrize(
    "shape",
    [
        lambda rng, t: np.cumsum(rng.normal(size=(6, t.size)), axis=1) * 0.1 / np.sqrt(t.size),
        lambda rng, t: ONLY["13"] * t * 3e-5,
        lambda rng, t: 0.3 * np.exp(-t / 3000) + 0 * ONLY["12"],
    ],
    ids=["random walk", "drift", "warm-up"],
)
def test_a_spectrum_that_still_rises_widens_sigma_beyond_the_scatter(seeds, shape):
    assert_calibrated(spoiled(seeds[0], shape(np.random.default_rng(0), seeds[0].telemetry.time)))


@pytest.mark.parametrize(("step", "at"), [(0.5, 5000), (0.125, 8000), (-3.0, 200), (1.0, 10700)])
def test_a_step_in_one_prnr_is_no_jump_and_sigma_holds_both_sides(seeds, step, at):
    case = spoiled(seeds[0], ONLY["21"] * step * (seeds[0].telemetry.time >= at))
    assert_calibrated(case)
    assert jumps(case) == [0] * 6 and "Link 21: the PRNR steps by" in warnings(case)
    assert np.nanmax(case.sigma()[5]) <= abs(step) and np.isfinite(case.residual("sbr")[:5]).mean() > 0.99
    assert np.ptp(case.residual()[5, 100:-100]) < 2e-3


@pytest.mark.parametrize("step", [100.0, -1.5e5])
def test_tdir_rules_out_the_wrong_side_of_a_large_step(seeds, step):
    case = spoiled(seeds[0], ONLY["21"] * step * (seeds[0].telemetry.time >= 9000), "fusion.tdir_offsets=true")
    assert_calibrated(case)
    assert np.nanmax(case.sigma()) < 0.02 and len(case.ranges.crosschecks.prn_fixes) == 6


def test_a_prnr_that_steps_away_and_back_costs_only_those_samples(seeds):
    case = spoiled(seeds[0], np.full((6, 1), 1e3) * (np.abs(seeds[0].telemetry.time - 4000) < 30))
    assert_calibrated(case)
    assert np.isfinite(case.residual("sbr")).mean() > 0.99 and np.all(case.ranges.flags[:, 15900:16080] & Flag.OUTLIER)


def test_a_step_that_no_other_link_can_judge_is_not_blamed_on_either_cause():
    others = "faults=[{kind: gap, at: 20 min, duration: 1 h, links: [23, 31, 13, 32, 21]}]"
    base = fast(others, NO_ANCHORS, *QUICK)
    case = spoiled(base, ONLY["12"] * 0.8 * (base.telemetry.time >= 2400))
    assert np.nanmax(np.abs(case.residual() / case.sigma())) < 5.5
    assert "Link 12: the PRNR steps by 0." in warnings(case) and "Nothing shows whether" in warnings(case)


@pytest.mark.parametrize(("size", "extra"), [("2 mm", ()), ("1 cm", ()), ("12.49 cm", ()), ("5 cm", (NO_ANCHORS,))])
def test_a_small_clock_jump_is_seen_on_its_four_links(size, extra):
    case = fast(f"faults=[{{kind: clock_jump, at: 31 min, spacecraft: 2, size: {size}}}]", *QUICK, *extra)
    assert_calibrated(case)
    assert jumps(case) == [int("2" in link) for link in LINKS] and "the PRNR steps" not in warnings(case)


def test_a_clock_jump_and_a_prnr_step_are_told_apart_in_correlated_noise():
    base = fast("duration=3 h", "faults=[{kind: clock_jump, at: 1 h, spacecraft: 3, size: 3 m}]", NO_ANCHORS, *QUICK)
    time = base.telemetry.time
    case = spoiled(base, 0.2 * gauss_markov(np.random.default_rng(0), time.size, 60) + ONLY["13"] * 3 * (time > 7000))
    assert_calibrated(case)
    assert jumps(case) == [int("3" in link) for link in LINKS]
    assert warnings(case).count("the PRNR steps") == 1 and "Link 13: the PRNR steps" in warnings(case)


@pytest.mark.parametrize(
    ("name", "words"), [("modulation", "modulation noise"), ("ranging", "PRNR's noise"), ("clock", "clocks' noise")]
)
@pytest.mark.parametrize("factor", [0.1, 10])
def test_a_misstated_level_is_told_and_leaves_sigma_as_it_was(seeds, name, words, factor):
    as_stated = seeds[0]
    noise = as_stated.telemetry.noise
    case = spoiled(as_stated, 0.0, noise=replace(noise, **{name: getattr(noise, name) * factor}))
    assert [warning[5:7] for warning in case.ranges.crosschecks.warnings if words in warning] == list(LINKS)
    for estimator in (None, "smoother", "kalman_second"):
        np.testing.assert_allclose(rms(case.sigma(estimator)), rms(as_stated.sigma(estimator)), rtol=0.25)


def test_every_sigma_matches_its_scatter_in_correlated_noise():
    settings = ("duration=30 min", "fusion.tdir_ambiguity=false", "prn.code_length=4000 km", NO_ANCHORS, *QUICK)
    gap = "faults=[{kind: gap, at: 24 min, duration: 3 min, signals: [isi_sideband]}]"
    scores = []
    for n, base in enumerate(trials(25, *settings, gap)):
        case = spoiled(base, 0.4 * gauss_markov(np.random.default_rng(n), base.telemetry.size, 3))
        pairs = (("prnr", 4000), ("kalman_second", 4000), ("smoother", 4000), ("smoother", 6100))
        scores.append([(case.residual(name) / case.sigma(name))[:, at] for name, at in pairs])
    for each in np.swapaxes(scores, 0, 1):
        assert_unit_scatter(each, 25 * 6, allowance=0.2)  # sigma also allows for slower noise than shows


def test_anchors_that_contradict_the_prnr_widen_its_sigma():
    for offset in ("2 cm", "1.04 m"):
        case = fast(f"prn.offsets={{31: {offset}}}")
        assert_calibrated(case)
        assert case.metric("sbr_fix.right").tolist() == [1, 1, 0, 1, 1, 1]


def test_the_measured_spectra_are_stored_beside_the_stated_ones(seeds, tmp_path):
    case = spoiled(seeds[0], 0.3 * gauss_markov(np.random.default_rng(0), 43200, 60))
    case.ranges.write(tmp_path / "ranges.h5")
    noise = Ranges.read(tmp_path / "ranges.h5").crosschecks.noise
    band = (noise.frequency > 1e-3) & (noise.frequency < 0.015)
    frequency = noise.frequency[band]
    error = 4 / np.sqrt(2 * 3 * noise.prnr_count[0, band])
    white = 0.3**2 / 1.9
    jitter = 101 * 2.5e-6**2 * frequency ** (-4 / 3)
    for name, true, stated in (
        ("prnr", white + 4 * 0.3**2 * 60 / (1 + (2 * np.pi * frequency * 60) ** 2), white),
        ("modulation", jitter, jitter),
    ):
        measured, told = (rms(rows[:, band], axis=0) * C for rows in noise.asd(name))
        np.testing.assert_allclose(told, np.sqrt(stated), rtol=0.03)
        assert np.all(np.abs(measured / np.sqrt(true) - 1) < error + 0.03)  # a band's mean is not its middle's value


def test_clean_data_get_no_warning_and_the_sigma_of_white_noise():
    sigmas = []
    for case in trials(30, "duration=30 min", "fusion.tdir_ambiguity=false", "prn.code_length=4000 km", *QUICK):
        assert case.ranges.crosschecks.warnings == []
        sigmas.append(np.nanmedian(case.sigma("smoother")))
    assert np.mean(sigmas) == pytest.approx(0.3 / np.sqrt(1.9 * 2 * 1800), rel=0.1)


def test_the_realistic_scenario_meets_its_expectations():
    assert simulated("realistic", "engine=fast", "duration=6 h", "validation.tdi=false").results.passed


def test_a_prnr_step_that_hides_in_the_same_gap_as_a_clock_jump_is_seen():
    faults = "{kind: gap, at: 30 min, duration: 5 min, links: [21]}, {kind: clock_jump, at: 32 min, size: 2 ms}"
    base = fast(f"faults=[{faults}]", *QUICK)
    case = spoiled(base, ONLY["21"] * 30 * (base.telemetry.time > 2000))
    assert np.nanmax(np.abs(case.residual() / case.sigma())) < 5.5 and np.nanmedian(case.sigma()[:5]) < 1e-3


def test_a_prnr_step_in_a_gap_of_all_signals_is_seen():
    base = fast("faults=[{kind: gap, at: 30 min, duration: 400 s}]", *QUICK)
    case = spoiled(base, ONLY["21"] * 0.5 * (base.telemetry.time > 2000))
    assert np.nanmax(np.abs(case.residual() / case.sigma())) < 5.5 and "Link 21: the PRNR steps" in warnings(case)


def test_without_any_rates_sigma_still_matches_the_scatter():
    case = fast("faults=[{kind: gap, at: 0 s, duration: 1 h, signals: [isi_sideband]}]", *QUICK)
    assert_unit_scatter(case.residual() / case.sigma(), 6 * 60)  # one independent value a minute
    assert "stated" not in warnings(case)
