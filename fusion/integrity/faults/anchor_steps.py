"""Steps between phase anchors. They show a jump of a fraction of a millimetre, though not its whole cycles."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fusion.integrity.faults.residuals import Residual
from fusion.integrity.faults.steps import BLURRED_S, JUMP_SIGNS, Step, clipped_span, jump_lags
from fusion.integrity.noise.levels import LinkNoise, jitter_step_variance
from fusion.numerics import EMITTER, RECEIVER, Span, along_line, integrate, robust_sigma, wrap
from fusion.support import Integers
from fusion.treatment import AnchorRanges

#: A change between two anchors is a jump from this many sigmas on: a false alarm in 8e-11 of the pairs.
_STEP_SIGMAS = 6.5
#: The anchors' own scatter is measured if more than this many pairs have unbroken rates between them.
_FEW_PAIRS = 4


class _AnchorPair(NamedTuple):
    """Two consecutive anchors of one link, which enclose the samples from ``start`` to before ``stop``.

    ``change`` is by how much the range changes between them beyond the integrated rates, modulo a cycle [s]. It stands
    out of the noise if it exceeds ``limit`` [s].
    """

    start: int
    stop: int
    change: float
    limit: float


def _anchor_pairs(anchors: AnchorRanges, k: int, residual: Residual, noise: LinkNoise, fs: float) -> list[_AnchorPair]:
    """Compare each of link ``k``'s anchors with the next."""
    inside = (anchors.sample[k] >= 0) & (anchors.sample[k] <= residual.rate.size - 1)
    usable = inside & np.isfinite(anchors.value[k])
    place = anchors.sample[k, usable]
    sample = place.astype(int)
    # The anchors carry the same right-handed noise as the uncorrected rates.
    constant = anchors.value[k, usable] - along_line(integrate(residual.rate, fs), place)
    change = wrap(np.diff(constant), anchors.period[k])

    integration_error = np.diff(residual.integration_error[sample])
    variance = 2 * jitter_step_variance(noise.uncorrected, noise.knee, 0.5 / fs)
    without_gaps = change[integration_error == 0]
    if without_gaps.size > _FEW_PAIRS:
        variance = max(variance, robust_sigma(without_gaps) ** 2)
    from_bias = noise.rate_bias * np.diff(place) / fs
    limit = _STEP_SIGMAS * np.sqrt(variance + integration_error**2 + from_bias**2)

    starts = sample[:-1].tolist()
    stops = (sample[1:] + 1).tolist()
    return list(map(_AnchorPair, starts, stops, change.tolist(), limit.tolist()))


def _rule_out(pairs: Sequence[_AnchorPair], span: Span, size: float) -> bool:
    """Whether a link's anchors would have shown a step of ``size`` [s] anywhere in a span, and show none."""
    start, stop = span
    near = [pair for pair in pairs if pair.start < stop and pair.stop > start]
    enclosed = bool(near) and near[0].start <= start and near[-1].stop >= stop
    return enclosed and all(abs(pair.change) < pair.limit < abs(size) for pair in near)


def _has_jump(steps: Sequence[Step], k: int, span: Span) -> bool:
    """Whether one of the steps is a jump of link ``k`` that reaches into a span."""
    start, stop = span
    return any(step.link == k and step.is_jump and step.start < stop and step.stop >= start for step in steps)


def _is_wander(step: Step, pairs: Sequence[_AnchorPair], residual: Residual, fs: float) -> bool:
    """Whether a supposed jump is only wander of the PRNR, because it is blurred and the link's anchors are steady.

    A jump of whole cycles leaves the anchors steady too, but it is sharp.
    """
    if not step.is_jump or step.rate:
        return False
    is_blurred = residual.weight[step.start : step.stop].sum() > BLURRED_S * fs
    return is_blurred and _rule_out(pairs, step.span, step.size)


def _spans_on_links(jump: Step, clock: int, lags: Integers, size: int) -> dict[int, Span]:
    """Where a jump on one link would lie on each of a clock's four links, if that clock made it."""
    spans = {}
    for k in np.flatnonzero(JUMP_SIGNS[clock]).tolist():
        later = int(lags[clock, k] - lags[clock, jump.link])
        spans[k] = clipped_span(jump.moved(later).span, size)
    return spans


def _shared_jumps(
    seen: Sequence[Step], pairs: Sequence[Sequence[_AnchorPair]], lags: Integers, size: int
) -> Iterator[Step]:
    """Possible jumps on the links that may share one of the ``seen`` jumps, though their anchors do not show it.

    Of a link's two clocks, the one with more jumping links is blamed, or both if they tie. A clock is cleared if the
    anchors of one of its links rule the jump out.
    """
    for jump in seen:
        clocks = (RECEIVER[jump.link], EMITTER[jump.link])
        candidates = [_spans_on_links(jump, clock, lags, size) for clock in clocks]
        silent = [{k: span for k, span in spans.items() if not _has_jump(seen, k, span)} for spans in candidates]
        fewest_silent = min(map(len, silent))
        for spans, silent_spans in zip(candidates, silent, strict=True):
            if len(silent_spans) > fewest_silent:
                continue
            if not any(_rule_out(pairs[k], span, jump.size) for k, span in spans.items()):
                yield from (Step(k, *span, 0.0, "clock") for k, span in silent_spans.items())


def check_with_anchors(
    anchors: AnchorRanges,
    residuals: Sequence[Residual],
    noises: Sequence[LinkNoise],
    known: Sequence[Step],
    lag: Integers,
    fs: float,
) -> list[Step]:
    """The ``known`` steps less the wander among them, and the further jumps that the anchors show.

    A further jump is put on its own link, and on any other that may share it. ``lag`` is each pseudorange in samples.
    """
    pairs = [_anchor_pairs(anchors, k, residuals[k], noises[k], fs) for k in range(6)]
    kept = [step for step in known if not _is_wander(step, pairs[step.link], residuals[step.link], fs)]
    seen = [
        Step(k, pair.start, pair.stop, pair.change, "clock")
        for k in range(6)
        for pair in pairs[k]
        if abs(pair.change) > pair.limit and not _has_jump(kept, k, (pair.start, pair.stop))
    ]
    shared = _shared_jumps(seen, pairs, jump_lags(lag), residuals[0].rate.size)
    return [*kept, *seen, *shared]
