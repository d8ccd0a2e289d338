"""The receiver's closed forms, against the textbook and against their spectral integrals."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from scipy.optimize import brentq

from fusion import InputError
from sim.receiver.model import bias_per_amplitude, predict
from tests.receivers import CHIP_M, design
from tests.support import C

#: h ν / P at 100 pW [rad²/Hz].
SHOT = 6.62607015e-34 * 2.816e14 / 100e-12
BARE = {"dpll_bandwidth": 0, "local_code": False}


@pytest.mark.parametrize(("pulse", "edges"), [("bpsk", 1), ("manchester", 3)])
@pytest.mark.parametrize("spacing", [0.1, 0.25, 0.5])
def test_without_the_dpll_and_the_local_code_it_is_the_textbooks_early_late_dll(pulse, edges, spacing):
    """``σ² = B d / (2 C/N₀)`` in chips for BPSK, with ``C/N₀ = sin² m / S``. Manchester has three times the edges."""
    found = predict(design(pulse=pulse, correlator_spacing=spacing, **BARE))
    assert found.noise * C == approx(CHIP_M * np.sqrt(spacing / (2 * edges) * SHOT) / np.sin(0.1), rel=1e-3)
    assert found.bias * C == approx(0, abs=1e-6)


def test_the_bit_errors_are_those_of_antipodal_signals():
    energy_over_noise = np.sin(0.1) ** 2 * 32e-6 / (100 * SHOT)
    assert predict(design(power="1 pW", **BARE)).bit_error_rate == approx(
        stats.norm.sf(np.sqrt(2 * energy_over_noise)), rel=2e-3
    )


@pytest.mark.parametrize(
    ("pulse", "spacing", "corner"), [("bpsk", 1.0, 3e3), ("manchester", 0.5, 3e3), ("bpsk", 0.3, 7.5e3)]
)
def test_the_correlations_in_time_give_the_spectral_integrals(pulse, spacing, corner):
    """A front end lets the integrals converge. The last corner gives the DPLL a double pole."""
    f = (np.arange(400_000) + 0.5) * 2.5e-4  # [cycles per chip]
    spectrum = np.sinc(f) ** 2 if pulse == "bpsk" else (np.sinc(f / 2) * np.sin(np.pi * f / 2)) ** 2
    response = 1 / (1 + 0.03 / (1j * f) * (1 + corner * 1e-6 / (1j * f))) / (1 + 1j * f / 3)
    w = 2 * np.sin(np.pi * f * spacing)

    def integral(values):
        return 2 * np.sum(values) * 2.5e-4

    bias = brentq(lambda lag: integral(spectrum * w * (response * np.exp(2j * np.pi * f * lag)).imag), -0.2, 0.2)
    slope = integral(spectrum * w * 2 * np.pi * f * (response * np.exp(2j * np.pi * f * bias)).real)
    shot = np.sqrt(SHOT * integral(spectrum * w**2 * np.abs(response) ** 2)) / (np.sin(0.1) * np.cos(0.1) * slope)
    local = np.sqrt(2e-6 * integral(spectrum**2 * w**2 * np.abs(response) ** 2)) / slope

    found = predict(
        design(pulse=pulse, correlator_spacing=spacing, dpll_corner=f"{corner} Hz", front_end_bandwidth="3 MHz")
    )
    assert found.bias * C == approx(bias * CHIP_M, abs=0.05)
    assert [found.shot_noise * C, found.local_code_noise * C] == approx([shot * CHIP_M, local * CHIP_M], rel=0.01)


def test_bpsk_leaves_its_codes_white_in_the_science_band_and_manchester_leaves_nothing():
    assert predict(design(pulse="bpsk")).phase_noise == approx(np.sqrt(2 * 2 * 1e-6) * np.tan(0.1))
    assert predict(design()).phase_noise < 1e-9


def test_the_bias_grows_almost_in_proportion_to_the_loops_gain():
    assert 0.8 < bias_per_amplitude(design(pulse="bpsk")) / predict(design(pulse="bpsk")).bias < 1


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"dpll_bandwidth": "1 MHz"}, "must be much slower than the chips"),
        ({"dpll_bandwidth": "1 MHz", "pulse": "bpsk"}, "must be much slower than the chips"),
        ({"front_end_bandwidth": "100 kHz"}, "the front end faster"),
        ({"power": "0.05 pW"}, "the DPLL loses lock"),
        ({"power": "1 pW", "modulation_index": "0.005 rad"}, "the DLL loses lock"),
        ({"correlator_spacing": 1.3}, "no stable zero"),
    ],
)
def test_a_design_that_cannot_work_is_named(values, cause):
    with pytest.raises(InputError, match=cause):
        predict(design(**values))
