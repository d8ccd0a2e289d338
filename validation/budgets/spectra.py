"""The shapes of the instrument's noises, each as the ASD that a level of one gives (Reinhardt et al. 2024)."""

import numpy as np

from fusion.support import C_M_PER_S, Floats, Hertz
from validation.budgets.phasors import LASER_HZ

#: The readout noise and the test-mass noise rise below these frequencies [Hz].
_READOUT_KNEE_HZ = 2e-3
_TEST_MASS_KNEE_HZ = 4e-4
#: Below this frequency the noises level off [Hz].
_LOWEST_HZ = 5e-5
#: A velocity shifts a beatnote by this much [Hz/(m/s)].
_DOPPLER = LASER_HZ / C_M_PER_S


def readout_asd(frequency: Hertz) -> Floats:
    """A beatnote's noise [Hz/√Hz] for a readout noise of 1 m/√Hz; Eq. 62."""
    floored = np.hypot(frequency, _LOWEST_HZ)
    return 2 * np.pi * np.hypot(frequency, _READOUT_KNEE_HZ**2 / floored) * _DOPPLER


def acceleration_asd(frequency: Hertz) -> Floats:
    """The TMI's noise [Hz/√Hz] for an acceleration noise of 1 m/(s² √Hz); Eq. 63. The reflection doubles it."""
    floored = np.hypot(frequency, _LOWEST_HZ)
    return 2 * np.hypot(1, _TEST_MASS_KNEE_HZ / floored) / (2 * np.pi * floored) * _DOPPLER


def modulation_asd(frequency: Hertz) -> Floats:
    """A modulation's fractional frequency noise [1/√Hz] for a level of 1 m/√Hz; Eqs. 25 and 26."""
    return 2 * np.pi * frequency * np.hypot(frequency, _LOWEST_HZ) ** (-2 / 3) / C_M_PER_S
