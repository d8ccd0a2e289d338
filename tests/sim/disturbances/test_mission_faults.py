"""Repeating gaps, clocks' changes of frequency, lasers' steps, and other constellations."""

from dataclasses import fields

import numpy as np
import pytest

from fusion import GroundData, InputError, Telemetry, fuse
from scenarios import load_scenario
from tests.hard_cases import faults
from tests.support import FOREIGN_FOLDER, FS, C, fast, rms, simulated

SHORT = "duration=20 min"
EVERYTHING = (
    faults(
        "{kind: frequency_jump, at: 400 s, rate: 1e-8, spacecraft: 2}",
        "{kind: laser_step, at: 100 s, frequency: 10 kHz, laser: 13, duration: 20 s}",
    ),
    "instrument.clocks.wander={amplitude: 1e-10, period: 1 h}",
)


def test_a_gap_repeats():
    case = fast(SHORT, faults("{kind: gap, at: 100 s, duration: 30 s, every: 400 s, links: [23]}"))
    time = case.telemetry.time
    assert np.array_equal(np.isnan(case.telemetry.prnr[1]), (time >= 100) & ((time - 100) % 400 < 30))


def test_a_clocks_frequency_enters_its_four_links_with_their_signs():
    plain = fast(SHORT)
    changed = fast(SHORT, faults("{kind: frequency_jump, at: 400 s, rate: 1e-9, spacecraft: 2}"))
    slope = np.diff(changed.truth.pseudorange - plain.truth.pseudorange)[:, [1000, 3000]] * FS
    np.testing.assert_allclose(slope, 1e-9 * np.outer([-1, 1, 0, 0, -1, 1], [0, 1]), atol=2e-14)
    wandering = fast(SHORT, "instrument.clocks.wander={amplitude: {1: 1e-10}, period: 1 h}")
    ahead = (wandering.truth.tcb.clock_offset - plain.truth.tcb.clock_offset)[0]
    np.testing.assert_allclose(np.ptp(ahead), 1e-10 * 3600 / (2 * np.pi), rtol=0.01)


def test_lasers_that_are_locked_to_one_follow_its_step():
    """In N1-12, 13 is locked to 12 and 31 to 13, and 32 to 31. Only the RFIs of 1 and the arm 23 see it for good."""
    plain = fast(SHORT)
    stepped = fast(SHORT, faults("{kind: laser_step, at: 400 s, frequency: 1 MHz, laser: 13}"))
    isi, rfi = (
        getattr(stepped.telemetry, name) - getattr(plain.telemetry, name) for name in ("isi_carrier", "rfi_carrier")
    )
    np.testing.assert_allclose(isi[:, -1], [0, 1e6, 0, 0, -1e6, 0], atol=1)
    np.testing.assert_allclose(rfi[:, -1], [1e6, 0, 0, -1e6, 0, 0], atol=1)


@pytest.mark.parametrize("engine", ["fast", "lisainstrument"])
def test_tdi_and_sidebands_agree_with_the_truth_through_them(engine):
    case = simulated("paper-day", f"engine={engine}", "duration=30 min", *EVERYTHING)
    assert case.results.metrics["tdi_alternative.x2"].value < 1.2 and rms(case.residual("sbr")).max() < 1e-3


@pytest.mark.parametrize("engine", ["fast", "lisainstrument"])
def test_arms_as_short_as_1e5_km(engine):
    case = simulated("paper-day", f"engine={engine}", SHORT, "arm_length=1e5 km")
    np.testing.assert_allclose(case.truth.tcb.light_travel_time * C, 1e8, rtol=0.01)
    assert np.nanmax(case.scores()) < 5 and case.results.metrics["x2.best"].value < 1.2


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ([faults("{kind: frequency_jump, at: 1 s}")], "needs a rate"),
        ([faults("{kind: gap, at: 1 s, duration: 1 min, every: 30 s}")], "must exceed the duration"),
        (["arm_length=3e6 km", "orbits=esa-trailing"], "only 'orbits: keplerian'"),
    ],
)
def test_mistakes_are_named(overrides, message):
    with pytest.raises(InputError, match=message):
        load_scenario("paper-day", overrides)


def test_truth_is_cropped_as_telemetry_is(fast_hour):
    telemetry, truth = (each.crop(-4000, 14400) for each in (fast_hour.telemetry, fast_hour.truth))
    assert truth.first_sample == telemetry.first_sample == 10400 and truth.tcb.time[0] == 2610


def test_taijis_own_simulator():
    """Its ranging noise has a mean of exactly zero, so sigma is tested on its four half hours."""
    path = FOREIGN_FOLDER / "triangle-taiji.npz"
    if not path.exists():
        pytest.skip(f"{path} is absent")
    data = dict(np.load(path))
    ground = GroundData(
        **{key.removeprefix("ground_"): data[key] for key in data if key.startswith("ground_")},
        position_covariance=np.tile(1e8 * np.eye(3), (13, 3, 1, 1)),
        clock_sigma=np.full(3, 1e-4),
    )
    given = {field.name: data[field.name] for field in fields(Telemetry) if field.name in data}
    telemetry = Telemetry(**given | {"code_length": None, "ground": ground})
    scores = []
    for start in range(0, 28800, 7200):
        ranges = fuse(telemetry.crop(start, start + 7200))
        scores.append((ranges.pseudorange - data["truth"][:, start : start + 7200]) / ranges.sigma)
        assert not ranges.crosschecks.flagged and np.nanmax(ranges.sigma) * C < 0.1
    assert np.nanmax(np.abs(scores)) < 5 and 0.5 < rms(np.ravel(scores)) < 1.6  # χ² at 1e-4, for 24 constants
