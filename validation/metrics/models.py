"""Analytic noise models, from a scenario's levels. All are one-sided ASDs."""

import numpy as np
from scipy.special import erf

from fusion.numerics import LINKS
from fusion.support import C_M_PER_S, Floats, Hertz
from scenarios.schema import Scenario
from sim.instrument.constellation import LASER_FREQUENCY_HZ
from sim.receiver.in_a_run import ranging_noise

#: X2 is held against the secondary noise over this band [Hz].
X2_BAND = (1e-2, 1.0)


def modulation_asd(level: float, frequency: Hertz) -> Floats:
    """One MOSA's modulation noise, ``level × f^(−2/3)`` [m/√Hz]; Reinhardt et al. (2024), Eqs. 25 and 26."""
    return level * frequency ** (-2 / 3)


def residual_model(scenario: Scenario, estimator: str, frequency: Hertz) -> Floats:
    """The floor of an estimate's residual on each link [m/√Hz].

    It is the ranging noise for the PRNR. For the rest it is the modulation noise of a link's two MOSAs: one left- and
    one right-handed before the ΔM correction, two left-handed after it.
    """
    if estimator == "prnr":
        return np.outer(list(ranging_noise(scenario).values()), np.full(frequency.size, C_M_PER_S))
    levels = scenario.instrument.noise.modulation
    corrected = scenario.fusion.subtract_modulation_noise and estimator != "kalman_first"
    both_mosas = np.hypot(levels.left, levels.left if corrected else levels.right)
    return np.tile(modulation_asd(both_mosas, frequency), (6, 1))


def x2_secondary_asd(scenario: Scenario, frequency: Hertz, delays: Floats) -> Floats:
    """Readout and test-mass noise in X2 [Hz/√Hz], through pytdi's combination with six constant delays [s].

    Their spectra are those of Reinhardt et al. (2024), Eqs. 62 and 63.
    """
    from pytdi.michelson import X2

    noise = scenario.instrument.noise
    omega = 2 * np.pi * frequency
    readout = omega**2 * (1 + (scenario.instrument.readout_knee / frequency) ** 4)
    test_mass = (2 * noise.test_mass / omega) ** 2 * (1 + (scenario.instrument.test_mass_knee / frequency) ** 2)
    velocity_psd = {
        "sci": noise.readout.isi_carrier**2 * readout,
        "ref": noise.readout.rfi_carrier**2 * readout,
        "tmi": noise.readout.tmi_carrier**2 * readout + test_mass,
    }
    total = np.zeros(frequency.size)
    for measurement, terms in X2.components.items():  # a measurement is named like "sci_12", an operator like "D_12"
        response = np.zeros(frequency.size, complex)
        for factor, operators in terms:
            lag = sum(delays[LINKS.index(operator[2:])] for operator in operators)
            response += factor * np.exp(-1j * omega * lag)
        total += np.abs(response) ** 2 * velocity_psd[measurement[:3]]
    return np.sqrt(total) * LASER_FREQUENCY_HZ / C_M_PER_S


def rounding_success(sigma: float, reach: float = 0.5) -> float:
    """The chance that a Gaussian error of ``sigma`` periods stays within ``reach`` periods."""
    return float(erf(max(reach, 0.0) / (np.sqrt(2) * max(sigma, 1e-12))))


def fix_success(sigma: float, min_probability: float) -> float:
    """The chance that a fix with an error of ``sigma`` periods is both right and trusted.

    After an error of ``e`` periods, the odds against the nearest rival are ``exp((1/2 − e) / σ²)``. They reach those of
    ``min_probability`` while ``e < 1/2 − σ² ln(odds)``.
    """
    odds = min_probability / (1 - min_probability)
    return rounding_success(sigma, 0.5 - sigma**2 * np.log(odds))
