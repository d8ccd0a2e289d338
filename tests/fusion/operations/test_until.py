"""What was known at a time, and what fusion could have said from it."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from fusion import FusionSettings, InputError, fuse
from fusion.data import SERIES
from fusion.operations import newest_ranges
from fusion.support import digest_of
from fusion.windows import Recipe
from tests.support import fast, simulated

NO_ORBIT_ERRORS = ("ground.position.all=0", "ground.velocity.all=0")


@pytest.fixture(scope="module")
def case():
    return simulated("onboard-delays", "engine=fast", "duration=100 min", "ground.contact_interval=1 h")


def spoiled_after(telemetry, time):
    """Every datum that bears a later time is changed."""

    def changed(record, stamps, names, axis=-1):
        late = stamps > time
        return {
            name: np.moveaxis(np.moveaxis(getattr(record, name), axis, -1) * (1 + late), -1, axis) for name in names
        }

    ground = telemetry.ground
    states = changed(ground, ground.orbit_time, ["position", "velocity", "position_covariance"], axis=0)
    return replace(
        telemetry,
        **changed(telemetry, telemetry.time, SERIES),
        anchors=replace(telemetry.anchors, **changed(telemetry.anchors, telemetry.anchors.time, ["phase"])),
        monitors=replace(telemetry.monitors, **changed(telemetry.monitors, telemetry.monitors.time, ["frequency"])),
        ground=replace(ground, **states, **changed(ground, ground.correlation_time, ["clock_offset"])),
    )


@pytest.mark.parametrize("time", [0.0, 59.9, 3599.75, 3600.0, 5100.0])
def test_nothing_later_reaches_what_was_known(case, time):
    early = case.telemetry.until(time)
    assert digest_of(early) == digest_of(spoiled_after(case.telemetry, time).until(time))
    assert early.size == int(time * 4) + 1 and early.ground.correlation_time[-1] == time // 3600 * 3600
    assert_array_equal(early.anchors.time, case.telemetry.anchors.time[case.telemetry.anchors.time <= time])


@pytest.mark.parametrize("orbits", ["keplerian", "esa"])
def test_the_predicted_orbits_are_the_true_ones_within_their_covariance(orbits, request):
    orbits = request.getfixturevalue("esa_orbits") if orbits == "esa" else orbits
    telemetry = fast("duration=150 s", f"orbits={orbits}", *NO_ORBIT_ERRORS).telemetry
    true = telemetry.ground
    predicted = telemetry.until(100).ground
    times, ours, theirs = np.intersect1d(predicted.orbit_time, true.orbit_time, return_indices=True)
    error = np.linalg.norm(predicted.position[ours] - true.position[theirs], axis=2)[times > 100]
    sigma = np.sqrt(predicted.position_covariance[ours, :, 0, 0])[times > 100]
    assert len(error) >= 2 and np.all(error < sigma) and sigma.max() < 100


def test_a_time_before_the_data_is_refused_and_one_before_the_first_contact_has_no_ground_data(case):
    with pytest.raises(InputError, match=r"the first sample is at 25\.0 s"):
        case.telemetry.crop(100, 200).until(20)
    ground = case.telemetry.ground
    late = replace(ground, correlation_time=ground.correlation_time + 1e6)
    assert replace(case.telemetry, ground=late).until(100).ground is None


def newest(telemetry, method, sizes):
    return list(newest_ranges(Recipe(FusionSettings(method=method), {}), telemetry.fs, 0, telemetry.crop, sizes))


@pytest.mark.parametrize("method", ["default", "paper"])
def test_the_newest_ranges_are_those_of_the_data_so_far_and_of_no_later_ones(case, method):
    too_early, early, late = newest(case.telemetry, method, [20, 1200, 18000])
    assert too_early is None or method == "paper"
    assert digest_of(late.pseudorange) == digest_of(
        newest(spoiled_after(case.telemetry, 4499.75), method, [18000])[0].pseudorange
    )
    for ranges, time in ((early, 299.75), (late, 4499.75)):
        whole = fuse(case.telemetry.until(time), FusionSettings(method=method))
        sigmas = (
            np.abs(ranges.pseudorange - whole.pseudorange[:, ranges.first_sample :])[:, -400:] / whole.sigma[:, -400:]
        )
        assert np.isfinite(sigmas[:, :300]).all() and np.nanmax(sigmas) < 0.5
