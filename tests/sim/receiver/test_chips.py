"""The chip-level simulation: against the textbook, against the model, and on a real GPS signal."""

import ast
import tracemalloc

import numpy as np
import pytest
from pytest import approx
from scipy import signal, stats

from fusion import InputError
from sim.receiver.dll import Dll, Replica, acquire
from sim.receiver.model import discriminator, predict
from sim.receiver.simulation import LostLockError, simulate_receiver
from tests.receivers import CHIP_M, design, disagreements
from tests.support import FOREIGN_FOLDER, ROOT, C, assert_unit_scatter


def test_the_simulation_knows_none_of_the_closed_forms():
    for name in ("simulation", "beatnote", "dll", "design"):
        tree = ast.parse((ROOT / f"sim/receiver/{name}.py").read_text(encoding="utf-8"))
        imported = {node.module for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)}
        assert not imported & {"sim.receiver.model", "sim.receiver.correlation"}


def test_without_the_dpll_and_the_local_code_it_gives_the_textbooks_noise():
    found = simulate_receiver(design(pulse="bpsk", correlator_spacing=1, dpll_bandwidth=0, local_code=False), 1.0, 1)
    textbook = CHIP_M * np.sqrt(6.626e-34 * 2.816e14 / 100e-12 / 2) / np.sin(0.1)
    assert found.noise.value * C == approx(textbook, rel=0.08)  # three sigmas, and 1 % that the samples' width smooths
    assert abs(found.bias.value) < 4 * found.bias.sigma and not found.wrong_bits


@pytest.mark.parametrize(
    "values",
    [
        {},
        {"pulse": "bpsk", "correlator_spacing": 1, "power": "3 pW"},
        {"front_end_bandwidth": "1.5 MHz", "chips_per_bit": 16, "power": "4 pW"},
        {"modulation_index": {"12": "0.3 rad", "21": "0.6 rad"}, "power": "0.5 pW", "chip_rate": "2 MHz"},
        {"power": "0.3 pW"},
        {"pulse": "bpsk", "local_code": False, "power": "10 nW", "dpll_bandwidth": "60 kHz"},
    ],
)
def test_the_simulation_bears_out_the_model(values):
    own = design(**values)
    found, misses = disagreements(own, 0.6, seed=2)
    assert max(misses.values()) < 1, misses
    assert abs(found.carrier_noise.value - predict(own).carrier_noise) < 4 * found.carrier_noise.sigma


def test_the_measured_discriminator_is_the_models_with_its_false_zeros():
    """The curve rests on 370 bits, and the samples' width rounds its corners by up to a tenth."""
    found = simulate_receiver(design(), 0.1, 1)
    assert found.discriminator == approx(discriminator(design(), found.lag), abs=0.2)
    assert found.discriminator[np.abs(found.lag - 0.45).argmin()] < -0.5


def test_a_code_from_a_file_changes_the_model_as_it_does_the_simulation(tmp_path):
    """Its chips mostly repeat the one before, which flattens the correlation's peak."""
    chips = np.cumsum(np.random.default_rng(3).random(1024) < 0.3) % 2
    np.savetxt(tmp_path / "code.txt", chips, "%d")
    own = design(pulse="bpsk", code=tmp_path / "code.txt")
    assert predict(own).bias > -40 / C and predict(own).bias < 1.3 * predict(design(pulse="bpsk")).bias
    assert max(disagreements(own, 0.6, seed=3)[1].values()) < 1


def test_the_local_codes_noise_follows_the_offset_within_a_chip():
    """One offset has only 32 bits' worth of chips to correlate, so the level of each scatters by about 10 %."""
    own = design(pulse="bpsk", power="10 nW")
    by_offset = predict(own).noise_by_offset
    assert by_offset.max() > 1.3 * by_offset.min()
    for place in (by_offset.argmin(), by_offset.argmax()):
        levels = [
            simulate_receiver(own, 0.15, 4, offset=whole + place / 64).noise.value for whole in range(40, 900, 150)
        ]
        assert np.sqrt(np.mean(np.square(levels))) == approx(by_offset[place], rel=0.13)


def test_the_simulations_uncertainties_match_its_scatter(tmp_path):
    """All seeds have the same codes, since each code has a bias of its own."""
    np.savetxt(tmp_path / "codes.txt", np.random.default_rng(5).integers(0, 2, (6, 1024)), "%d")
    runs = [simulate_receiver(design(power="3 pW", code=tmp_path / "codes.txt"), 0.12, seed) for seed in range(30)]
    for name in ("bias", "noise"):
        values, sigmas = np.transpose([(getattr(run, name).value, getattr(run, name).sigma) for run in runs])
        assert_unit_scatter((values - values.mean()) / sigmas, 29)


def test_its_memory_does_not_grow_with_its_duration():
    peaks = []
    for duration in (0.1, 0.1, 0.6):
        tracemalloc.start()
        simulate_receiver(design(), duration, 1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.05 * peaks[1]


@pytest.mark.parametrize(
    ("values", "told"),
    [
        ({"power": "0.01 pW"}, r"The DPLL lost lock after [\d.e-]+ s"),
        ({"power": "1 pW", "modulation_index": "0.005 rad"}, "acquisition found no code in 0.197 s"),
        ({"power": "0.3 pW", "dll_bandwidth": "1 kHz", "chip_rate": "1.5 MHz"}, r"The DLL lost lock after [\d.e-]+ s"),
    ],
)
def test_a_simulation_that_loses_lock_says_when(values, told):
    with pytest.raises(LostLockError, match=told):
        simulate_receiver(design(**values), 2.0, 1)


@pytest.mark.parametrize(
    ("duration", "told"), [(86400, r"would take about 2\d\.\d h"), (0.01, "too short"), (np.nan, "too short")]
)
def test_an_absurd_duration_is_refused_at_once(duration, told):
    with pytest.raises(InputError, match=told):
        simulate_receiver(design(), duration, 1)


def test_the_dll_acquires_and_tracks_a_real_gps_satellite():
    path = FOREIGN_FOLDER / "gps-baseband.npz"
    if not path.exists():
        pytest.skip(f"{path} is absent; set LISARANGING_FOREIGN to its folder")
    with np.load(path) as file:
        samples, code, chip_rate = file["signal"].astype(float), file["code"].astype(float), float(file["chip_rate"])
        replica = Replica(code, np.ones(1), int(file["chips_per_bit"]), float(file["fs"]) / chip_rate)
        by_carrier = float(file["carrier_range_rate"])
    delay = acquire(samples[: replica.acquired_samples], replica)
    assert delay % code.size / chip_rate == approx(899.8e-6, abs=0.3e-6)
    assert (
        acquire(
            samples[: replica.acquired_samples],
            Replica(signal.max_len_seq(10)[0] * 2.0 - 1, *list(vars(replica).values())[1:]),
        )
        is None
    )

    dll = Dll(replica, 1.0, 2.0 / chip_rate, delay)
    dll.take(samples[: replica.acquired_samples])
    dll.pull_in()
    dll.take(samples[replica.acquired_samples :])
    first_bit, _, tracked, discriminator, slope = map(np.array, zip(*dll.updates(), strict=True))
    line = stats.linregress(first_bit * replica.chips_per_bit, tracked - discriminator / slope.mean())
    print(
        f"The code's rate is {line.slope * C:.1f} ± {line.stderr * C:.1f} m/s, and the carrier's {by_carrier * C:.1f}"
    )
    assert abs(line.slope - by_carrier) < 3 * line.stderr < abs(by_carrier) / 3
