"""Light travel times and clocks, against lisaorbits' own values and the simulated clocks."""

import itertools
import tarfile
from dataclasses import replace

import h5py
import lisaorbits
import numpy as np
import pytest

import lisaranging
from fusion import LINKS, InputError, Ranges, Telemetry, fuse, to_pytdi_tcb
from fusion.data import FusionSettings
from fusion.timing.disentangling import disentangle
from fusion.timing.geometry import light_travel_times, proper_time
from reports import timing_figure
from scenarios import load_scenario
from sim import Truth
from sim.disturbances.faults import all_faults
from sim.ground import observe_from_ground
from sim.simulation import observe, start_engine
from tests.support import DATA, FS, C, Case, assert_unit_scatter, fast, rms

QUICK = "fusion={tdir_offsets: false, tdir_ambiguity: false}"
EXACT_GROUND = "ground={position: {all: 0}, velocity: {all: 0}, time_correlation: 0}"
DAY = 86400.0


@pytest.fixture(scope="module")
def short():
    return fast(QUICK, "duration=20 min")


def errors(tcb, truth):
    """By name, the errors [s] and their sigmas."""
    clock = tcb.clock_offset - truth.clock_offset
    return {
        "travel": (tcb.light_travel_time - truth.light_travel_time, tcb.light_travel_time_sigma),
        "clock": (clock, tcb.clock_offset_sigma),
        "difference": (clock - clock[[1, 2, 0]], tcb.clock_difference_sigma[:3]),
        "closure": (tcb.closure[None], tcb.closure_sigma[None]),
    }


def worst(tcb, truth):
    """The largest error of a light travel time, a clock or a clock difference, in sigmas."""
    found = errors(tcb, truth)
    sizes = [np.abs(np.divide(*found[name])).ravel() for name in ("travel", "clock", "difference")]
    return np.nanmax(np.concatenate(sizes))


def grounds(case, count, *overrides):
    """Other draws of the ground's errors. The fused ranges do not depend on them."""
    scenario = load_scenario(case.scenario, overrides)
    return (observe_from_ground(scenario.model_copy(update={"seed": n}), all_faults(scenario)) for n in range(count))


def pulls(case, some_grounds, name, point=20):
    """The errors over their sigmas at one time: shape (ground, row)."""
    found = (errors(disentangle(case.ranges, ground)[0], case.truth.tcb)[name] for ground in some_grounds)
    return np.array([(error / sigma)[:, point] for error, sigma in found])


def test_the_light_cone_and_proper_time_are_those_of_lisaorbits(short):
    time = np.linspace(0, 3e7, 13)
    orbits = lisaorbits.KeplerianOrbits()
    ours = light_travel_times(orbits.compute_position(time), orbits.compute_velocity(time))
    iterated = lisaorbits.KeplerianOrbits(tt_method="iterative").compute_ltt(time)
    assert np.abs(ours - iterated).max() * C < 1e-3  # Shapiro's delay is 50 m, and the second order 12 m

    ground = next(grounds(short, 1, EXACT_GROUND))
    span = np.array([0.0, 2e4])
    expected = np.diff(orbits.compute_tps_deviation(DAY + span), axis=0)
    np.testing.assert_allclose(np.diff(proper_time(ground, *span)(span), axis=0), expected, rtol=1e-6)


def test_the_true_light_travel_times_are_lisaorbits_own(short):
    expected = lisaorbits.KeplerianOrbits().compute_ltt(DAY + short.truth.tcb.time).T
    assert np.abs(short.truth.tcb.light_travel_time - expected).max() * C < 1e-3


@pytest.mark.parametrize("engine", ["fast", "lisainstrument"])
def test_with_exact_ground_data_only_millimetres_are_left(engine, fast_hour, two_hours):
    case = fast_hour if engine == "fast" else two_hours
    tcb, warnings = disentangle(case.ranges, next(grounds(case, 1, EXACT_GROUND)))
    # lisaorbits' third-order terms are 2.5 mm. Any term left out, or the clocks' noise, would be decimetres or more.
    for name in ("travel", "difference", "closure"):
        error, sigma = errors(tcb, case.truth.tcb)[name]
        assert np.nanmax(np.abs(error + 0 * sigma)) * C < 0.01
    assert np.isfinite(tcb.light_travel_time[:, 1:]).all() and not warnings


@pytest.mark.parametrize("start", ["1 day", "340 day"])
@pytest.mark.parametrize("orbits", ["keplerian", "esa"])
def test_the_papers_ground_errors_leave_half_a_metre_and_honest_sigmas(orbits, start, request):
    source = request.getfixturevalue("esa_orbits") if orbits == "esa" else orbits
    case = fast(QUICK, "duration=20 min", f"orbits={source}", f"start={start}")
    count = 100
    found = [errors(disentangle(case.ranges, ground)[0], case.truth.tcb) for ground in grounds(case, count)]
    assert rms(np.array([each["travel"][0][:, 20] for each in found]), axis=0).max() * C < 0.5
    for name in found[0]:
        for row in np.transpose([np.divide(*each[name])[:, 20] for each in found]):
            assert_unit_scatter(row, count)


def test_late_in_a_years_run_and_across_a_new_orbit_determination():
    scenario = load_scenario("paper-day", ["engine=fast", "duration=345 day", QUICK])
    first = round(342 * DAY * FS)
    case = Case(scenario, *observe(scenario, start_engine(scenario), first - 9600, first + 2400))
    exact = disentangle(case.ranges, next(grounds(case, 1, EXACT_GROUND)))[0]
    assert np.nanmax(np.abs(errors(exact, case.truth.tcb)["travel"][0])) * C < 0.02
    found = [errors(disentangle(case.ranges, ground)[0], case.truth.tcb) for ground in grounds(case, 40)]
    for name, point in itertools.product(("travel", "clock"), (5, 95)):
        # Between two orbit samples that straddle the change, two independent errors are averaged.
        assert_unit_scatter([np.divide(*each[name])[:, point] for each in found], 40, allowance=0.1)


@pytest.mark.parametrize(
    "change",
    [
        "ground.time_correlation=1 ms",
        "ground.contact_interval=2 h",
        "ground.contact_interval=10 day",
        "ground={position: {all: 100 km}, velocity: {all: 1 m/s}}",
    ],
)
def test_sigmas_follow_the_ground_errors(short, change):
    for name in ("travel", "clock"):
        assert_unit_scatter(pulls(short, grounds(short, 40, change), name), 40)


@pytest.mark.parametrize("contacts", [[5], [5, 6], [0, 1, 2], [10, 3, 7, 5]])
def test_few_distant_or_unordered_time_correlations_get_sigmas_to_match(short, contacts):
    few = [
        replace(each, correlation_time=each.correlation_time[contacts], clock_offset=each.clock_offset[:, contacts])
        for each in grounds(short, 10)
    ]
    assert max(np.abs(pulls(short, few, name)).max() for name in ("travel", "clock", "difference")) < 4


def test_unstated_velocity_errors_are_taken_to_go_with_the_positions(short):
    bare = [replace(ground, velocity_covariance=None) for ground in grounds(short, 60)]
    assert_unit_scatter(pulls(short, bare, "travel"), 60)


def test_understated_time_correlations_are_found_out(short):
    stated = [
        replace(each, clock_sigma=each.clock_sigma / 10) for each in grounds(short, 30, "ground.time_correlation=1 ms")
    ]
    assert all("scatter about" in " ".join(disentangle(short.ranges, each)[1]) for each in stated)
    # The excess is measured from 33 values, some of which pass for jumps.
    assert_unit_scatter(pulls(short, stated, "clock"), 30, allowance=0.3)


@pytest.mark.parametrize("spoilt", [slice(8, None), slice(None, 2), slice(6, 7)])
def test_a_jump_or_an_outlier_in_the_time_correlations_of_other_days_does_no_harm(short, spoilt):
    step = np.zeros((3, 11))
    step[1, spoilt] = 0.02
    changed = [replace(each, clock_offset=each.clock_offset + step) for each in grounds(short, 30)]
    for name in ("travel", "clock"):
        assert_unit_scatter(pulls(short, changed, name), 30)
    assert np.nanmax(disentangle(short.ranges, changed[0])[0].light_travel_time_sigma[:, 1:]) * C < 0.5


def test_an_offset_in_one_range_opens_the_closure_and_enlarges_sigma(short):
    offset = np.array([0, 0, 0, 12.0, 0, 0])[:, None] / C
    ranges = replace(short.ranges, pseudorange=short.ranges.pseudorange + offset)
    tcb, warnings = disentangle(ranges, short.telemetry.ground)
    assert np.nanmax(np.abs(tcb.closure + 12 / C) / tcb.closure_sigma) < 4
    assert len(warnings) == 1 and "closing around the triangle" in warnings[0]
    error, sigma = errors(tcb, short.truth.tcb)["travel"]
    assert np.abs(error / sigma)[:, 1:].max() < 3


def test_orbits_that_are_worse_than_stated_enlarge_sigma(short):
    ground = next(grounds(short, 1, "ground.position.all=300 km"))
    tcb, warnings = disentangle(short.ranges, replace(ground, position_covariance=ground.position_covariance * 1e-6))
    assert any("miss a measured arm" in warning for warning in warnings) and worst(tcb, short.truth.tcb) < 5


@pytest.mark.parametrize("added_variance", [0.0, 1e16])
def test_orbits_of_another_time_give_no_result(short, added_variance):
    ground = next(grounds(short, 1, "start=100 day"))
    ground = replace(ground, position_covariance=ground.position_covariance + added_variance * np.eye(3))
    tcb, (warning,) = disentangle(short.ranges, ground)
    assert np.isnan(tcb.light_travel_time).all() and np.isnan(tcb.clock_offset).all() and "too coarse" in warning


def test_every_pattern_of_missing_links_gives_what_it_determines_and_no_more(short):
    for alive in itertools.product([True, False], repeat=6):
        left = replace(short.ranges, pseudorange=np.where(np.array(alive)[:, None], short.ranges.pseudorange, np.nan))
        tcb, _ = disentangle(left, short.telemetry.ground)
        # Three arms and three clocks; an arm is determined if it lies in the span of the links that are there.
        arms = np.eye(3)[[3 - (int(i) - 1) - (int(j) - 1) for i, j in LINKS]]
        clocks = np.array([np.eye(3)[int(i) - 1] - np.eye(3)[int(j) - 1] for i, j in LINKS])
        design = np.hstack([arms, clocks]) * np.array(alive)[:, None]
        determined = arms @ np.isclose(np.diag(np.linalg.pinv(design) @ design)[:3], 1) > 0
        np.testing.assert_array_equal(np.isfinite(tcb.light_travel_time[:, 20]), determined)
        assert not determined.any() or worst(tcb, short.truth.tcb) < 4


def test_gaps_are_bridged_and_clock_jumps_leave_the_light_travel_times_alone():
    faults = [
        "{kind: gap, at: 10 min, duration: 20 min}",
        "{kind: clock_jump, at: 40 min, spacecraft: 2, size: 3 ms}",
        "{kind: clock_jump, at: 50 min, spacecraft: 1, size: 1 us}",
        "{kind: gap, at: 60 min, duration: 15 min, links: [23, 32]}",
        "{kind: clock_jump, at: 65 min, spacecraft: 3, size: -50 us}",
    ]
    case = fast("fusion.tdir_offsets=false", "duration=90 min", f"faults=[{', '.join(faults)}]")
    tcb = case.ranges.tcb
    assert np.isfinite(tcb.light_travel_time[:, 1:]).all() and np.nanmax(tcb.light_travel_time_sigma) * C < 1
    assert np.isfinite(tcb.clock_offset).mean() > 0.98 and worst(tcb, case.truth.tcb) < 4
    assert np.isnan(tcb.clock_difference_sigma[:, 25:55]).all()


def test_a_jump_that_either_of_two_clocks_may_have_made_is_left_open():
    case = fast(QUICK, "duration=20 min")
    step = np.where(case.ranges.time > 600, 1e-4, 0.0)
    step[np.abs(case.ranges.time - 600) < 40] = np.nan
    sign = np.array([1, np.nan, np.nan, np.nan, np.nan, -1])[:, None]  # only the arm between 1 and 2 is ranged
    ranges = replace(case.ranges, pseudorange=case.ranges.pseudorange + sign * step)
    found = []
    for ground in grounds(case, 40):
        jumped = ground.clock_offset + np.outer([1e-4, 0, 0], ground.correlation_time > 600)
        tcb, _ = disentangle(ranges, replace(ground, clock_offset=jumped))
        found.append((tcb.clock_offset - case.truth.tcb.clock_offset - 1e-4)[0, -1] / tcb.clock_offset_sigma[0, -1])
    assert_unit_scatter(found, 40)


def test_without_ground_data_a_note_says_what_is_missing(short):
    unwrapped = replace(short.telemetry, prnr=short.ranges.estimates["prnr"].pseudorange, code_length=None, ground=None)
    ranges = fuse(unwrapped, short.scenario.fusion)
    assert ranges.tcb is None and any(
        "time correlations" in note and "TCB" in note for note in ranges.crosschecks.notes
    )
    assert fuse(short.telemetry, FusionSettings(tcb=False, tdir_offsets=False, tdir_ambiguity=False)).tcb is None


def test_windows_join_into_one_grid_across_a_new_orbit_determination(tmp_path):
    overrides = ["engine=fast", "duration=3 h", "streaming.window=1 h", "ground.orbit_interval=100 min", QUICK]
    jump = "faults=[{kind: clock_jump, at: 30 min, spacecraft: 1, size: 5 ms}]"
    results = lisaranging.run(
        "demo", tmp_path, overrides=[*overrides, jump, "fusion.tdir_ambiguity=true", "validation.tdi=false"]
    )
    tcb = Ranges.read(tmp_path / "ranges.h5").tcb
    truth = Truth.read(tmp_path / "truth.h5").tcb
    np.testing.assert_array_equal(tcb.time, np.arange(0, 10800, 30.0))
    assert np.isfinite(tcb.light_travel_time[:, 1:]).all() and worst(tcb, truth) < 4
    error, _ = errors(tcb, truth)["travel"]
    assert results.metrics["light_travel_time.rms.31"].value == pytest.approx(rms(error[2]) * C)
    assert "Light travel times and clocks" in (tmp_path / "report.html").read_text()
    with h5py.File(tmp_path / "ranges.h5") as file:
        for name in ("light_travel_time/21", "light_travel_time_sigma/12", "clock_offset/3", "clock_offset_sigma/1"):
            assert file[f"tcb/{name}"].shape == (360,) and file[f"tcb/{name}"].attrs["unit"] == "s"


def test_files_of_format_1_open_and_say_that_they_hold_no_such_result(tmp_path):
    with tarfile.open(DATA / "format-1.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    folder = next(tmp_path.rglob("truth.h5")).parent
    ranges = Ranges.read(folder / "ranges.h5")
    assert ranges.tcb is None and Truth.read(folder / "truth.h5").tcb is None
    with pytest.raises(InputError, match="hold no light travel times"):
        to_pytdi_tcb(Telemetry.read(folder / "telemetry.h5"), ranges)
    with pytest.raises(InputError, match="holds no light travel times"):
        timing_figure(folder)
    assert "hold no light travel times or clocks" in lisaranging.report(folder).read_text()


@pytest.mark.parametrize("after", [-2 * DAY, -1.0, 2 * DAY])
def test_time_correlations_that_all_step_leave_both_sides_open(short, after):
    ground = short.telemetry.ground
    late = replace(ground, clock_offset=ground.clock_offset + 1.0 * (ground.correlation_time > after))
    tcb, warnings = disentangle(short.ranges, late)
    assert worst(tcb, short.truth.tcb) < 4 and "step by 1 s, which no range can check" in warnings[0]
    np.testing.assert_allclose(tcb.clock_offset_sigma, 0.5, rtol=0.01)


def test_the_results_do_not_step_where_two_windows_meet():
    """The windows lie either side of day 12, and would each reach one time correlation that the other does not."""
    scenario = load_scenario("paper-day", ["engine=fast", "duration=30 day", "ground.contact_interval=1 h", QUICK])
    join = round(12 * DAY * FS)
    found = []
    for first, stop in ((join - 30_000, join + 800), (join - 800, join + 30_000)):
        tcb = fuse(observe(scenario, start_engine(scenario), first, stop)[0], scenario.fusion).tcb
        found.append([rows[:, tcb.time == 12 * DAY] for rows in (tcb.light_travel_time, tcb.clock_offset)])
    travel, clock = (np.abs(early - late).max() for early, late in zip(*found, strict=True))
    assert travel * C < 1e-3 and clock < 2e-8


def test_a_negative_variance_of_the_orbits_is_named(short):
    ground = short.telemetry.ground
    with pytest.raises(InputError, match="'position_covariance' gives a direction a negative variance"):
        replace(ground, position_covariance=-ground.position_covariance)
