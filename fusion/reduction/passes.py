"""A pass of the paper's filter, and the ΔM correction of the rates."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fusion.data import FusionSettings
from fusion.integrity import (
    Assessment,
    LinkNoise,
)
from fusion.numerics import LONGEST_BRIDGE, filled, integrate, runs
from fusion.reduction.kalman import reduce_ranging_noise
from fusion.reduction.sidebands import MeasuredRates, measure_modulation_noise, modulation_correction
from fusion.support import Floats, Integers, Mask, Rates, Seconds, Sigmas
from fusion.treatment import Treated


@dataclass(frozen=True)
class RangeRates:
    """The sidebands' range rates [s/s] before and after the ΔM correction, and the samples lost to cycle slips."""

    raw: Rates
    corrected: Rates
    has_delta_m: Mask
    slipped: Mask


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
    restart = np.concatenate([segment[:, :1] != 0, segment[:, 1:] != segment[:, :-1]], axis=1)
    for row, lost in zip(restart, np.isnan(prnr) & np.isnan(rates), strict=True):
        row[[start for start, stop in runs(lost) if stop - start > LONGEST_BRIDGE * fs]] = True
    levels = [[n.spectrum.white, n.uncorrected, n.corrected, n.rate_bias, n.clock] for n in noises]
    white, before, after, bias, clock = np.array(levels).T
    left = before if has_delta_m is None else np.where(has_delta_m, after[:, None], before[:, None])
    sigma = np.maximum(weight, 1e-30)
    np.sqrt(np.divide(white[:, None], sigma, out=sigma), out=sigma)
    value, variance = reduce_ranging_noise(prnr, rates, restart, fs, sigma, left, bias, clock)
    for row, noise in zip(variance, noises, strict=True):
        row *= noise.spectrum.colouring(row)
    return value, variance


def integrate_rates(rates: Rates, fs: float) -> Seconds:
    """Each link's shape: the integral of its unbroken rates, from the first sample [s]."""
    return np.array([integrate(row, fs) for row in rates])


def subtract_modulation_noise(
    treated: Treated, measured: MeasuredRates, prnr: Seconds, assessment: Assessment, settings: FusionSettings
) -> RangeRates:
    """Measure ΔM in the RFIs, and correct the rates with it.

    The delay of ΔM is the unambiguous ``prnr`` [s], which the assessment's unbroken rates carry through its gaps. A
    link without a PRNR starts from its coarse range.
    """
    rates = measured.value
    coarse = assessment.coarse
    frequency, fs = treated.modulation_frequency, treated.grid.fs
    if settings.subtract_modulation_noise:
        delta_m = measure_modulation_noise(treated.beatnotes, frequency, fs)
        shape = integrate_rates(assessment.rate, fs)
        level = np.array([filled(row) for row in prnr - shape])
        lacking = np.isnan(level[:, 0])
        level[lacking] = (coarse - shape[:, shape.shape[1] // 2])[lacking, None]
        pseudorange = np.add(shape, level, out=level)
        correction = modulation_correction(delta_m, pseudorange, frequency, fs, settings.interpolation)
    else:
        correction = np.full(rates.shape, np.nan)
    has_delta_m = np.isfinite(correction)
    correction[~has_delta_m] = 0.0
    return RangeRates(rates, np.add(rates, correction, out=correction), has_delta_m, measured.slipped)
