"""What a correlator sees of a code behind the front end and the DPLL. Times are in chips.

The filter is ``F = E H``, with the DPLL's error response ``E = 1 / (1 + L)``, ``L = f_u / (i f) × (1 + f_i / (i f))``,
and the front end ``H = 1 / (1 + i f / B)``. The spectral integrals of the manual are evaluated here as correlations in
time, where the corners of the chips' triangles are exact.
"""

import functools
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.signal import bilinear_zpk, lfilter

from fusion.support import Floats, Hertz
from sim.receiver.design import Design, as_signs

#: The lags are sampled so often in a chip.
STEPS = 64
#: The DPLL's response is followed for so many chips. What comes later holds under 0.04 % of a pulse's energy.
_TAIL = 256
#: A given code's own correlation is followed over at most so many chips.
_CODE_LAGS = 128


def _filter(design: Design) -> tuple[Floats, Floats]:
    """The coefficients of ``F`` on the grid of lags, from the bilinear transform."""
    per_chip = 2 * np.pi / design.chip_rate
    zeros: list[float] = []
    poles: list[complex] = []
    gain = 1.0
    if unity := design.dpll_bandwidth * per_chip:
        zeros += [0.0, 0.0]
        poles += np.roots([1.0, unity, unity * design.dpll_corner * per_chip]).tolist()
    if design.front_end_bandwidth:
        gain = design.front_end_bandwidth * per_chip
        poles.append(-gain)
    on_grid = bilinear_zpk(zeros, poles, gain, fs=STEPS)
    return on_grid[2] * np.atleast_1d(np.poly(on_grid[0])).real, np.atleast_1d(np.poly(on_grid[1])).real


def power_response(design: Design, frequency: Hertz) -> Floats:
    """``|F|²`` at some positive frequencies [Hz]."""
    open_loop = design.dpll_bandwidth / (1j * frequency) * (1 + design.dpll_corner / (1j * frequency))
    front_end = 1 + (frequency / (design.front_end_bandwidth or np.inf)) ** 2
    return 1 / np.abs(1 + open_loop) ** 2 / front_end


@functools.lru_cache(maxsize=12)
def _chip_correlation(code: str | None, chips_per_bit: int) -> Floats:
    """The mean product of two chips that lie 0, 1, 2, … apart. Random data leave only those within one bit."""
    if code is None:
        return np.ones(1)
    bits = np.resize(as_signs(code), max(len(code), chips_per_bit)).reshape(-1, chips_per_bit)
    power = np.abs(np.fft.rfft(bits, 2 * chips_per_bit)) ** 2
    return np.fft.irfft(power.mean(axis=0))[:chips_per_bit] / chips_per_bit


def code_spectrum(design: Design, code: str | None, frequency: Hertz) -> Floats:
    """``G``: a code's two-sided spectrum with its data, of unit area [1/Hz]."""
    cycles = frequency / design.chip_rate
    parts = len(design.pulse)
    of_parts = np.exp(-2j * np.pi * np.outer(cycles, np.arange(parts)) / parts) @ design.pulse
    of_pulse = np.abs(of_parts * np.sinc(cycles / parts) / parts) ** 2 / design.chip_rate
    products = _chip_correlation(code, design.chips_per_bit)
    of_chips = 2 * np.cos(2 * np.pi * np.outer(cycles, np.arange(products.size))) @ products - products[0]
    return of_pulse * np.maximum(of_chips, 0.0)


@dataclass(frozen=True)
class Correlation:
    """A code's correlation with a replica that is late by each ``lag``, which is 1 at its peak without any filter.

    Attributes
    ----------
    of_signal
        ``C``, with the code behind the filter.
    of_noise
        ``A``, with both behind it. It is the covariance that white noise gives two correlators which lie a lag apart.
    spacing
        ``d``, from the early correlator to the late one.
    """

    lag: Floats
    of_signal: Floats
    of_noise: Floats
    spacing: float

    @classmethod
    def of(cls, design: Design, code: str | None) -> Self:
        """The correlation of a ``code`` in a receiver; that of a single pulse for random chips."""
        reach = _CODE_LAGS + 2 if design.far_code else 2
        lag = np.arange(-reach * STEPS, _TAIL * STEPS) / STEPS
        pulse = np.repeat(design.pulse, STEPS // len(design.pulse))
        of_pulse = np.correlate(pulse, pulse, "full") / STEPS
        unfiltered = np.zeros(lag.size)
        products = _chip_correlation(code, design.chips_per_bit)[:_CODE_LAGS]
        for apart in range(1 - products.size, products.size):
            peak = (reach + apart) * STEPS
            unfiltered[peak - STEPS + 1 : peak + STEPS] += products[abs(apart)] * of_pulse
        coefficients = _filter(design)
        of_signal = lfilter(*coefficients, unfiltered)
        return cls(lag, of_signal, lfilter(*coefficients, of_signal[::-1])[::-1], design.correlator_spacing)

    def prompt(self, lag: Floats | float) -> Floats:
        """``C`` at any lags."""
        return np.asarray(np.interp(lag, self.lag, self.of_signal, left=0.0, right=0.0))

    def early_less_late(self, lag: Floats | float) -> Floats:
        """The discriminator ``D(u) = C(u − d/2) − C(u + d/2)``. It is positive where the replica is too late."""
        return self.prompt(lag - self.spacing / 2) - self.prompt(lag + self.spacing / 2)

    def noise_covariance(self, lag: float) -> float:
        """``A`` at a lag."""
        return float(np.interp(lag, self.lag, self.of_noise))
