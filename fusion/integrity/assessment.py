"""What the six links say of their own noise and faults, before any estimator sees them."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fusion.integrity.faults.anchor_steps import check_with_anchors
from fusion.integrity.faults.contrast import Contrast
from fusion.integrity.faults.frequency_jumps import find_frequency_jumps
from fusion.integrity.faults.mending import _measured_steps, _mend
from fusion.integrity.faults.residuals import Residual, prnr_residual
from fusion.integrity.faults.step_search import find_steps
from fusion.integrity.faults.steps import Step, number_segments
from fusion.integrity.noise.levels import LinkNoise
from fusion.integrity.noise.prnr import _measure_prnr
from fusion.integrity.noise.sidebands import measure_rates
from fusion.integrity.noise.spectrum import Coefficients
from fusion.numerics import Span, merged
from fusion.support import Floats, Integers, Mask, Rates, Seconds, threaded
from fusion.treatment import Tracks, Treated, between, track_spans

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


def _lost_count(residual: Residual, span: Span, code_length: float | None) -> bool:
    """Whether the rates cannot tell the whole code lengths between two tracks."""
    return code_length is not None and residual.slack[span[1]] - residual.slack[span[0] - 1] > code_length / 12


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
