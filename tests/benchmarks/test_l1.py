"""What an L1 file costs beside the ranges, and three days of it in windows against the same fused whole."""

import numpy as np
import pytest

import lisaranging
from tests.l1_files import noise_estimates, read, secondary_psds, travel_times
from tests.support import C, rms

GAPS = "faults=[{kind: gap, at: 5 h, duration: 100 s, every: 9 h}, {kind: gap, at: 46 h, duration: 3.5 h}]"


@pytest.fixture(scope="module")
def three_days(tmp_path_factory):
    folder = tmp_path_factory.mktemp("three-days")
    return lisaranging.simulate("paper-day", folder, overrides=["engine=fast", "duration=3 day", GAPS]) / "telemetry.h5"


def test_the_cost(benchmark, ratio, measure, three_days, tmp_path):
    fuse = ("fuse", three_days, "--force", "--out", tmp_path / "ranges.h5")
    plain = np.min([measure(*fuse) for _ in range(2)], axis=0)
    with_l1 = benchmark.pedantic(measure, (*fuse, "--l1", tmp_path / "l1.h5"), rounds=2)
    assert ratio("fuse --l1 over fuse, three days, time", with_l1[0], plain[0]) <= 2.5
    assert ratio("fuse --l1 over fuse, three days, memory", with_l1[1], plain[1]) <= 1.5


def test_windows_against_the_whole(three_days, tmp_path):
    paths = tmp_path / "windows.h5", tmp_path / "whole.h5"
    for path, window in zip(paths, ("1 day", "3 day"), strict=True):
        lisaranging.fuse_file(
            three_days, tmp_path / "r.h5", overrides={"streaming.window": window}, l1=path, force=True
        )
    joined, whole = (read(path, "tdis", ("X2", "Y2", "Z2", "tdi_flags"))[1] for path in paths)
    good = joined[:3, joined[3] == 0]
    (_, travel, _, sigma), (_, whole_travel, _, _) = map(travel_times, paths)
    frequency, by_day = noise_estimates(paths[0], "XYZ")
    auto = secondary_psds(frequency)[0]
    weights = [
        ((frequency >= low) & (frequency <= 10 * low)) / np.maximum.accumulate(auto) for low in (1e-3, 1e-2, 0.1)
    ]
    found = {
        "flags that differ": np.count_nonzero(joined[3] != whole[3]),
        "largest difference over the rms": np.nanmax(np.abs(joined - whole)[:3]) / rms(whole[0]),
        "largest unflagged sample in sigmas": np.abs(good - good.mean(axis=1, keepdims=True)).max() / good.std(),
        "light travel times apart, in sigmas": np.abs((travel - whole_travel) / sigma).max(),
        "their largest step [m]": np.abs(np.diff(travel - whole_travel)).max() * C,
        "X2's ASD by day and decade": np.sqrt(
            np.nan_to_num(by_day[..., 0, 0].real) @ np.transpose(weights) / (weights @ auto)
        ),
    }
    print(found)
    differing, apart, largest, in_sigmas, _, asds = found.values()
    assert differing < 1e-3 * joined.shape[1] and apart < 0.02 and largest < 6 and in_sigmas < 0.3
    np.testing.assert_allclose(asds, 1, atol=0.15)
