"""Phase arcs and their bridges, on made-up cells."""

from dataclasses import replace

import numpy as np
from pytest import approx
from scipy.constants import c

from fusion.adjustment.summaries.phase_arcs import bridge_gap, find_arcs
from tests.fusion.adjustment.made_up import FS, NOISE, RANGES, MadeUp


def test_gaps_and_jumps_part_the_arcs_and_only_gaps_are_bridged():
    cells = MadeUp(gaps={0: [(1000, 1200)]}).record().cells[0]
    arcs = find_arcs(cells, [(5000, 5100)], NOISE, FS)
    assert arcs.start.tolist() == [0, 1200, 5100]
    assert arcs.stop.tolist() == [1000, 5000, 7200]
    assert np.isfinite(arcs.bridge_sigma).tolist() == [False, True, False]
    assert arcs.containing(np.array([999, 1100, 1200, 5050])).tolist() == [0, -1, 1, -1]
    assert arcs.guess * c == approx([RANGES[0]] * 3)


def test_a_bridge_is_exact_for_a_constant_acceleration():
    time = np.array([0.0, 70.0, 170.0, 400.0])
    true_range = 1e-8 * time + 3e-15 * time**2
    lost_in_the_gap = 4e-7
    gain, _ = bridge_gap(time, true_range - lost_in_the_gap * (time > 100), NOISE)
    assert gain == approx(lost_in_the_gap, rel=1e-9)


def test_a_bridges_sigma_is_the_integral_of_the_clocks_spectrum():
    time = np.array([0.0, 100.0, 200.0, 300.0])
    noise = replace(NOISE, clock=1e-11, uncorrected=0.0)
    frequency = np.geomspace(1e-6, 1e2, 200_000)
    # The gap's change less the mean of the changes on its two sides, for a phase PSD of h / (f (2πf)²).
    response = np.exp(2j * np.pi * np.outer(frequency, time)) @ [-0.5, 1.5, -1.5, 0.5]
    psd = noise.clock**2 / frequency / (2 * np.pi * frequency) ** 2
    _, sigma = bridge_gap(time, np.zeros(4), noise)
    assert sigma == approx(np.sqrt(np.trapezoid(np.abs(response) ** 2 * psd, frequency)), rel=1e-3)
