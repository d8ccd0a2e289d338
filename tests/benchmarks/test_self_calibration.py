"""Self-calibration: what it costs, and the Monte Carlo figures of its page. Run with -s to see those."""

import numpy as np
import pytest

from fusion import LINKS, fuse
from tests.support import C, assert_unit_scatter, rms, simulated

CYCLE_M = C / 2.4e9


def seeded(seed, *overrides):
    offsets = dict(zip(LINKS, np.random.default_rng(seed).uniform(-300, 300, 6), strict=True))
    listed = ", ".join(f"{link}: {offset:.4f} m" for link, offset in offsets.items())
    return simulated("self-calibration", "engine=fast", f"seed={seed}", f"prn.offsets={{{listed}}}", *overrides)


@pytest.mark.parametrize("duration", ["1 h", "1 day"])
def test_fusion_with_and_without_self_calibration(benchmark, ratio, stopwatch, orbits, duration):
    case = seeded(1, orbits, f"duration={duration}")
    both = case.scenario.fusion, case.scenario.fusion.model_copy(update={"self_calibration": False})
    benchmark.pedantic(fuse, (case.telemetry, both[0]), rounds=1, warmup_rounds=1)
    seconds = np.min([[stopwatch(fuse, case.telemetry, each)[0] for each in both] for _ in range(3)], axis=0)
    assert ratio(f"Time of fusion with self-calibration over without, {duration}", *seconds) <= 1.3


@pytest.mark.long
def test_six_hours_fix_all_six_integers():
    cases = (seeded(seed, "duration=6 h") for seed in range(1000, 1100))
    hours = np.array([case.ranges.crosschecks.self_calibration.fix_time or np.nan for case in cases]) / 3600
    print(f"\nFixed in {np.isfinite(hours).sum()} of 100; median {np.nanmedian(hours)} h, longest {np.nanmax(hours)} h")
    assert np.isfinite(hours).sum() >= 95


@pytest.mark.long
def test_a_thousand_trials_from_weak_tones_to_strong():
    doubts, wrong, scores = [], [], []
    for seed, tones in enumerate(np.geomspace(400, 10_000, 1000), 2000):
        case = seeded(seed, "duration=1 h", f"instrument.tones.amplitude={tones:.0f} Hz")
        checks, errors = case.ranges.crosschecks, np.abs(np.nanmedian(case.residual(), axis=1))
        doubts += [1 - fix.probability for fix in checks.sbr_fixes if fix.trusted]
        wrong += [errors[LINKS.index(fix.link)] > CYCLE_M / 2 for fix in checks.sbr_fixes if fix.trusted]
        fit = checks.offsets.fit()
        scores.append((fit.offset - list(case.scenario.prn.offsets.values())) / fit.sigma)
    print(
        f"\n{sum(wrong)} of {len(wrong)} wrong, {sum(doubts):.2f} allowed; TDIR {rms(np.ravel(scores)):.2f} sigma rms"
    )
    assert sum(wrong) <= sum(doubts) + 4 * np.sqrt(sum(doubts))
    assert_unit_scatter(scores, 3000, allowance=0.05)
