"""Features together: nothing beyond six sigma, no sigma far beyond what the data allow, and no trace of windows."""

from dataclasses import replace

import numpy as np
import pytest

from tests import hard_cases as hard
from tests.hard_cases import HOUR, faults, gaps, step
from tests.support import PAPER_OFFSETS_M, C, fast, rms

NO_ANCHORS, SELF = "sbr.anchor_interval=null", "fusion.self_calibration=true"
#: The PRNR's mean over an hour [m], and what modulation noise leaves in SBR.
MEAN, SBR = 0.3 / np.sqrt(2 * 1.9 * HOUR), 2e-4
#: By name: the case, its further settings, and the error that its data leave in the best estimate [m].
CASES = {
    "offsets and many gaps": (
        hard.offsets_and_many_gaps,
        ("duration=1 h", faults(*gaps(200, 3500, 300))),
        np.abs(PAPER_OFFSETS_M),
    ),
    "slow drift": (hard.slow_drift, ("duration=30 h", "prn.offset_drifts={23: 12 cm/day}"), SBR),
    "slow sine": (hard.slow_sine, (), [SBR, 0.1 / np.sqrt(2), *[SBR] * 4]),
    "step of whole cycles in a long gap": (hard.step_in_a_long_gap, (), 0.5 / np.sqrt(6)),
    "other step in a long gap": (hard.step_in_a_long_gap, (step(23, 7000, 0.55),), SBR),
    "step in a long gap, no anchors": (hard.step_in_a_long_gap, (NO_ANCHORS,), 0.5 / np.sqrt(6)),
    "offsets, a lost link and a step": (hard.offsets_a_lost_link_and_a_step, (), np.abs(PAPER_OFFSETS_M)),
    "the same, corrected": (hard.offsets_a_lost_link_and_a_step, ("fusion.correct_offsets=true",), 1.5),
    "large step": (hard.large_step, (), SBR),
    "large step, self-calibrated": (hard.large_step, (SELF,), SBR),
    "misstated carrier delay": (hard.misstated_carrier_delay, (), 0.1),
    "late anchors": (hard.late_anchors, (), MEAN),
    "early anchors and a gap": (
        hard.late_anchors,
        ("unmodelled.anchor_time_tags=-10 ms", faults(*gaps(1700, 1701, 1))),
        MEAN,
    ),
    "biased sideband": (hard.biased_sideband, (), MEAN),
    "biased sideband with anchors": (hard.biased_sideband, ("sbr.anchor_interval=300 s",), MEAN),
    "brief excursions": (hard.brief_excursions, (), MEAN),
}


@pytest.mark.parametrize("name", CASES)
def test_sigma_holds_and_is_no_larger_than_it_must_be(name):
    make, settings, allowed = CASES[name]
    case = make(*settings)
    for estimator in (None, *case.ranges.estimates):
        # The PRNR's white noise passes five sigma once in two million samples.
        assert not (case.scores(estimator) > 6).any(), estimator
    assert np.all(rms(case.sigma()) < 3 * np.array(allowed))
    assert not case.metric("sbr_fix.wrong").any() and not case.metric("prn_fix.wrong").any()


@pytest.mark.parametrize(
    "name",
    ["slow sine", "other step in a long gap", "large step", "biased sideband", "brief excursions", "late anchors"],
)
def test_windows_give_what_the_whole_record_does(name):
    make, settings, _ = CASES[name]
    case = make(*settings)
    whole, cut = replace(case, window=None), replace(case, window=HOUR / 2)
    both = np.isfinite(whole.residual() + cut.residual())
    assert both.sum() > 0.999 * np.isfinite(whole.residual()).sum()
    assert np.max((np.abs(cut.residual() - whole.residual()) / whole.sigma())[both]) < 0.5
    np.testing.assert_allclose(cut.sigma()[both], whole.sigma()[both], rtol=0.2)


def test_a_step_is_reported_as_a_step_and_not_as_an_offset_or_a_drift():
    checks = hard.large_step(SELF).ranges.crosschecks
    ((link, time, size),) = checks.prnr_steps
    assert (link, time, size * C) == ("23", pytest.approx(4000, abs=10), pytest.approx(300, abs=0.02))
    fit, found = checks.offsets.fit(), checks.self_calibration
    assert abs(fit.offset[1] * C - 300) < 4 * fit.sigma[1] * C
    assert found.offset[1] * C == pytest.approx(300, abs=0.02) and abs(found.drift[1]) < 4 * found.drift_sigma[1]


def test_a_record_in_parts_is_solved_as_a_whole(monkeypatch):
    case = fast("duration=2 h", faults(*gaps(300, 7000, 600)), "prn.offset_drifts={23: 2 m/day}", NO_ANCHORS)
    monkeypatch.setattr("fusion.adjustment.model.layout._SUBARCS_IN_A_BATCH", 1000)
    whole, sigma = case.residual(), case.sigma()
    monkeypatch.setattr("fusion.adjustment.model.layout._SUBARCS_IN_A_BATCH", 12)
    parts = replace(case)
    assert np.nanmax(np.abs(parts.residual() - whole) / sigma) < 0.3
    np.testing.assert_allclose(parts.sigma(), sigma, rtol=0.1)
