"""In windows, the paper's algorithm goes on as if the record were whole."""

from dataclasses import replace

import numpy as np
import pytest

from fusion import InputError
from fusion.data import SERIES
from fusion.windows import Checkpoints, Recipe, cut_windows, fuse_windows, in_process
from tests.hard_cases import faults, gaps, step
from tests.support import C, fast, fused_in_windows

PAPER = "fusion.method=paper"
CASES = {
    "clean": (),
    "a step and a wrong calibration": (step(12, 3000, 3), "prn.offsets={23: 40 cm}"),
    "a gap across a border": (faults(*gaps(3500, 3501, 1, 300)),),
    "a gap that ends just before a border": (faults(*gaps(3400, 3401, 1, 150)),),
    "a window without data": (faults(*gaps(3300, 3301, 1, 4200)),),
    "a link that begins late": (faults(*gaps(0, 1, 1, 4000, [21])),),
}


@pytest.mark.parametrize("overrides", CASES.values(), ids=CASES)
def test_windows_give_the_result_of_the_whole(overrides):
    whole = fast(PAPER, "duration=3 h", *overrides)
    cut = replace(whole, window=3600)
    for name in ("prnr", "kalman_first", "kalman_second", "sbr"):
        # Each window integrates from its own border, which costs micrometres; a long prediction magnifies those.
        np.testing.assert_array_equal(np.isnan(cut.residual(name)), np.isnan(whole.residual(name)))
        assert np.nanmax(np.abs(cut.residual(name) - whole.residual(name)) - 1e-4 * whole.sigma(name)) < 2e-5
        np.testing.assert_allclose(cut.sigma(name), whole.sigma(name), rtol=1e-6)
    ours, theirs = cut.ranges.crosschecks, whole.ranges.crosschecks
    for kind in ("prn_fixes", "sbr_fixes"):
        spans = [[(fix.link, fix.start, fix.stop) for fix in getattr(checks, kind)] for checks in (ours, theirs)]
        assert spans[0] == spans[1]
    # A window's TDIR lacks its first 90 s, which is 3 % of errors of about 3 m.
    np.testing.assert_allclose(ours.offsets.fit().offset * C, theirs.offsets.fit().offset * C, atol=1.5)
    np.testing.assert_array_equal(
        np.isnan(cut.ranges.tcb.light_travel_time), np.isnan(whole.ranges.tcb.light_travel_time)
    )


def test_an_integer_from_an_unsettled_filter_is_not_carried_into_the_next_window():
    case = replace(fast(PAPER, "duration=2 h", faults(*gaps(500, 501, 1, 2945))), window=3600)
    late = [fix for fix in case.ranges.crosschecks.sbr_fixes if fix.stop > 7000 * 4]
    assert len(late) == 6 and not any(fix.note for fix in late)
    assert np.nanmax(np.abs(case.residual("sbr")[:, 4000 * 4 :])) < 2e-3


def test_an_interrupted_job_resumes_with_the_filters_state(tmp_path):
    case, loaded = fast(PAPER, "duration=3 h"), []
    telemetry, recipe = case.telemetry, Recipe(case.scenario.fusion, {})
    windows, store = cut_windows(telemetry.size, 3600, telemetry.fs), Checkpoints(tmp_path, {})

    def load(window):
        loaded.append(window)
        if len(loaded) == 3:
            raise KeyboardInterrupt
        return telemetry.crop(window.first, window.last)

    with pytest.raises(KeyboardInterrupt):
        fuse_windows(recipe, telemetry.grid, windows, load, store, in_process(recipe))
    checks = fuse_windows(recipe, telemetry.grid, windows, load, store, in_process(recipe))
    store.join("ranges", 3, tmp_path / "ranges.h5", checks)
    assert loaded == [*windows, windows[2]]
    resumed = type(case.ranges).read(tmp_path / "ranges.h5")
    np.testing.assert_array_equal(resumed.pseudorange, replace(case, window=3600).ranges.pseudorange)
    assert resumed.crosschecks.method == "paper"


def test_a_window_of_fill_values_is_a_gap_and_a_record_without_prnr_is_refused():
    case = fast(PAPER, "duration=3 h")
    filled = (case.telemetry.time > 3300) & (case.telemetry.time < 7500)
    series = {name: np.where(filled, 0.0, getattr(case.telemetry, name)) for name in SERIES}
    damaged = replace(case, telemetry=replace(case.telemetry, **series), window=3600)
    assert any("taken for a gap" in warning for warning in damaged.ranges.crosschecks.warnings)
    assert np.nanmax(np.abs(damaged.residual("sbr"))) < 2e-3 and np.isfinite(damaged.residual("sbr")[:, -100]).all()
    with pytest.raises(InputError, match="starts from the PRNR"):
        fused_in_windows(replace(case.telemetry, prnr=None), case.scenario.fusion, 3600)
