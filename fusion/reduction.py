"""Stage 2: both passes of the paper's filter and the smoother, kept from running across clock jumps."""

from dataclasses import dataclass

import numpy as np

from fusion.execution import threaded
from fusion.intervals import runs
from fusion.jump_hints import anchor_steps, laser_noise_bursts, stray_prnr
from fusion.kalman import reduce_ranging_noise
from fusion.links import Array
from fusion.open_ends import OpenEnds, Span
from fusion.settings import FusionSettings
from fusion.sidebands import measure_modulation_noise, modulation_correction, range_rates
from fusion.smoother import LONGEST_BRIDGE, LinkNoise, Smoothed, smooth_link
from fusion.treatment import Treated
from fusion.unwrapping import between, track_spans


@dataclass(frozen=True)
class Reduced:
    """The outcome of stage 2.

    Attributes
    ----------
    filtered
        Each Kalman pass's pseudoranges and variances.
    unchecked, dropped
        The unchecked samples of open ends: those that are kept, and those that are not.
    """

    rates: Array
    slipped: Array
    has_delta_m: Array
    filtered: dict[str, tuple[Array, Array]]
    smoothed: list[Smoothed]
    jumps: list[list[Span]]
    unchecked: Array
    dropped: Array

    def stacked(self, name: str) -> Array:
        """One of the smoother's series, for all links."""
        return np.array([getattr(link, name) for link in self.smoothed])


def _mask(jumps: list[list[Span]], size: int) -> Array:
    mask = np.zeros((6, size), dtype=bool)
    for row, spans in zip(mask, jumps, strict=True):
        for start, stop in spans:
            row[start : stop + 1] = True  # a jump may lie between two samples
    return mask


def reduce_noise(treated: Treated, prnr: Array, noises: list[LinkNoise], settings: FusionSettings) -> Reduced:
    """Fuse the unambiguous PRNR [s] with the sidebands."""
    telemetry, fs = treated.telemetry, treated.telemetry.fs
    levels = [[n.prnr_white, n.uncorrected, n.corrected, n.rate_bias, n.clock] for n in noises]
    white, before, after, bias, clock = np.array(levels).T
    tracked = [between(track_spans(number)) for number in treated.tracks.number]
    new_track = _mask(tracked, telemetry.size)

    rates, slipped = range_rates(telemetry, treated.beatnotes)
    first = reduce_ranging_noise(prnr, rates, new_track, fs, white, before, bias, clock)
    correction = np.full(prnr.shape, np.nan)
    if settings.subtract_modulation_noise:
        delta_m = measure_modulation_noise(telemetry, treated.beatnotes)
        correction = modulation_correction(telemetry, delta_m, first[0], settings.interpolation)
    has_delta_m = np.isfinite(correction)
    corrected = rates + np.nan_to_num(correction, copy=False)

    def smooth(k: int) -> Smoothed:
        return smooth_link(prnr[k], treated.tracks.number[k], corrected[k], has_delta_m[k], noises[k], fs)

    smoothed = threaded(smooth, range(6), telemetry.size)
    jumps = [sorted({*link.jumps, *seen}) for link, seen in zip(smoothed, tracked, strict=True)]
    ends = OpenEnds(smoothed, prnr, fs)
    hints = [(k, jump) for k, link in enumerate(jumps) for jump in link]
    hints += stray_prnr(treated, smoothed, noises, ends)
    steps, by_anchors = anchor_steps(treated, smoothed, rates, noises, ends.unchecked)
    bursts, by_tdi = laser_noise_bursts(treated, smoothed, rates, ends.unchecked, settings.interpolation)
    # Anchors see jumps of a millimetre and TDI those of a hundred metres, so TDI alone must do only without them.
    dropped = ends.to_drop([*hints, *steps, *bursts], by_tdi if telemetry.anchors is None else by_anchors)
    for link, lost in zip(smoothed, dropped, strict=True):
        link.value[lost] = np.nan

    # A filter cannot see a jump. It starts anew wherever one may be, and has no range where the smoother has none.
    gaps = [[(a, b) for a, b in runs(np.isnan(link.value)) if b - a > LONGEST_BRIDGE * fs] for link in smoothed]
    restart = _mask(jumps, telemetry.size) | _mask(gaps, telemetry.size) | dropped
    if (restart != new_track).any():
        first = reduce_ranging_noise(prnr, rates, restart, fs, white, before, bias, clock)
    left = np.where(has_delta_m, after[:, None], before[:, None])
    second = reduce_ranging_noise(prnr, corrected, restart, fs, white, left, bias, clock)
    for k, link in enumerate(smoothed):
        first[0][k, np.isnan(link.value)] = second[0][k, np.isnan(link.value)] = np.nan
    filtered = {"kalman_first": first, "kalman_second": second}
    return Reduced(rates, slipped, has_delta_m, filtered, smoothed, jumps, ends.unchecked & ~dropped, dropped)
