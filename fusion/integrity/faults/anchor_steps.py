"""Steps between phase anchors. They show a jump of a fraction of a millimetre, though not its whole cycles."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fusion.integrity.faults.residuals import Residual
from fusion.integrity.faults.steps import JUMP_SIGNS, Step, clipped_span, jump_lags
from fusion.integrity.noise.levels import LinkNoise
from fusion.numerics import EMITTER, RECEIVER, Span, along_line, integrate, robust_sigma, wrap
from fusion.support import Floats, Integers, Seconds
from fusion.treatment import AnchorRanges

#: A change between two anchors is a jump from this many sigmas on: a false alarm in 8e-11 of the pairs.
_STEP_SIGMAS = 6.5
#: The anchors' own scatter is measured if more than this many pairs have unbroken rates between them.
_FEW_PAIRS = 4
#: A step whose time is known no better than this [s] is blurred, and may be mere wander of the PRNR.
_BLURRED_S = 60.0


class AnchorPair(NamedTuple):
    """Two consecutive anchors of one link, which enclose the samples from ``start`` to before ``stop``.

    ``change`` is by how much the range changes between them beyond the integrated rates, modulo a cycle [s]. It stands
    out of the noise if it exceeds ``limit`` [s]. They are ``broken`` if a gap or a slip of the rates lies between them.
    """

    start: int
    stop: int
    change: float
    limit: float
    broken: bool


class AnchorSteps(NamedTuple):
    """What the anchors show: ``jumps`` of the ranges, and ``slips`` of the phase that leave the range as it is."""

    jumps: list[Step]
    slips: list[Step]


def pair_anchors(
    place: Floats, constant: Seconds, integration_error: Seconds, period: float, noise: LinkNoise, fs: float
) -> list[AnchorPair]:
    """Compare each of one link's anchors with the next.

    Each lies at a ``place`` [samples], and measures the integration ``constant`` modulo a ``period`` [s]. The gaps in
    the rates may have left an ``integration_error`` up to there [s].
    """
    change = wrap(np.diff(constant), period)
    error = np.diff(integration_error)
    variance = 2 * noise.anchor_variance(fs)
    without_gaps = change[error == 0]
    if without_gaps.size > _FEW_PAIRS:
        variance = max(variance, robust_sigma(without_gaps) ** 2)
    from_bias = noise.rate_bias * np.diff(place) / fs
    limit = _STEP_SIGMAS * np.sqrt(variance + error**2 + from_bias**2)

    sample = place.astype(int)
    columns = (sample[:-1], sample[1:] + 1, change, limit, error > 0)
    return list(map(AnchorPair, *(column.tolist() for column in columns)))


def _pairs_in_window(
    anchors: AnchorRanges, k: int, residual: Residual, noise: LinkNoise, fs: float
) -> list[AnchorPair]:
    """The pairs of link ``k``'s anchors that lie in a window."""
    inside = (anchors.sample[k] >= 0) & (anchors.sample[k] <= residual.rate.size - 1)
    usable = inside & np.isfinite(anchors.value[k])
    place = anchors.sample[k, usable]
    # The anchors carry the same right-handed noise as the uncorrected rates.
    constant = anchors.value[k, usable] - along_line(integrate(residual.rate, fs), place)
    return pair_anchors(place, constant, residual.integration_error[place.astype(int)], anchors.period[k], noise, fs)


def _rule_out(pairs: Sequence[AnchorPair], span: Span, size: float) -> bool:
    """Whether a link's anchors would have shown a step of ``size`` [s] anywhere in a span, and show none."""
    start, stop = span
    near = [pair for pair in pairs if pair.start < stop and pair.stop > start]
    enclosed = bool(near) and near[0].start <= start and near[-1].stop >= stop
    return enclosed and all(abs(pair.change) < pair.limit < abs(size) for pair in near)


def _has_jump(steps: Sequence[Step], k: int, span: Span) -> bool:
    """Whether one of the steps is a jump of link ``k`` that reaches into a span."""
    start, stop = span
    return any(step.link == k and step.is_jump and step.start < stop and step.stop >= start for step in steps)


def is_wander(step: Step, pairs: Sequence[AnchorPair], prnr_within: float) -> bool:
    """Whether a supposed jump is only wander of the PRNR, because it is blurred and the link's anchors are steady.

    Its span holds ``prnr_within`` of PRNR [s]. A jump of whole cycles leaves the anchors steady too, but it is sharp.
    """
    is_blurred_jump = step.is_jump and not step.rate and prnr_within > _BLURRED_S
    return is_blurred_jump and _rule_out(pairs, step.span, step.size)


def _spans_on_links(jump: Step, clock: int, lags: Integers, size: int) -> dict[int, Span]:
    """Where a jump on one link would lie on each of a clock's four links, if that clock made it."""
    spans = {}
    for k in np.flatnonzero(JUMP_SIGNS[clock]).tolist():
        later = int(lags[clock, k] - lags[clock, jump.link])
        spans[k] = clipped_span(jump.moved(later).span, size)
    return spans


def _possible_clocks(
    jump: Step, seen: Sequence[Step], pairs: Sequence[Sequence[AnchorPair]], lags: Integers, size: int
) -> list[dict[int, Span]]:
    """For each clock that may have made one of the ``seen`` jumps, its links whose anchors do not show that jump.

    A clock is cleared if the anchors of one of its links rule the jump out. Of two that are not, the one with more
    jumping links is blamed, or both if they tie.
    """
    silent = []
    for clock in (RECEIVER[jump.link], EMITTER[jump.link]):
        spans = _spans_on_links(jump, clock, lags, size)
        if not any(_rule_out(pairs[k], span, jump.size) for k, span in spans.items()):
            silent.append({k: span for k, span in spans.items() if not _has_jump(seen, k, span)})
    return [spans for spans in silent if len(spans) == min(map(len, silent))]


def find_anchor_steps(
    pairs: Sequence[Sequence[AnchorPair]], known: Sequence[Step], lag: Integers, size: int
) -> AnchorSteps:
    """The steps between the six links' anchors, beside the ``known`` jumps, in data that end at the sample ``size``.

    Only a clock can make a range jump. So if both of a link's clocks are cleared, and its rates are broken there, its
    phase has slipped. A jump is put on its own link, and on any other that may share it. ``lag`` is each pseudorange in
    samples.
    """
    standing_out = [(k, pair) for k in range(6) for pair in pairs[k] if abs(pair.change) > pair.limit]
    new = [(k, pair) for k, pair in standing_out if not _has_jump(known, k, (pair.start, pair.stop))]
    seen = [Step(k, pair.start, pair.stop, pair.change, "clock", pair.limit / _STEP_SIGMAS) for k, pair in new]
    found = AnchorSteps([], [])
    for step, (_, pair) in zip(seen, new, strict=True):
        clocks = _possible_clocks(step, seen, pairs, jump_lags(lag), size)
        if pair.broken and not clocks:
            found.slips.append(step)
        else:
            found.jumps.append(step)
            found.jumps.extend(Step(k, *span, 0.0, "clock") for spans in clocks for k, span in spans.items())
    return found


def check_with_anchors(
    anchors: AnchorRanges,
    residuals: Sequence[Residual],
    noises: Sequence[LinkNoise],
    known: Sequence[Step],
    lag: Integers,
    fs: float,
) -> list[Step]:
    """The ``known`` steps less the wander among them, and the further jumps that the anchors show.

    Slips are left to the whole record. ``lag`` is each pseudorange in samples.
    """
    pairs = [_pairs_in_window(anchors, k, residuals[k], noises[k], fs) for k in range(6)]
    kept = []
    for step in known:
        prnr_within = residuals[step.link].weight[step.start : step.stop].sum() / fs
        if not is_wander(step, pairs[step.link], prnr_within):
            kept.append(step)
    return kept + find_anchor_steps(pairs, kept, lag, residuals[0].rate.size).jumps
