"""The spectra of the instrument's noises at a level of one: Reinhardt et al. (2024), Eqs. 25, 26 and 60 to 63.

Each is made once for each set of corner frequencies [Hz], since the filters are kept by spectrum.
"""

import functools

import numpy as np

from fusion.support import Floats, Hertz
from sim.engines.coloured_noise import Spectrum, bands_down_to

#: A spectrum that is flat below a corner is made down to this share of it, which leaves out under 0.1 % of its power.
_BELOW_A_KNEE = 1 / 500
#: One whose integral goes on rising is made at least down to this frequency [Hz], which is one cycle in 115 days.
_SLOWEST_WALK_HZ = 1e-7

WHITE = Spectrum(np.ones_like, bands=1)


@functools.cache
def clock(cutoff: float) -> Spectrum:
    """Time jitter [s/√Hz], for a fractional frequency ASD of ``f^(-1/2)`` that is flat below the cut-off."""

    def asd(frequency: Hertz) -> Floats:
        return np.hypot(frequency, cutoff) ** -0.5 / (2 * np.pi * frequency)

    return Spectrum(asd, bands_down_to(min(cutoff, _SLOWEST_WALK_HZ)))


@functools.cache
def modulation(knee: float) -> Spectrum:
    """Time jitter [s/√Hz] that is flat below the knee, for a fractional frequency ASD of ``f^(1/3)`` above it."""

    def asd(frequency: Hertz) -> Floats:
        return np.hypot(frequency, knee) ** (-2 / 3) / (2 * np.pi)

    return Spectrum(asd, bands_down_to(min(knee * _BELOW_A_KNEE, _SLOWEST_WALK_HZ)))


@functools.cache
def slower_modulation(knee: float, higher_knee: float) -> Spectrum:
    """The power that modulation noise with a ``knee`` has beyond that with a higher one [s/√Hz]."""
    wanted = modulation(knee)
    present = modulation(higher_knee)

    def asd(frequency: Hertz) -> Floats:
        return np.sqrt(np.maximum(wanted.asd(frequency) ** 2 - present.asd(frequency) ** 2, 0.0))

    return Spectrum(asd, wanted.bands)


@functools.cache
def readout(knee: float, cutoff: float) -> Spectrum:
    """Velocity [m/s/√Hz] that is flat below the cut-off, for a displacement ASD of ``√(1 + (knee / f)⁴)``."""

    def asd(frequency: Hertz) -> Floats:
        return 2 * np.pi * np.hypot(frequency, knee**2 / np.hypot(frequency, cutoff))

    return Spectrum(asd, bands_down_to(min(cutoff, _SLOWEST_WALK_HZ)))


@functools.cache
def acceleration(knee: float, cutoff: float) -> Spectrum:
    """Velocity [m/s/√Hz] that is flat below the cut-off, for an acceleration ASD of ``√(1 + (knee / f)²)``."""

    def asd(frequency: Hertz) -> Floats:
        floored = np.hypot(frequency, cutoff)
        return np.hypot(1, knee / floored) / (2 * np.pi * floored)

    return Spectrum(asd, bands_down_to(cutoff / 10))
