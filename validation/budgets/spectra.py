"""The shapes of the instrument's noises, each as the ASD that a level of one gives (Reinhardt et al. 2024)."""

import numpy as np

from fusion.support import C_M_PER_S, Floats, Hertz
from scenarios.instrument import Instrument
from validation.budgets.phasors import LASER_HZ

#: A velocity shifts a beatnote by this much [Hz/(m/s)].
_DOPPLER = LASER_HZ / C_M_PER_S


def readout_asd(frequency: Hertz, instrument: Instrument) -> Floats:
    """A beatnote's noise [Hz/√Hz] for a readout noise of 1 m/√Hz; Eq. 62."""
    floored = np.hypot(frequency, instrument.noise_cutoff)
    return 2 * np.pi * np.hypot(frequency, instrument.readout_knee**2 / floored) * _DOPPLER


def acceleration_asd(frequency: Hertz, instrument: Instrument) -> Floats:
    """The TMI's noise [Hz/√Hz] for an acceleration noise of 1 m/(s² √Hz); Eq. 63. The reflection doubles it."""
    floored = np.hypot(frequency, instrument.noise_cutoff)
    return 2 * np.hypot(1, instrument.test_mass_knee / floored) / (2 * np.pi * floored) * _DOPPLER


def modulation_asd(frequency: Hertz, instrument: Instrument) -> Floats:
    """A modulation's fractional frequency noise [1/√Hz] for a level of 1 m/√Hz; Eqs. 25 and 26."""
    return 2 * np.pi * frequency * np.hypot(frequency, instrument.modulation_knee) ** (-2 / 3) / C_M_PER_S
