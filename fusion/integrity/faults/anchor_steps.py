"""Steps between phase anchors. They show a jump of a fraction of a millimetre, though not its whole cycles."""

from collections.abc import Iterator, Sequence

import numpy as np

from fusion.integrity.faults.residuals import Residual
from fusion.integrity.faults.steps import BLURRED_S, Step
from fusion.integrity.noise.levels import LinkNoise, jitter_step_variance
from fusion.numerics import EMITTER, RECEIVER, Span, along_line, integrate, robust_sigma, wrap
from fusion.support import Integers, Rates
from fusion.treatment import AnchorRanges

_STEP_SIGMAS = 6.5


def _intervals(
    anchors: AnchorRanges, k: int, rate: Rates, residual: Residual, noise: LinkNoise, fs: float
) -> Iterator[tuple[int, int, float, float]]:
    """Between one link's consecutive anchors: start, stop, the step [s], and the least that would stand out [s]."""
    inside = (anchors.sample[k] >= 0) & (anchors.sample[k] <= rate.size - 1) & np.isfinite(anchors.value[k])
    place = anchors.sample[k, inside]
    # The anchors carry the same right-handed noise as the uncorrected rates.
    level = anchors.value[k, inside] - along_line(integrate(residual.rate, fs), place)
    steps, samples = wrap(np.diff(level), anchors.period[k]), place.astype(int)
    slack = np.diff(residual.slack[samples])
    usual = 2 * jitter_step_variance(noise.uncorrected, 0.5 / fs)
    if (whole := steps[slack == 0]).size > 4:
        usual = max(usual, robust_sigma(whole) ** 2)
    limits = _STEP_SIGMAS * np.sqrt(usual + slack**2 + (noise.rate_bias * np.diff(place) / fs) ** 2)
    yield from zip(samples[:-1].tolist(), (samples[1:] + 1).tolist(), steps.tolist(), limits.tolist(), strict=True)


def check_with_anchors(
    anchors: AnchorRanges,
    rates: Rates,
    residuals: Sequence[Residual],
    noises: Sequence[LinkNoise],
    known: Sequence[Step],
    lag: Integers,
    fs: float,
) -> list[Step]:
    """The ``known`` steps less the wander among them, and the further jumps that the anchors show.

    Those are put on their own links, and on any other that may share them.
    """
    intervals = [list(_intervals(anchors, k, rates[k], residuals[k], noises[k], fs)) for k in range(6)]
    size, steps = rates.shape[1], []

    def shifted(span: Span, clock: int, source: int, target: int) -> Span:
        shift = int(lag[target] * (EMITTER[target] == clock) - lag[source] * (EMITTER[source] == clock))
        return min(max(span[0] + shift, 0), size), min(max(span[1] + shift, 0), size)

    def is_steady(k: int, span: Span, step: float) -> bool:
        """Whether a link's own anchors would have shown such a step there, and do not."""
        near = [each for each in intervals[k] if each[0] < span[1] and each[1] > span[0]]
        covered = bool(near) and near[0][0] <= span[0] and near[-1][1] >= span[1]
        return covered and all(abs(own) < limit < abs(step) for _, _, own, limit in near)

    def is_known(k: int, span: Span, among: Sequence[Step]) -> bool:
        return any(s.link == k and s.cause != "prnr" and s.start < span[1] and s.stop >= span[0] for s in among)

    def is_wander(step: Step) -> bool:
        """A jump of whole cycles leaves the anchors steady too, but it is sharp."""
        blurred = residuals[step.link].weight[step.start : step.stop].sum() > BLURRED_S * fs
        return (
            step.cause != "prnr"
            and not step.rate
            and blurred
            and is_steady(step.link, (step.start, step.stop), step.size)
        )

    known = [step for step in known if not is_wander(step)]
    seen = [
        Step(k, start, stop, step, "clock")
        for k in range(6)
        for start, stop, step, limit in intervals[k]
        if abs(step) > limit and not is_known(k, (start, stop), known)
    ]
    for step in seen:
        places = [
            {
                k: shifted((step.start, step.stop), clock, step.link, k)
                for k in range(6)
                if clock in (RECEIVER[k], EMITTER[k])
            }
            for clock in (RECEIVER[step.link], EMITTER[step.link])
        ]
        stepping = [sum(is_known(k, span, seen) for k, span in spans.items()) for spans in places]
        for spans, count in zip(places, stepping, strict=True):
            if count == max(stepping) and not any(is_steady(k, span, step.size) for k, span in spans.items()):
                steps += [Step(k, *span, 0.0, "clock") for k, span in spans.items() if not is_known(k, span, seen)]
    return [*known, *seen, *steps]
