"""Cells that are merged later are those that the window would have made."""

import pytest
from numpy.testing import assert_allclose

from fusion.adjustment import coarsened
from fusion.pipeline import first_pass
from fusion.stages import Stages
from tests.hard_cases import faults, gaps, step
from tests.support import fast


def test_merged_cells_are_the_windows_own_also_beside_gaps_and_steps():
    no_prnr = "{kind: gap, at: 700 s, duration: 90 s, signals: [prnr]}"
    case = fast(
        "duration=20 min", faults(*gaps(205, 206, 1, 33), no_prnr), step(23, 501, 8), "fusion.tdir_offsets=false"
    )
    telemetry = case.telemetry.crop(37, 4700)
    fine, direct = (first_pass(telemetry, case.scenario.fusion, Stages(), None, cell)[0] for cell in (4.0, 72.0))
    merged = coarsened(fine, 72.0)
    assert direct.steps and merged.cell_duration == pytest.approx(72)
    for found, expected in zip(merged.links, direct.links, strict=True):
        for name, column in vars(expected.cells).items():
            rounding = {"scatter": 1e-6, "jitter": 1e-9}.get(name, 1e-14)  # ranges near 10 s resolve 2e-15 s
            assert_allclose(getattr(found.cells, name), column, rtol=rounding, atol=1e-24, err_msg=name)
