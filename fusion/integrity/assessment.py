"""What the six links say of their own noise and faults, before any estimator sees them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fusion.integrity.faults.anchor_steps import check_with_anchors
from fusion.integrity.faults.bursts import in_bursts
from fusion.integrity.faults.contrast import Contrast
from fusion.integrity.faults.frequency_jumps import find_frequency_jumps
from fusion.integrity.faults.mending import Shift, mend_prnr, remeasure_steps
from fusion.integrity.faults.residuals import Residual, prnr_residual
from fusion.integrity.faults.step_search import search_steps
from fusion.integrity.faults.steps import Step, jump_spans, lags_in_samples, number_segments
from fusion.integrity.noise.levels import LinkNoise
from fusion.integrity.noise.prnr import clipping_bias, measure_prnr_noise
from fusion.integrity.noise.sidebands import measure_rates
from fusion.integrity.noise.spectrum import Coefficients
from fusion.numerics import Span, merged
from fusion.support import Floats, Integers, Mask, Rates, Seconds, threaded
from fusion.treatment import NO_TRACK, Tracks, Treated, between, track_spans

#: The rates count the code lengths between two code arcs if half a code length is this many of their integration
#: errors. A Gaussian error would miscount with a chance of 2e-9.
_COUNTING_SIGMAS = 6
#: A window acts only on the steps of a PRNR that have so many sigmas. It leaves smaller ones to the search of the whole
#: record, so that no close decision depends on where the windows end.
_PLAIN_SIGMAS = 20


@dataclass(frozen=True)
class Assessment:
    """One window's noise and faults. Series have shape (6, N), and lists but ``steps`` have an entry for each link.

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
        The number of the range's jumps before each sample; -1 where a jump may or may not have happened yet.
    rate
        The uncorrected rates, with every gap filled [s/s].
    steps
        The jumps and the PRNR steps of all links.
    shifts
        The intervals that were moved to take the PRNR's steps out of the code arcs.
    stated, noises
        The noise as stated and as measured.
    coefficients
        The cosine transform of the PRNR's residual, from which its spectrum was measured.
    """

    tracks: Tracks
    coarse: Seconds
    rejected: Mask
    weight: Floats
    segment: Integers
    rate: Rates
    steps: list[Step]
    shifts: list[list[Shift]]
    stated: list[LinkNoise]
    noises: list[LinkNoise]
    coefficients: list[Coefficients]

    def jumps(self, k: int) -> list[Span]:
        """The spans within which link ``k``'s range jumps, or may jump."""
        return jump_spans(self.steps, k)

    def with_jumps(self, found: Sequence[Step]) -> Self:
        """This assessment with further jumps. They must lie where there is no PRNR, since the code arcs stay."""
        if not found:
            return self
        steps = [*self.steps, *found]
        return replace(self, steps=steps, segment=_segments(steps, self.segment.shape[1]))

    def with_steps(self, prnr: Seconds) -> Seconds:
        """Put the PRNR's own steps back into a PRNR [s] that was derived from :attr:`tracks`."""
        if not any(self.shifts):
            return prnr
        stepped = prnr.copy()
        for k, shifts in enumerate(self.shifts):
            for shift in shifts:
                stepped[k, shift.start : shift.stop] += shift.size
        return stepped


@dataclass(frozen=True)
class _Residuals:
    """By link: the PRNR held against the rates, and the noise with the clocks and the modulation as measured.

    ``weight`` and ``rate`` have shape (6, N). Their rows are those of the residuals, so that they are stored once.
    """

    links: list[Residual]
    contrasts: list[Contrast]
    noises: list[LinkNoise]
    weight: Floats
    rate: Rates


@dataclass(frozen=True)
class _Mended:
    """The code arcs without the PRNRs' own steps; and by link, those steps and the shifts that took them out."""

    tracks: Tracks
    steps: list[list[Step]]
    shifts: list[list[Shift]]


def _segments(steps: Sequence[Step], size: int) -> Integers:
    """By link and sample, the number of jumps so far; -1 within the span of a jump."""
    segment = np.empty((6, size), np.int32)
    for k in range(6):
        segment[k] = number_segments(jump_spans(steps, k), size)
    return segment


def _form_residuals(
    treated: Treated, tracks: Tracks, rates: Rates, stated: Sequence[LinkNoise], lag: Integers
) -> _Residuals:
    """Measure the noise of each link's rates [s/s], and hold its PRNR against them. Its bursts get no weight."""
    fs = treated.grid.fs
    weight = np.empty(rates.shape)
    filled_rate = np.empty(rates.shape)

    def of_link(k: int) -> tuple[Residual, Floats, LinkNoise]:
        noise = measure_rates(stated[k], rates[k], fs)
        residual, tempered_weight = prnr_residual(
            tracks.prnr[k], tracks.rate[k], tracks.number[k], rates[k], treated.code_length, noise, fs
        )
        weight[k] = residual.weight
        filled_rate[k] = residual.rate
        return replace(residual, weight=weight[k], rate=filled_rate[k]), tempered_weight, noise

    residuals, tempered_weights, noises = zip(*threaded(of_link, range(6), treated.grid.size), strict=True)
    bursts = in_bursts(residuals, lag, fs)
    weight[bursts] = 0.0

    def contrast_of(k: int) -> Contrast:
        residual = residuals[k]
        tempered_weight = np.where(bursts[k], 0.0, tempered_weights[k])
        return Contrast(residual.value, tempered_weight, residual.integration_error, residual.usual_variance)

    contrasts = threaded(contrast_of, range(6), treated.grid.size)
    return _Residuals(list(residuals), contrasts, list(noises), weight, filled_rate)


def _lost_counts(tracks: Tracks, residuals: Sequence[Residual], code_length: float | None) -> Iterator[Step]:
    """A possible jump between any two code arcs whose whole code lengths the rates cannot count."""
    if code_length is None:
        return
    for k, residual in enumerate(residuals):
        for start, stop in between(track_spans(tracks.number[k])):
            error = residual.integration_error[stop] - residual.integration_error[start - 1]
            if error > code_length / (2 * _COUNTING_SIGMAS):
                yield Step(k, start, stop, 0.0, "either")


def _mend(given: Tracks, residuals: Sequence[Residual], contrasts: Sequence[Contrast], steps: list[Step]) -> _Mended:
    """Measure the PRNRs' own steps again, with the ``contrasts`` cut at all steps, and take the plain ones out."""
    prnr = np.empty_like(given.prnr, order="C")
    code_arc = np.empty_like(given.number, order="C")

    def of_link(k: int) -> tuple[list[Step], list[Shift]]:
        found = [step for step in steps if step.link == k and not step.is_jump]
        remeasured = remeasure_steps(found, contrasts[k])
        own_steps = [step for step in remeasured if abs(step.size) > _PLAIN_SIGMAS * step.sigma]
        mended = mend_prnr(given.prnr[k], given.number[k], residuals[k].turns, jump_spans(steps, k), own_steps)
        prnr[k] = np.where(residuals[k].weight > 0, mended.prnr, np.nan)
        code_arc[k] = np.where(residuals[k].weight > 0, mended.code_arc, NO_TRACK)
        return own_steps, mended.shifts

    own_steps, shifts = zip(*threaded(of_link, range(6), prnr.shape[1]), strict=True)
    return _Mended(Tracks(prnr, given.rate, code_arc), list(own_steps), list(shifts))


def assess(treated: Treated, given: Tracks, rates: Rates, coarse: Seconds, stated: list[LinkNoise]) -> Assessment:
    """Measure one window's noise and find its faults.

    ``given`` are the unwrapper's code arcs, ``rates`` the uncorrected range rates [s/s], ``coarse`` the six
    pseudoranges to within a sample [s], and ``stated`` each link's noise as the specification has it.
    """
    fs = treated.grid.fs
    size = treated.grid.size
    lag = lags_in_samples(coarse, fs, size)
    residuals = _form_residuals(treated, given, rates, stated, lag)

    known = list(_lost_counts(given, residuals.links, treated.code_length))
    for k in range(6):
        known += find_frequency_jumps(k, rates[k], residuals.noises[k], fs)
    search = search_steps(residuals.contrasts, known, lag, treated.code_length, fs)
    found = search.steps
    if treated.anchors:
        found = check_with_anchors(treated.anchors, residuals.links, residuals.noises, found, lag, fs)

    mended = _mend(given, residuals.links, search.contrasts, found)
    steps = [step for step in found if step.is_jump]
    for own_steps in mended.steps:
        steps += own_steps
    segment = _segments(steps, size)
    left_out = np.isnan(mended.tracks.prnr)
    residuals.weight[left_out] = 0.0  # and with it the weight of each link's residual

    def measure_prnr(k: int) -> tuple[LinkNoise, Coefficients]:
        residual = residuals.links[k]
        cuts = merged([*jump_spans(steps, k), *(step.span for step in mended.steps[k])])
        noise, coefficients = measure_prnr_noise(residual, cuts, residuals.noises[k], fs)
        clipped = clipping_bias(treated.outlier[k], residuals.noises[k].prnr_rms) if residual.skewed else 0.0
        return replace(noise, clipped=clipped), coefficients

    noises, coefficients = zip(*threaded(measure_prnr, range(6), size), strict=True)
    return Assessment(
        tracks=mended.tracks,
        coarse=coarse,
        rejected=treated.outlier | (~treated.no_prnr & left_out & (segment >= 0)),
        weight=residuals.weight,
        segment=segment,
        rate=residuals.rate,
        steps=steps,
        shifts=mended.shifts,
        stated=stated,
        noises=list(noises),
        coefficients=list(coefficients),
    )
