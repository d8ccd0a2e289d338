"""What TDI ranging makes of the PRNR's offsets, where fusion subtracts its estimate of them.

TDIR chooses the delays that leave the least laser noise in X2, Y2 and Z2, weighted by their noise. So it removes any
error of the PRNR, adds a scatter of its own, and takes a part of each carrier's misalignment for an offset.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from fusion.data import BEATNOTES
from fusion.numerics import LINKS
from fusion.support import C_M_PER_S, Floats, Fourier, Hertz, Mask
from scenarios import Scenario
from validation.budgets.phasors import Instrument
from validation.budgets.spectra import acceleration_asd, readout_asd

#: TDIR uses the frequencies from the first to the second [Hz]. Above them, the laser noise no longer cancels.
_BAND_HZ = (0.02, 1.1)
#: Fusion fits no offsets to a shorter record [s].
_SHORTEST_S = 600.0
#: The sigma that fusion gives an offset of which it knows nothing [m].
_UNKNOWN_OFFSET_M = 200.0
#: A float64 beatnote of 10 MHz is rounded by this much, which fills the nulls of the noise [Hz/√Hz].
_ROUNDING_ASD = 1e-9
#: Once the data have contradicted the calibrations of so many links, fusion drops all six.
_CONTRADICTED_LINKS = 3


def subtracts_offsets(scenario: Scenario) -> bool:
    """Whether TDIR's estimate of the offsets enters the ranges."""
    settings = scenario.fusion
    is_wanted = settings.correct_offsets or settings.self_calibration or not scenario.prn.enabled
    return is_wanted and settings.tdir_offsets and scenario.duration >= _SHORTEST_S


def _noise_matrix(scenario: Scenario, michelson: Sequence[Instrument]) -> Fourier:
    """The cross-spectra of the readout and test-mass noise in X2, Y2 and Z2 [Hz²/Hz]: shape (frequency, 3, 3)."""
    levels = scenario.instrument.noise
    frequency = michelson[0].frequency
    matrix = np.tile(_ROUNDING_ASD**2 * np.eye(3), (frequency.size, 1, 1)).astype(np.complex128)
    for name in michelson[0].of_carriers:
        power = (getattr(levels.readout, name) * readout_asd(frequency, scenario.instrument)) ** 2
        if name == "tmi_carrier":
            power += (levels.test_mass * acceleration_asd(frequency, scenario.instrument)) ** 2
        response = np.array([variable.of_carriers[name] for variable in michelson])
        matrix += np.einsum("xlf,ylf,f->fxy", response, response.conj(), power)
    return matrix


def _laser_powers(scenario: Scenario, at: Instrument) -> dict[int, Floats]:
    """By laser, its own power in each frequency bin of TDIR's band [Hz²]: a cavity's noise, and its tones."""
    frequency: Hertz = at.frequency
    in_band = (frequency >= _BAND_HZ[0]) & (frequency <= _BAND_HZ[1])
    tones = scenario.instrument.tones
    powers = {}
    for laser, link in enumerate(LINKS):
        power = np.zeros(frequency.size)
        if laser in at.cavities:
            power += scenario.instrument.noise.laser**2 * np.gradient(frequency)
        for tone in tones.frequency[link]:
            power[np.argmin(np.abs(frequency - tone))] += tones.amplitude[link] ** 2 / 2
        if power.any():
            powers[laser] = power * in_band
    return powers


@dataclass(frozen=True)
class Information:
    """The normal equations of TDIR's six offsets [1/m²], each of shape (6, 6).

    With ``D`` the response of X2, Y2 and Z2 to a delay's error, ``A`` that to a beatnote's advance, ``N`` their noise
    and ``S`` a laser's PSD, a record of length ``T`` gives, summed over the lasers:

    Attributes
    ----------
    of_delays
        The Fisher matrix ``F = 2 T ∫ Re(D† N⁻¹ D) S df``.
    of_advances
        By beatnote, ``B = 2 T ∫ Re(D† N⁻¹ A) S df``.
    """

    of_delays: Floats
    of_advances: dict[str, Floats]

    @classmethod
    def of(cls, scenario: Scenario, michelson: Sequence[Instrument]) -> Self:
        """From the instrument's responses in X2, Y2 and Z2."""
        inverse_noise = np.linalg.inv(_noise_matrix(scenario, michelson))
        scale = 2 * scenario.duration / C_M_PER_S**2
        of_delays = np.zeros((6, 6))
        of_advances = {name: np.zeros((6, 6)) for name in BEATNOTES}
        for laser, power in _laser_powers(scenario, michelson[0]).items():
            beatnotes = michelson[0].laser_noise(laser)
            per_delay = np.array([variable.x2_per_delay_error(beatnotes) for variable in michelson])
            weighted = scale * np.einsum("xkf,fxy,f->kyf", per_delay.conj(), inverse_noise, power)
            of_delays += np.einsum("kyf,ylf->kl", weighted, per_delay).real
            for name in BEATNOTES:
                per_advance = np.array([variable.x2_per_advance(beatnotes, name) for variable in michelson])
                of_advances[name] += np.einsum("kyf,ylf->kl", weighted, per_advance).real
        return cls(of_delays, of_advances)


def _unknown_offsets(scenario: Scenario, information: Information, offset: Floats, variance: Floats) -> Mask:
    """The links whose calibration is no prior: all, or those where self-calibration finds the ``offset`` too large."""
    settings = scenario.fusion
    if not (settings.self_calibration and settings.offset_prior and scenario.prn.enabled):
        return np.ones(6, bool)
    measured_variance = np.diag(np.linalg.inv(information.of_delays + np.eye(6) / _UNKNOWN_OFFSET_M**2))
    contradicted = np.abs(offset) > settings.offset_threshold * np.sqrt(measured_variance + variance)
    return contradicted | (contradicted.sum() >= _CONTRADICTED_LINKS)


@dataclass(frozen=True)
class OffsetFit:
    """TDIR's fit together with the prior ``P`` of the offsets, which has the ``covariance`` ``G = (F + P)⁻¹`` [m²]."""

    information: Information
    covariance: Floats

    @classmethod
    def of(cls, scenario: Scenario, information: Information, offset: Floats, variance: Floats) -> Self:
        """For the true ``offset`` of each link [m], and the ``variance`` that fusion is told of it [m²]."""
        unknown = _unknown_offsets(scenario, information, offset, variance)
        prior_variance = np.where(unknown, _UNKNOWN_OFFSET_M**2, np.maximum(variance, 1e-12))
        normal_matrix = information.of_delays + np.diag(1 / prior_variance)
        return cls(information, np.linalg.inv(normal_matrix).astype(float))

    def correction(self, delay: Floats, advances: Mapping[str, Floats]) -> Floats:
        """``−G (F ε + Σ B a)``: what the fit adds to the ranges, for errors ``ε`` in delays and ``a`` in advances.

        All have the shape (link, error) [m].
        """
        pull = self.information.of_delays @ delay
        for name, advance in advances.items():
            pull = pull + self.information.of_advances[name] @ advance
        return -self.covariance @ pull

    def scatter(self) -> Floats:
        """Independent errors that add up to the fit's own covariance ``G F G``: shape (link, error) [m]."""
        variances, directions = np.linalg.eigh(self.covariance @ self.information.of_delays @ self.covariance)
        return directions * np.sqrt(np.maximum(variances, 0.0))
