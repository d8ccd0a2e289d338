"""What the six links say of their own noise and faults, before any estimator sees them."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fusion.integrity.faults.anchor_steps import check_with_anchors
from fusion.integrity.faults.contrast import Contrast
from fusion.integrity.faults.frequency_jumps import find_frequency_jumps
from fusion.integrity.faults.residuals import Residual, prnr_residual
from fusion.integrity.faults.steps import Step, find_steps
from fusion.integrity.noise.levels import LEAST_PRNR_NOISE, LinkNoise, jitter_psd
from fusion.integrity.noise.sidebands import measure_rates
from fusion.integrity.noise.spectrum import Coefficients, fit_spectrum
from fusion.integrity.provisional import find_bridged_arcs
from fusion.numerics import Span, merged, running_sum
from fusion.support import Floats, Integers, Mask, Rates, Seconds, threaded
from fusion.treatment import NO_TRACK, Tracks, Treated, between, track_spans

#: The PRNR is averaged over this long before its spectrum is taken [s], which is beyond the anti-aliasing filter.
_BLOCK_S = 4.0
#: Without rates, the PRNR's noise shows in stretches of this length at most [s].
_BLIND_S = 128.0
#: A sample that a heavy tail puts beyond the unwrapper's gate lies about this many sigmas off.
_TYPICAL_OUTLIER = 10.0


@dataclass(frozen=True)
class Assessment:
    """Series have shape (6, N), and lists an entry for each link.

    Attributes
    ----------
    tracks
        The code arcs without the PRNR's own steps. Only a jump of the range parts them.
    coarse
        The six pseudoranges, good to a sample [s].
    rejected
        The PRNR samples that are left out.
    weight
        The inverse of each PRNR sample's variance, with 1 for the usual.
    segment
        Counts the range's jumps, and is -1 where a sample's side of one is unclear.
    rate
        The uncorrected rates, with every gap filled [s/s].
    steps, mended
        The jumps and steps of all links; and by link, the stretches that were moved to take the PRNR's steps out of
        the tracks, with the shift of each [s].
    stated, noises, coefficients
        The noise as stated and as measured, and the PRNR's spectrum behind that.
    """

    tracks: Tracks
    coarse: Seconds
    rejected: Mask
    weight: Floats
    segment: Integers
    rate: Rates
    steps: list[Step]
    mended: list[list[tuple[int, int, float]]]
    stated: list[LinkNoise]
    noises: list[LinkNoise]
    coefficients: list[Coefficients]

    def jumps(self, k: int) -> list[Span]:
        """The stretches within which one link's range jumps, or may."""
        return _jumps(self.steps, k)

    def with_jumps(self, found: Sequence[Step]) -> Self:
        """With further jumps, in stretches that have no PRNR."""
        if not found:
            return self
        steps, size = [*self.steps, *found], self.segment.shape[1]
        return replace(self, steps=steps, segment=np.array([number_segments(_jumps(steps, k), size) for k in range(6)]))

    def with_steps(self, prnr: Seconds) -> Seconds:
        """A PRNR from :attr:`tracks`, with its own steps as they were measured [s]."""
        prnr = prnr.copy() if any(self.mended) else prnr
        for row, stretches in zip(prnr, self.mended, strict=True):
            for start, stop, shift in stretches:
                row[start:stop] += shift
        return prnr


def _jumps(steps: Sequence[Step], k: int) -> list[Span]:
    return merged(step.span for step in steps if step.link == k and step.cause != "prnr")


def number_segments(cuts: Sequence[Span], size: int) -> Integers:
    """Each sample's count of the cuts before it, and -1 within one."""
    number = np.zeros(size, np.int32)
    for start, stop in cuts:
        number[start:stop], number[stop:] = -1, number[stop:] + 1
    return number


def _piece_coefficients(
    residual: Residual, weight: Floats, span: slice, noise: LinkNoise, fs: float
) -> tuple[Coefficients, float]:
    """The spectrum of one stretch without a step, and the weighted sum of its squares about their mean."""
    block, weight = max(round(_BLOCK_S * fs), 1), weight[span]
    value = np.where(np.isnan(residual.value[span]), 0.0, residual.value[span])
    value -= weight @ value / weight.sum()
    total, slack, used = running_sum(weight), residual.slack[span], weight > 0
    weighted = weight * value
    sums = np.interp(np.arange(0, total[-1] + 1e-6, block), total, running_sum(weighted))
    duration = (used.size - 1 - used[::-1].argmax() - used.argmax()) / fs

    def known(frequency: Floats) -> Floats:
        """The rates' jitter, their bias, and what their gaps have left."""
        order = np.pi * np.arange(1, frequency.size + 1)
        jitter = noise.uncorrected**2 * jitter_psd(frequency * fs) * fs / 2
        return jitter + total[-1] * (
            8 * (noise.rate_bias * duration) ** 2 / order**4 + 2 * ((slack[-1] - slack[0]) / order) ** 2
        )

    return Coefficients.of(np.diff(sums) / block, block, known), float(weighted @ value)


def _measure_prnr(
    residual: Residual, weight: Floats, cuts: Sequence[Span], noise: LinkNoise, fs: float
) -> tuple[LinkNoise, Coefficients]:
    """A link's noise, with its PRNR's as measured between the cuts."""
    number, length = number_segments(cuts, weight.size), round(_BLIND_S * fs)
    spans = find_bridged_arcs(weight > 0, residual.carried, number)
    if sum(weight[slice(*span)].sum() for span in spans) < weight.sum() / 4:
        blind = find_bridged_arcs(weight > 0, ~residual.carried, number)
        spans += [(at, min(at + length, stop)) for start, stop in blind for at in range(start, stop, length)]
    spans = [span for span in spans if weight[slice(*span)].sum() > 2]
    found = [_piece_coefficients(residual, weight, slice(*span), noise, fs) for span in spans]
    coefficients = Coefficients.join([each for each, _ in found])
    spectrum = fit_spectrum(coefficients, noise.spectrum.white, LEAST_PRNR_NOISE**2)
    count = sum(int(np.count_nonzero(weight[slice(*span)] > 0)) for span in spans)
    variance = (
        sum(squares for _, squares in found) / count + spectrum.mean_variance(count)
        if count > 100
        else noise.prnr_rms**2
    )
    return replace(noise, prnr_rms=max(LEAST_PRNR_NOISE, float(np.sqrt(variance))), spectrum=spectrum), coefficients


def _lost_count(residual: Residual, span: Span, code_length: float | None) -> bool:
    """Whether the rates cannot tell the whole code lengths between two tracks."""
    return code_length is not None and residual.slack[span[1]] - residual.slack[span[0] - 1] > code_length / 12


def _measured_steps(steps: Sequence[Step], contrast: Contrast) -> list[Step]:
    """One link's PRNR steps in order, each measured again now that the others are cut out."""
    measured = []
    for start, stop in merged(step.span for step in steps):
        within = [step for step in steps if start <= step.start <= stop]
        size, variance, _ = contrast.best_across(start, stop)
        if np.isinf(variance):  # beside a jump, the size stands as it was found
            size, variance = sum(step.size for step in within), sum(step.sigma**2 for step in within)
        measured.append(Step(within[0].link, start, stop, size, "prnr", float(np.sqrt(variance))))
    return measured


def _mend(
    prnr: Seconds, track: Integers, residual: Residual, jumps: Sequence[Span], steps: Sequence[Step]
) -> list[tuple[int, int, float]]:
    """Shift one link's PRNR onto its longest interval between steps, and join the tracks that no jump parts."""
    prnr += residual.turns
    parted = between(track_spans(track))
    edges, levels = [0, *(step.stop for step in steps), prnr.size], np.cumsum([0.0, *(step.size for step in steps)])
    shifts = levels - levels[np.argmax(np.diff(edges))]
    mended = [(*span, shift) for span, shift in zip(itertools.pairwise(edges), shifts.tolist(), strict=True) if shift]
    for start, stop, shift in mended:
        prnr[start:stop] -= shift
    for start, stop in (*jumps, *(step.span for step in steps)):
        prnr[start:stop] = np.nan
    parting = [(a, b) for a, b in jumps if any(a <= stop and start <= b for start, stop in parted)]
    track[:] = np.where(np.isnan(prnr), NO_TRACK, number_segments(parting, prnr.size))
    return mended


def assess(treated: Treated, given: Tracks, rates: Rates, coarse: Seconds, stated: list[LinkNoise]) -> Assessment:
    """Measure the noise and find the faults. ``coarse`` are the six pseudoranges, good to a sample [s]."""
    tracks = Tracks(given.prnr.copy(), given.rate, given.number.copy())
    code_length = treated.code_length
    fs, size = treated.grid.fs, treated.grid.size
    lag = np.clip(np.rint(coarse * fs), -size, size).astype(int)
    weights, rate = np.empty(rates.shape), np.empty(rates.shape)

    def prepare(k: int) -> tuple[LinkNoise, Residual, Contrast]:
        noise = measure_rates(stated[k], rates[k], fs)
        residual = prnr_residual(tracks.prnr[k], tracks.rate[k], tracks.number[k], rates[k], code_length, noise, fs)
        weights[k], rate[k] = residual.weight, residual.rate
        return (
            noise,
            replace(residual, weight=weights[k], rate=rate[k]),
            Contrast(residual.value, residual.tempered, residual.slack, residual.usual),
        )

    noises, residuals, contrasts = zip(*threaded(prepare, range(6), size), strict=True)
    parted = [(k, span) for k, number in enumerate(tracks.number) for span in between(track_spans(number))]
    lost = [Step(k, *span, 0.0, "either") for k, span in parted if _lost_count(residuals[k], span, code_length)]
    retuned = [step for k in range(6) for step in find_frequency_jumps(k, rates[k], noises[k], fs)]
    steps = find_steps(contrasts, [*lost, *retuned], lag, code_length, fs)
    if treated.anchors:
        steps = check_with_anchors(treated.anchors, rates, residuals, noises, steps, lag, fs)

    segment = np.empty(rates.shape, np.int32)

    def conclude(k: int) -> tuple[list[Step], list[tuple[int, int, float]], LinkNoise, Coefficients]:
        jumps, residual = _jumps(steps, k), residuals[k]
        own = _measured_steps([step for step in steps if step.link == k and step.cause == "prnr"], contrasts[k])
        mended = _mend(tracks.prnr[k], tracks.number[k], residual, jumps, own)
        weights[k, np.isnan(tracks.prnr[k])], segment[k] = 0.0, number_segments(jumps, size)
        cuts = merged([*jumps, *(step.span for step in own)])
        clipped = residual.skewed * _TYPICAL_OUTLIER * noises[k].prnr_rms * float(treated.outlier[k].mean())
        noise, coefficients = _measure_prnr(residual, weights[k], cuts, noises[k], fs)
        return own, mended, replace(noise, clipped=clipped), coefficients

    of_prnr, mended, measured, coefficients = map(list, zip(*threaded(conclude, range(6), size), strict=True))
    steps = [*(step for step in steps if step.cause != "prnr"), *itertools.chain(*of_prnr)]
    rejected = treated.outlier | (~treated.no_prnr & np.isnan(tracks.prnr) & (segment >= 0))
    return Assessment(tracks, coarse, rejected, weights, segment, rate, steps, mended, stated, measured, coefficients)
