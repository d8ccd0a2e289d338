"""Clocks that change their frequency, and lasers that step."""

from dataclasses import replace

import numpy as np
import pytest

from fusion import Flag
from fusion.data import ESTIMATORS
from tests.hard_cases import faults, gaps
from tests.support import fast


def retuned(at, rate, spacecraft=1):
    return f"{{kind: frequency_jump, at: {at} s, rate: {rate}, spacecraft: {spacecraft}}}"


def assert_calibrated(case):
    assert max(np.nanmax(case.scores(name)) for name in (None, *ESTIMATORS)) < 5.5  # the PRNR has 86,400 samples


@pytest.mark.parametrize(
    ("more", "rate", "spacecraft", "window"),
    [((), 1e-9, 1, None), ((), -1e-7, 3, None), ((), 2e-9, 2, 1800), (gaps(1780, 1781, 1, 50), 1e-9, 2, None)],
)
def test_a_frequency_jump_is_calibrated_and_named(more, rate, spacecraft, window):
    case = replace(fast(faults(retuned(1800, rate, spacecraft), *more)), window=window)
    assert_calibrated(case)
    warnings = " ".join(case.ranges.crosschecks.warnings)
    assert f"frequency of clock {spacecraft} jumps by {rate:.2g} " in warnings and "slip" not in warnings
    assert not np.any(case.ranges.flags & Flag.CYCLE_SLIP) and np.isfinite(case.residual()).mean() > 0.98


@pytest.mark.parametrize(
    "override",
    [
        faults(retuned(1800, 1e-10)),  # the rates follow one as small as this
        faults("{kind: cycle_slip, at: 100 s, every: 900 s}", *gaps(500, 3000, 900)),
        faults("{kind: laser_step, at: 1800 s, frequency: 1 MHz}"),
        "instrument.clocks.wander={amplitude: 1e-11, period: 100 min}",
    ],
)
def test_nothing_else_passes_for_one(override):
    case = fast(override)
    assert_calibrated(case)
    assert "fractional frequency" not in " ".join(case.ranges.crosschecks.warnings)
