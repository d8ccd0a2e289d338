"""Files in any order, with gaps and overlaps, give back the telemetry that they were cut from."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fusion import Calibration, InputError
from fusion.data import SERIES
from fusion.readers import open_measurements
from tests.deliveries import segment, with_own_epoch, write_segments
from tests.support import simulated

DAY = 86400.0


@pytest.fixture(scope="module")
def telemetry():
    return simulated("onboard-delays", "engine=fast", "duration=20 min", "sbr.anchor_interval=50 s").telemetry


@pytest.fixture
def joined(tmp_path):
    def joined(*parts):
        for name, part in zip("abcd", parts, strict=False):
            part.write(tmp_path / f"{name}.h5")
        record = open_measurements(tmp_path / "?.h5")
        return record.read(0, record.grid.size)

    return joined


def assert_same(found, expected):
    assert (found.epoch, found.first_sample) == (expected.epoch, expected.first_sample)
    assert found.calibration.delays == expected.calibration.delays
    for name in SERIES:
        assert_array_equal(getattr(found, name), getattr(expected, name))
    for kind in ("anchors", "monitors", "ground"):
        for name, value in vars(getattr(expected, kind)).items():
            if value is not None:
                assert_allclose(getattr(getattr(found, kind), name), value, rtol=1e-15, atol=1e-12, err_msg=name)


def test_shuffled_files_with_overlaps_and_repeats_are_the_record(telemetry, tmp_path):
    paths = write_segments(telemetry, tmp_path, 100, overlap_every=3)
    record = open_measurements([*np.random.default_rng(1).permutation(paths), paths[2], tmp_path / "segment-*"])
    assert_same(record.read(0, record.grid.size), telemetry)
    assert_same(record.read(1010, 2222), telemetry.crop(1010, 2222))


def test_what_no_file_has_is_a_gap_and_a_second_copy_fills_the_holes_of_the_first(telemetry, joined):
    first = segment(telemetry, 0, 400)
    holed = replace(first, prnr=np.where(np.arange(6)[:, None] == 2, np.nan, first.prnr))
    found = joined(holed, segment(telemetry, 300, 500), segment(telemetry, 900, 1200))
    expected = telemetry.prnr.copy()
    expected[2, :1200] = expected[:, 2000:3600] = np.nan
    assert_array_equal(found.prnr, expected)


def test_files_that_count_from_their_own_start_are_aligned(telemetry, joined):
    off_the_grid = replace(telemetry, modulation_frequency=telemetry.modulation_frequency + np.arange(6) / 64)
    parts = [with_own_epoch(segment(off_the_grid, start, start + 450)) for start in (801, 0, 400.25)]
    assert_same(joined(*parts), off_the_grid)


def test_a_drift_that_names_no_epoch_gets_a_warning_among_different_epochs(telemetry, tmp_path):
    drifting = replace(telemetry, calibration=Calibration.from_yaml("delays: {dll: {delay: 4 m, drift: 1 cm/day}}"))
    for start in (0, 600):
        with_own_epoch(segment(drifting, start, start + 600)).write(tmp_path / f"{start}.h5")
    assert "names no epoch" in open_measurements(tmp_path / "*.h5").about.warnings[0]


def changed_sample(part):
    prnr = part.prnr.copy()
    prnr[1, 80] += 1e-12
    return replace(part, prnr=prnr)


REFUSED = {
    "overlap and disagree, first in the prnr of link 23 at 520 s": changed_sample,
    "disagree, first in the anchors' phase of link 12": lambda part: replace(
        part, anchors=replace(part.anchors, phase=(part.anchors.phase + 1e-4) % 1)
    ),
    "disagree, first in the monitors' frequency": lambda part: replace(
        part, monitors=replace(part.monitors, frequency=part.monitors.frequency + 1)
    ),
    "different sampling rates: 4.0 Hz and 2.0 Hz": lambda part: replace(part, fs=2.0),
    "different code lengths": lambda part: replace(part, code_length=None),
    "different modulation frequencies": lambda part: replace(part, modulation_frequency=np.full(6, 2e9)),
    "different latencies": lambda part: replace(part, latency=1.0),
    "different calibrations, in the delay": lambda part: replace(part, calibration=Calibration()),
    "are physical, and those in": lambda part: replace(part, anchors=replace(part.anchors, physical=False)),
    "lie between those of": lambda part: replace(part, epoch=part.epoch + 0.1),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_files_that_are_not_of_one_record_are_refused_with_both_names(telemetry, joined, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        joined(segment(telemetry, 0, 700), REFUSED[cause](segment(telemetry, 500, 1000)))
    assert "a.h5" in str(refusal.value) and "b.h5" in str(refusal.value)


def determined(ground, days, error):
    """The ground data of some days, whose positions and time correlations are off by ``error`` in their units."""
    time = np.arange(days[0], days[1] + 0.1, 0.25) * DAY
    contacts = np.arange(days[0], days[1] + 1.0) * DAY
    states = {name: np.repeat(getattr(ground, name)[:1], time.size, axis=0) for name in vars(ground) if "ity" in name}
    return replace(
        ground,
        **states,
        orbit_time=time,
        position=np.full((time.size, 3, 3), error),
        position_covariance=np.repeat(ground.position_covariance[:1], time.size, axis=0),
        correlation_time=contacts,
        clock_offset=np.full((3, contacts.size), error),
    )


def test_later_ground_data_supersede_earlier_ones_where_they_reach(telemetry, joined):
    """The order is that of the last contacts, whatever the files' names and the times of their samples."""
    spans = {3.0: (1, 4), 1.0: (-3, 0), 2.0: (-1, 2)}
    parts = [
        replace(segment(telemetry, 100 * n, 100 * n + 100), ground=determined(telemetry.ground, days, error))
        for n, (error, days) in enumerate(spans.items())
    ]
    ground = joined(*parts).ground
    assert_array_equal(ground.orbit_time / DAY, np.arange(-3, 4.1, 0.25))
    assert_array_equal(ground.position[:, 0, 0], [1] * 8 + [2] * 8 + [3] * 13)
    assert_array_equal(ground.clock_offset[0], [1, 1, 2, 2, 3, 3, 3, 3])


def test_ground_data_that_differ_and_are_equally_recent_get_a_warning_with_both_names(telemetry, tmp_path):
    ground = telemetry.ground
    telemetry.write(tmp_path / "a.h5")
    replace(telemetry, ground=replace(ground, clock_offset=ground.clock_offset + 1e-3)).write(tmp_path / "b.h5")
    (warning,) = open_measurements(tmp_path / "?.h5").about.warnings
    assert "a.h5 and" in warning and warning.endswith("b.h5 were used.")


def test_a_pattern_without_a_match_and_a_truncated_file_are_named(telemetry, tmp_path):
    paths = write_segments(telemetry, tmp_path, 400)
    with pytest.raises(InputError, match=r"No file matches the pattern .*other-\*"):
        open_measurements([*paths, tmp_path / "other-*.h5"])
    paths[1].write_bytes(paths[1].read_bytes()[:50_000])
    with pytest.raises(InputError, match=f"{paths[1].name}: it is truncated"):
        open_measurements(paths)


def test_a_name_with_brackets_is_no_pattern_if_the_file_exists(telemetry, tmp_path):
    telemetry.write(tmp_path / "day[1].h5")
    assert open_measurements(tmp_path / "day[1].h5").grid.size == telemetry.size
