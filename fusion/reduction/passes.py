"""A pass of the paper's filter, and the ΔM correction of the rates."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fusion.data import FusionSettings
from fusion.integrity import Assessment, LinkNoise
from fusion.numerics import LONGEST_BRIDGE, filled, integrate, runs
from fusion.reduction.kalman import FilterNoise, reduce_ranging_noise
from fusion.reduction.sidebands import MeasuredRates, measure_modulation_noise, modulation_correction
from fusion.support import Floats, Integers, Mask, Rates, Seconds, Sigmas
from fusion.treatment import Treated

#: A PRNR sample of less weight gets this one, which keeps its sigma finite.
_LEAST_WEIGHT = 1e-30


@dataclass(frozen=True)
class RangeRates:
    """The sidebands' range rates [s/s] before and after the ΔM correction, and the samples lost to cycle slips."""

    raw: Rates
    corrected: Rates
    has_delta_m: Mask
    slipped: Mask


def _restarts(prnr: Seconds, rates: Rates, segment: Integers, fs: float) -> Mask:
    """Where a filter must start anew: at each change of the segment, and at each gap that is too long to bridge."""
    restart = np.concatenate([segment[:, :1] != 0, segment[:, 1:] != segment[:, :-1]], axis=1)
    for link in range(6):
        for start, stop in runs(np.isnan(prnr[link]) & np.isnan(rates[link])):
            if stop - start > LONGEST_BRIDGE * fs:
                restart[link, start] = True
    return restart


def _prnr_sigma(weight: Floats, noises: Sequence[LinkNoise]) -> Seconds:
    """The white noise of each PRNR sample [s]: the root of its link's white variance over the sample's weight."""
    white = np.array([noise.spectrum.white for noise in noises])
    sigma = np.maximum(weight, _LEAST_WEIGHT)
    np.divide(white[:, None], sigma, out=sigma)
    return np.sqrt(sigma, out=sigma)


def _rate_sigma(has_delta_m: Mask | None, noises: Sequence[LinkNoise]) -> Rates:
    """The noise of the rates [s/s]: by link if ΔM has corrected none, and else by link and sample."""
    uncorrected = np.array([noise.uncorrected for noise in noises])
    if has_delta_m is None:
        return uncorrected
    corrected = np.array([noise.corrected for noise in noises])
    return np.where(has_delta_m, corrected[:, None], uncorrected[:, None])


def kalman_pass(
    prnr: Seconds,
    weight: Floats,
    segment: Integers,
    rates: Rates,
    has_delta_m: Mask | None,
    noises: Sequence[LinkNoise],
    fs: float,
) -> tuple[Seconds, Sigmas]:
    """Filter the unambiguous PRNR [s] with the rates, which ΔM has corrected where ``has_delta_m`` says so.

    A filter cannot see a jump, so it starts anew at each, and after a gap that is too long to bridge. It takes the
    PRNR's noise to be white; its variance is then raised to what the measured spectrum gives such an average.
    Returns the pseudoranges [s] and their variances [s²].

    The measurement noise V of Reinhardt et al. (2024), Eqs. 53 to 55, follows here from the measured noise levels.
    """
    assumed = FilterNoise(
        prnr_sigma=_prnr_sigma(weight, noises),
        rate_sigma=_rate_sigma(has_delta_m, noises),
        rate_bias=np.array([noise.rate_bias for noise in noises]),
        clock=np.array([noise.clock for noise in noises]),
    )
    value, variance = reduce_ranging_noise(prnr, rates, _restarts(prnr, rates, segment, fs), fs, assumed)
    for row, noise in zip(variance, noises, strict=True):
        row *= noise.spectrum.colouring(row)
    return value, variance


def integrate_rates(rates: Rates, fs: float) -> Seconds:
    """Each link's shape: the integral of its unbroken rates, from the first sample [s]."""
    return np.array([integrate(row, fs) for row in rates])


def _unbroken_pseudoranges(prnr: Seconds, assessment: Assessment, fs: float) -> Seconds:
    """The unambiguous ``prnr`` [s], carried through its gaps by the assessment's unbroken rates.

    A link without any PRNR passes through its coarse range at the middle sample.
    """
    shape = integrate_rates(assessment.rate, fs)
    constant = np.array([filled(row) for row in prnr - shape])
    without_prnr = np.isnan(constant[:, 0])
    coarse_constant = assessment.coarse - shape[:, shape.shape[1] // 2]
    constant[without_prnr] = coarse_constant[without_prnr, None]
    return np.add(shape, constant, out=constant)


def subtract_modulation_noise(
    treated: Treated, measured: MeasuredRates, prnr: Seconds, assessment: Assessment, settings: FusionSettings
) -> RangeRates:
    """Measure ΔM in the RFIs, and correct the rates with it. Where ΔM is missing, a rate stays as it was measured.

    The unambiguous ``prnr`` [s] gives the delay of the distant spacecraft's ΔM.
    """
    frequency = treated.modulation_frequency
    fs = treated.grid.fs
    if settings.subtract_modulation_noise:
        delta_m = measure_modulation_noise(treated.beatnotes, frequency, fs)
        pseudorange = _unbroken_pseudoranges(prnr, assessment, fs)
        correction = modulation_correction(delta_m, pseudorange, frequency, fs, settings.interpolation)
    else:
        correction = np.full(measured.value.shape, np.nan)
    has_delta_m = np.isfinite(correction)
    correction[~has_delta_m] = 0.0
    corrected = np.add(measured.value, correction, out=correction)
    return RangeRates(measured.value, corrected, has_delta_m, measured.slipped)
