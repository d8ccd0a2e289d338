"""The closed forms of a PRN receiver with a DPLL and an early-late DLL. ``docs/receiver.md`` derives them.

Relative to the carrier, the DPLL's error signal is ``F ∗ (tan m_far × c_far − tan m_local × c_local + shot noise)``,
for the two codes ``c = ±1`` with their data. ``correlation.py`` defines the filter ``F`` and the functions ``A``, ``C``
and ``D``.
"""

import functools
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from fusion.support import C_M_PER_S, Floats, Hertz, InputError
from sim.receiver.correlation import STEPS, Correlation, code_spectrum, power_response
from sim.receiver.design import PHOTON_J, Design

#: The code's phase noise is stated at the top of the science band, where it is largest [Hz].
SCIENCE_BAND_HZ = 1.0
#: A receiver works only if the DPLL and the front end leave at least this share of the code's correlation.
_LEAST_CORRELATION = 0.5
#: A DPLL slips cycles from this rms phase error on [rad]. It is the rule of 15° (Kaplan and Hegarty, Understanding
#: GPS).
_LARGEST_PHASE_ERROR = np.radians(15.0)
#: By the same book's rule, a DLL holds lock while so many sigmas of its error stay within half the correlators'
#: spacing.
_DLL_SIGMAS = 3.0


class UnworkableDesignError(InputError):
    """A receiver that cannot track the code, and so has no noise level. ``link`` is its link, once that is known."""

    link: str = ""


@dataclass(frozen=True)
class Prediction:
    """What one link's receiver does. Its noises are white, and are one-sided ASDs.

    Attributes
    ----------
    bias
        What the PRNR reads beyond the code's true delay [s].
    shot_noise, own_code_noise
        The PRNR's noise from the light, and from the far code's own neighbouring bits [s/√Hz].
    local_code_noise_by_offset
        That from the local code [s/√Hz], for pseudoranges that are evenly spaced through one chip.
    phase_noise, carrier_noise
        What the two codes leave in the carrier's phase at 1 Hz, and the same with the shot noise [rad/√Hz].
    """

    bias: float
    shot_noise: float
    own_code_noise: float
    local_code_noise_by_offset: Floats
    bit_error_rate: float
    phase_noise: float
    carrier_noise: float

    @property
    def local_code_noise(self) -> float:
        """The local code's noise, averaged over the two codes' offset [s/√Hz]."""
        return float(np.sqrt(np.mean(self.local_code_noise_by_offset**2)))

    @property
    def noise_by_offset(self) -> Floats:
        """The PRNR's whole noise at the pseudoranges through one chip [s/√Hz]."""
        return np.sqrt(self.shot_noise**2 + self.own_code_noise**2 + self.local_code_noise_by_offset**2)

    @property
    def noise(self) -> float:
        """The PRNR's whole noise, averaged over the two codes' offset [s/√Hz]."""
        return float(np.sqrt(np.mean(self.noise_by_offset**2)))


def shot_noise_psd(design: Design) -> float:
    """``S = h ν / (P cos² m_far cos² m_local)``: the shot noise's one-sided PSD in the carrier's phase [rad²/Hz]."""
    return PHOTON_J / design.power / design.carrier**2


def codes_psd(design: Design, frequency: Hertz) -> Floats:
    """``2 Σ tan² m × G``: the one-sided PSD that the two codes give the beatnote's phase [rad²/Hz]."""
    far = np.tan(design.far_index) ** 2 * code_spectrum(design, design.far_code, frequency)
    return 2 * (far + np.tan(design.local_index) ** 2 * code_spectrum(design, design.local_code, frequency))


def error_signal_psd(design: Design, frequency: Hertz) -> Floats:
    """The one-sided PSD of the DPLL's error signal, which the DLL takes in [rad²/Hz]."""
    return power_response(design, frequency) * (codes_psd(design, frequency) + shot_noise_psd(design))


def _lock_point(design: Design, far: Correlation) -> tuple[float, float]:
    """The lag ``τ`` [chips] beside the correlation's peak at which ``D(τ) = 0``, and the slope ``K = D′(τ)`` there."""
    lag = far.lag[np.argmax(far.of_signal)] + np.linspace(-0.5, 0.5, 4 * STEPS + 1)
    curve = far.early_less_late(lag)
    crossings = np.flatnonzero((curve[:-1] <= 0) != (curve[1:] <= 0))
    if far.of_signal.max() < _LEAST_CORRELATION:
        front_end = " and the front end" if design.front_end_bandwidth else ""
        raise UnworkableDesignError(
            f"only {far.of_signal.max():.0%} of the code's correlation is left behind the DPLL{front_end}. The DPLL "
            f"must be much slower than the chips{', and the front end faster' if front_end else ''}."
        )
    below = min(crossings, key=lambda place: abs(place - lag.size / 2), default=None)
    if below is None or curve[below + 1] <= curve[below]:
        raise UnworkableDesignError(
            "the discriminator has no stable zero at the correlation's peak. Use a smaller correlator_spacing."
        )
    slope = (curve[below + 1] - curve[below]) / (lag[1] - lag[0])
    return float(lag[below] - curve[below] / slope), float(slope)


def _by_offset(of_far: Floats, of_local: Floats) -> Floats:
    """``Σ_k f(k + φ) g(k + φ)``, for two functions on the grid of lags and each part ``φ`` of a chip on that grid."""
    return np.maximum((of_far * of_local).reshape(-1, STEPS).sum(axis=0), 0.0)


def _bit_error_rate(design: Design, far: Correlation, local: Correlation, pulse: Correlation, lag: float) -> float:
    """``Q(√M C(u) / σ)`` for bits of ``M`` chips and a replica at the ``lag`` ``u``, averaged over the codes' offset.

    ``σ²`` is what one chip's correlation takes in: shot noise, the local code, and the far code's other chips.
    """
    depth = np.tan(design.far_index)
    shot = shot_noise_psd(design) * design.chip_rate / 2 / depth**2 * far.noise_covariance(0.0)
    of_local = (np.tan(design.local_index) / depth) ** 2 * _by_offset(far.of_signal, local.of_signal)
    other_chips = np.sum(pulse.prompt(lag + np.arange(-4.0, pulse.lag[-1])) ** 2) - pulse.prompt(lag) ** 2
    signal = np.sqrt(design.chips_per_bit) * far.prompt(lag)
    return float(np.mean(ndtr(-signal / np.sqrt(shot + of_local + other_chips))))


def _own_code_variance(design: Design, pulse: Correlation, lock: float) -> float:
    """What the far code's neighbouring bits add to the discriminator of one chip.

    ``Σ_k min(k, M) / M × (D(τ + k) + D(τ − k))²``, since ``min(k, M)`` pairs of chips that lie ``k`` apart cross the
    edge of a bit. It vanishes without a filter, where ``D`` is odd.
    """
    apart = np.arange(1.0, pulse.lag[-1] - 2)
    both_ways = pulse.early_less_late(lock + apart) + pulse.early_less_late(lock - apart)
    return float(np.minimum(apart / design.chips_per_bit, 1.0) @ both_ways**2)


def _require_carrier_lock(design: Design) -> None:
    """Refuse a DPLL whose phase error from shot noise, ``√(S π (f_u + f_i) / 2)``, lets it slip cycles."""
    noise_bandwidth = np.pi * (design.dpll_bandwidth + design.dpll_corner) / 2 if design.dpll_bandwidth else 0.0
    error = np.sqrt(shot_noise_psd(design) * noise_bandwidth)
    if error > _LARGEST_PHASE_ERROR:
        raise UnworkableDesignError(
            f"the DPLL loses lock, and the DLL with it. Shot noise moves its phase by {np.degrees(error):.0f}° rms, "
            "and it bears 15°. It needs more power, or less bandwidth."
        )


def _require_code_lock(design: Design, noise: float) -> None:
    """Refuse a first-order DLL whose error ``noise × √(π f_dll / 2)`` leaves the discriminator's straight part."""
    error = noise * np.sqrt(np.pi * design.dll_bandwidth / 2)
    limit = design.correlator_spacing / 2 / design.chip_rate / _DLL_SIGMAS
    if not error < limit:
        raise UnworkableDesignError(
            f"the DLL loses lock. Its error would be {error / limit:.2g} times the {limit * C_M_PER_S:.3g} m rms that "
            "it bears. It needs more power, a larger modulation index, or less bandwidth."
        )


@functools.lru_cache(maxsize=64)
def predict(design: Design) -> Prediction:
    """The bias, the noises and the bit errors of a receiver. Raises :class:`UnworkableDesignError` if it has none.

    A discriminator's noise becomes one of the range through its slope ``K (1 − 2 p)``, where a share ``p`` of the bits
    is wrong. Shot noise gives it the PSD ``2 S (A(0) − A(d)) / tan² m_far``, and the local code
    ``2 T (tan m_local / tan m_far)² Σ_k D_far(k + φ) D_local(k + φ)``, for chips of length ``T`` and an offset ``φ``.
    """
    correlation = functools.cache(functools.partial(Correlation.of, design))
    far = correlation(design.far_code)
    local = correlation(design.local_code)
    pulse = correlation(None)
    lock, slope = _lock_point(design, far)
    _require_carrier_lock(design)
    wrong_bits = _bit_error_rate(design, far, local, pulse, lock)

    chip = 1 / design.chip_rate
    depth = np.tan(design.far_index)
    as_range = chip / (slope * (1 - 2 * wrong_bits))
    shot = 2 * shot_noise_psd(design) * (far.noise_covariance(0.0) - far.noise_covariance(far.spacing)) / depth**2
    lag = far.lag + lock  # the replica lags behind the local code by the pseudorange and the bias
    of_local = _by_offset(far.early_less_late(lag), local.early_less_late(lag))
    of_codes = float(codes_psd(design, np.array([SCIENCE_BAND_HZ]))[0])
    found = Prediction(
        bias=lock * chip,
        shot_noise=float(as_range * np.sqrt(shot)),
        own_code_noise=float(as_range * np.sqrt(2 * chip * _own_code_variance(design, pulse, lock))),
        local_code_noise_by_offset=as_range * np.tan(design.local_index) / depth * np.sqrt(2 * chip * of_local),
        bit_error_rate=wrong_bits,
        phase_noise=float(np.sqrt(of_codes)),
        carrier_noise=float(np.sqrt(of_codes + shot_noise_psd(design))),
    )
    _require_code_lock(design, found.noise)
    return found


@functools.lru_cache(maxsize=64)
def bias_per_amplitude(design: Design) -> float:
    """How the bias changes with the beatnote's relative amplitude if the DPLL's gain follows that [s]."""
    step = 0.05
    weaker, stronger = (replace(design, dpll_bandwidth=design.dpll_bandwidth * (1 + each)) for each in (-step, step))
    low, high = (_lock_point(each, Correlation.of(each, each.far_code))[0] for each in (weaker, stronger))
    return (high - low) / (2 * step) / design.chip_rate


def discriminator(design: Design, lags: Floats) -> Floats:
    """``D(u) (1 − 2 p(u))``: the mean discriminator at some ``lags`` [chips], of which a share ``p`` has a wrong sign.

    Beside a Manchester chip's peak the prompt is negative, so nearly all bits are wrong, and the DLL has false zeros.
    """
    far, local, pulse = (Correlation.of(design, code) for code in (design.far_code, design.local_code, None))
    wrong_bits = np.array([_bit_error_rate(design, far, local, pulse, lag) for lag in lags.tolist()])
    return far.early_less_late(lags) * (1 - 2 * wrong_bits)
