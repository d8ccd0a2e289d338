"""The paper's two passes of its filter, with the ΔM correction between them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fusion.data import FusionSettings
from fusion.integrity import (
    Continuity,
    LinkNoise,
    Smoothed,
)
from fusion.numerics import LONGEST_BRIDGE, runs
from fusion.reduction.kalman import reduce_ranging_noise
from fusion.reduction.sidebands import measure_modulation_noise, modulation_correction
from fusion.support import Integers, Mask, Rates, Seconds, Variances
from fusion.treatment import Treated, between, track_spans


@dataclass(frozen=True)
class RangeRates:
    """The sidebands' range rates [s/s] before and after the ΔM correction, and the samples lost to cycle slips."""

    raw: Rates
    corrected: Rates
    has_delta_m: Mask
    slipped: Mask


@dataclass(frozen=True)
class Filtered:
    """One pass's pseudoranges [s] and their variances [s²], and the samples at which it started anew."""

    value: Seconds
    variance: Variances
    restart: Mask


def _mask(jumps: list[list[tuple[int, int]]], size: int) -> Mask:
    mask = np.zeros((6, size), dtype=bool)
    for row, spans in zip(mask, jumps, strict=True):
        for start, stop in spans:
            row[start : stop + 1] = True  # a jump may lie between two samples
    return mask


def _filter(
    prnr: Seconds, rates: Rates, has_delta_m: Mask | None, restart: Mask, noises: Sequence[LinkNoise], fs: float
) -> Filtered:
    levels = [[n.prnr_white, n.uncorrected, n.corrected, n.rate_bias, n.clock] for n in noises]
    white, before, after, bias, clock = np.array(levels).T
    left = before if has_delta_m is None else np.where(has_delta_m, after[:, None], before[:, None])
    return Filtered(*reduce_ranging_noise(prnr, rates, restart, fs, white, left, bias, clock), restart)


def first_pass(prnr: Seconds, track: Integers, rates: Rates, noises: Sequence[LinkNoise], fs: float) -> Filtered:
    """Filter the unambiguous PRNR [s] with the uncorrected rates, track by track."""
    new_track = _mask([between(track_spans(number)) for number in track], prnr.shape[1])
    return _filter(prnr, rates, None, new_track, noises, fs)


def subtract_modulation_noise(
    treated: Treated, rates: Rates, slipped: Mask, pseudorange: Seconds, settings: FusionSettings
) -> RangeRates:
    """Measure ΔM in the RFIs, and correct the rates with it."""
    frequency, fs, correction = treated.modulation_frequency, treated.grid.fs, np.full(rates.shape, np.nan)
    if settings.subtract_modulation_noise:
        delta_m = measure_modulation_noise(treated.beatnotes, frequency, fs)
        correction = modulation_correction(delta_m, pseudorange, frequency, fs, settings.interpolation)
    has_delta_m = np.isfinite(correction)
    return RangeRates(rates, rates + np.nan_to_num(correction, copy=False), has_delta_m, slipped)


def second_pass(
    first: Filtered,
    prnr: Seconds,
    rates: RangeRates,
    smoothed: Sequence[Smoothed],
    continuity: Continuity,
    noises: Sequence[LinkNoise],
    fs: float,
) -> dict[str, Filtered]:
    """Both passes by name. A filter cannot see a jump, so it starts anew wherever one may be."""
    gaps = [[(a, b) for a, b in runs(np.isnan(link.value)) if b - a > LONGEST_BRIDGE * fs] for link in smoothed]
    restart = _mask(continuity.jumps, prnr.shape[1]) | _mask(gaps, prnr.shape[1]) | continuity.dropped
    if (restart != first.restart).any():
        first = _filter(prnr, rates.raw, None, restart, noises, fs)
    second = _filter(prnr, rates.corrected, rates.has_delta_m, restart, noises, fs)
    for k, link in enumerate(smoothed):
        first.value[k, np.isnan(link.value)] = second.value[k, np.isnan(link.value)] = np.nan
    return {"kalman_first": first, "kalman_second": second}
