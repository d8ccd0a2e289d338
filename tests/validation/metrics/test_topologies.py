"""The whole way: a binary, raw telemetry, fusion, and TDI in both topologies."""

import numpy as np
import pytest
from pytdi import Data
from scipy import signal

from fusion import LINKS, to_pytdi, to_pytdi_tcb
from reports import timing_figure, topology_figure
from sim.disturbances.waves import wave_response
from tests.support import FS, assert_unit_scatter, pytdi_michelson, simulated
from validation.metrics.topologies import project

GLITCHES = (
    "glitches.events=[{kind: test_mass, at: 55 min, link: 23, velocity: 0.1 pm/s},"
    " {kind: laser, at: 20 min, frequency: 1 kHz}]"
)


@pytest.fixture(scope="module")
def binary():
    return simulated("binary", "duration=1 h", GLITCHES, "frequency_plan.drifts=1 MHz/day")


@pytest.mark.parametrize(("name", "hand_over"), [("baseline", to_pytdi_tcb), ("alternative", to_pytdi)])
def test_the_line_has_the_amplitude_of_pytdis_response_to_the_signal_alone(binary, name, hand_over):
    time = binary.telemetry.time
    truth = binary.truth.tcb
    waves = wave_response(binary.scenario)
    alone = {f"{kind}_{link}": np.zeros(time.size) for link in LINKS for kind in ("ref", "tmi")}
    alone |= {f"sci_{link}": 2.816e14 * waves(row, time) for row, link in enumerate(LINKS)}
    delays = {
        f"d_{link}": np.interp(time, truth.time, row) for link, row in zip(LINKS, truth.light_travel_time, strict=True)
    }

    def x2_spectrum(data):
        x2 = signal.detrend(pytdi_michelson(data, count=1)[0, 600:-200], type="constant")
        return np.abs(np.fft.rfft(x2 * signal.get_window(("kaiser", 12), x2.size)))

    found = x2_spectrum(hand_over(binary.telemetry, binary.ranges))
    expected = x2_spectrum(Data(alone, delays, FS))
    line = expected.argmax()
    # The noise rises with frequency, so the bins above the line bound it. Half of it lies along the signal.
    noise = np.sqrt(np.mean(found[line + 5 : line + 15] ** 2) / 2)
    assert expected[line] > 10 * noise and abs(found[line] - expected[line]) < 4 * noise
    metrics = binary.results.metrics
    assert metrics[f"signal_{name}.sigmas"].value < 4 and metrics[f"signal_{name}.sigma"].value < 0.05


def test_tdirs_offsets_stay_within_their_sigmas(binary):
    assert binary.metric("offset.sigmas").max() < 4 and not binary.ranges.crosschecks.flagged


def test_both_topologies_reach_the_secondary_noise(two_hours):
    for name in ("baseline", "alternative"):
        for variable in ("x2", "y2", "z2"):
            metric = two_hours.results.metrics[f"tdi_{name}.{variable}"]
            assert abs(metric.value - 1) < 4 * metric.scatter + 0.03  # modulation noise adds up to 3 %


def test_the_figures_show_every_series(binary):
    assert [len(axes.get_lines()) for axes in topology_figure(binary.results).axes] == [4, 4, 4]
    assert [len(axes.get_lines()) for axes in timing_figure(binary.results).axes] == [6, 3, 3, 1]


def test_an_amplitudes_sigma_holds_in_steep_correlated_noise():
    rng = np.random.default_rng(0)
    time = np.arange(6000) / FS
    template = np.cos(2 * np.pi * 0.1 * time + np.array([[0.0], [1.0], [2.0]]))
    found = []
    for _ in range(200):
        noise = np.diff(rng.standard_normal((4, time.size + 3)), 3) * 1e3
        sums = project(0.7 * template + noise[:3] + noise[3] + 5 + time / 10, template, FS)
        found.append((sums.seen - 0.7 * sums.expected) / np.sqrt(sums.variance))
    assert_unit_scatter(found, 200)
