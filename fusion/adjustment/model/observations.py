"""The observation equations, in metres. Each function yields rows with the sample at which they belong."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from fusion.adjustment.model.unknowns import LinkUnknowns
from fusion.adjustment.summaries.joining import Record
from fusion.data import AnchorLevels, Fix, OffsetBlocks, seen_combinations, without_level
from fusion.integrity import jitter_step_variance, jitter_variance
from fusion.numerics import AROUND, LINKS, Key, Row, decorrelated, plateaus
from fusion.support import C_M_PER_S, Floats, Integers, Mask

Placed = Iterator[tuple[float, Row]]

#: The PRNR gives about this many means in each part of the record, and anchors and TDIR this many in each span.
_PRNR_MEANS, _MEANS_IN_A_SPAN = 8, 3
#: Anchors that stray from a line by more than this part of a cycle betray a slip or a jump.
_LARGEST_STRAY = 0.05
#: The sigma of TDIR on a few minutes is itself uncertain, and its six errors are correlated. This factor covers both.
_SHORT_TDIR_MARGIN = 2.0


def observe_prnr(link: LinkUnknowns, part_starts: Floats) -> Placed:
    """``PRNR − S = c + β (t − t₀) + b(t) + slow``, as means with the covariance that the measured spectrum gives them.

    Means in different parts of the record are taken to be independent, but for the slow noise.
    """
    arcs, spectrum = link.survey.arcs, link.survey.noise.spectrum
    used = arcs.cells.weight > 0
    cells, residual = arcs.cells[used], arcs.residual[used] * C_M_PER_S
    # The spectrum was measured with short gaps closed up. The gaps between its sections keep their length.
    gaps = np.where(np.diff(link.survey.section[used], prepend=0) > 0, cells.start - np.roll(cells.stop, 1), 0)
    end = np.cumsum(cells.weight + np.maximum(gaps, 0))
    span, interval = link.span_at(cells.start), link.interval_at(cells.centre)
    for low, high in plateaus(np.searchsorted(part_starts, cells.start, side="right")):
        piece = _PRNR_MEANS * np.arange(high - low) // (high - low)
        changes = np.diff([span[low:high], interval[low:high], piece], prepend=-1).any(axis=0)
        first = low + np.flatnonzero(changes)
        last = np.append(first[1:], high) - 1
        weight, total, moment = (
            np.add.reduceat((cells.weight * each)[:high], first) for each in (1.0, residual, cells.centre)
        )
        terms = [
            link.range_terms(int(span[at]), centre)
            | link.offset_terms(int(interval[at]), centre)
            | {("slow", link.k): 1.0}
            for at, centre in zip(first, (moment / weight).tolist(), strict=True)
        ]
        covariance = spectrum.covariance_of_means(end[last] - weight, end[last]) * C_M_PER_S**2
        for row in decorrelated(terms, total / weight, covariance):
            yield cells.start[first[-1]], row


@dataclass(frozen=True)
class AnchoredArc:
    """The anchors of one arc.

    Attributes
    ----------
    level
        Their ranges less the shape and the arc's guess [m], unwrapped, and within half a cycle of zero at first.
    cycles
        The whole cycles that were added to bring them there.
    noise, variance
        The variance of one anchor, and that of the error which SBR keeps over the whole arc [m²].
    wander
        The mean square of their departure from a line in each span, which does not average out [m²].
    steady
        Whether they agree with the rates.
    """

    anchors: AnchorLevels
    level: Floats
    cycles: int
    noise: float
    variance: float
    wander: float
    steady: bool


def anchor_arcs(link: LinkUnknowns, anchors: AnchorLevels, period: float) -> dict[int, AnchoredArc]:
    """The arcs that hold an anchor. ``period`` is a cycle [s].

    The anchors give the constant of ``S + J``. Taking the mean of ``J`` over the arc for zero gives that of ``S``.
    """
    arcs, noise, found = link.survey.arcs, link.survey.noise, {}
    samples = arcs.cells.stop - arcs.cells.start
    mean_jitter = np.bincount(arcs.of_cell, samples * arcs.cells.jitter) / (arcs.stop - arcs.start)
    of_anchor = arcs.containing(anchors.sample)
    for low, high in plateaus(of_anchor):
        if (arc := int(of_anchor[low])) < 0:
            continue
        own = anchors[low:high]
        level = np.unwrap(own.level, period=period) + (mean_jitter[arc] - arcs.guess[arc])
        cycles = -round(level[0] / period)
        level, stray, fitted = level + cycles * period, np.zeros(len(own)), 0
        for first, stop in plateaus(link.span_at(own.sample)):
            design = np.vander(own.sample[first:stop] - own.sample[first], 2 if stop - first > 4 else 1)
            stray[first:stop] = level[first:stop] - design @ np.linalg.lstsq(design, level[first:stop])[0]
            fitted += design.shape[1]
        # An anchor holds the jitter up to the Nyquist frequency, which no rule of integration recovers.
        least = jitter_step_variance(noise.uncorrected, 0.5 / link.fs)
        wander = float(stray @ stray) / max(len(own) - fitted, 1)
        excess = max(wander - jitter_step_variance(noise.uncorrected, 1 / link.fs), 0.0)
        duration = float(arcs.stop[arc] - arcs.start[arc]) / link.fs
        variance = noise.slow * jitter_variance(noise.uncorrected, duration) + excess
        steady = bool(np.abs(stray).max() <= _LARGEST_STRAY * period)
        least, variance, wander = (each * C_M_PER_S**2 for each in (least, variance, wander))
        found[arc] = AnchoredArc(own, level * C_M_PER_S, cycles, least, variance, wander, steady)
    return found


def observe_anchors(link: LinkUnknowns, arc: int, anchored: AnchoredArc, wavelength: float) -> Placed:
    """``anchor − S = c + β (t − t₀) − N λ + jitter + error + τ Ṙ``, as a few means in each span.

    ``N`` is the SBR ambiguity, which Reinhardt et al. (2024) round in Eq. 58, and the jitter is that of Eq. 30.
    """
    anchors, k = anchored.anchors, link.k
    for low, high in plateaus(link.span_at(anchors.sample)):
        for rows in np.array_split(np.arange(low, high), min(_MEANS_IN_A_SPAN, high - low)):
            centre = float(anchors.sample[rows].mean())
            terms = link.range_terms(int(link.span_at(anchors.sample[low])), centre)
            terms |= {("integer", k, arc): -wavelength, ("jitter", k, arc): 1.0, ("error", "anchors", k): 1.0}
            terms["time tag",] = float(anchors.rate[rows].mean()) * C_M_PER_S
            sigma = np.sqrt(anchored.noise / rows.size + anchored.wander)
            yield centre, Row(terms, anchored.level[rows].mean(), sigma, ("anchors", k))


def _spans_of(links: Sequence[LinkUnknowns], samples: Floats, needed: Mask) -> Integers:
    """By row of ``samples`` and link, the span if the link is ``needed``, else -1.

    It is -1 throughout a row for which such a link has no range, or has it in doubt.
    """
    pairs = list(zip(links, samples.T, strict=True))
    usable = np.transpose([(link.survey.arcs.containing(at) >= 0) & ~link.survey.is_doubtful(at) for link, at in pairs])
    complete = np.all(usable | ~needed, axis=1, keepdims=True)
    return np.where(complete & needed, np.transpose([link.span_at(at) for link, at in pairs]), -1)


def _groups(spans: Integers) -> list[tuple[int, int]]:
    """The runs of rows that lie in the same spans."""
    number = np.cumsum(np.diff(spans, axis=0, prepend=-2).any(axis=1), dtype=int)
    return [(low, high) for low, high in plateaus(number) if spans[low].max() >= 0]


def _guesses(links: Sequence[LinkUnknowns], spans: Integers) -> Floats:
    pairs = zip(links, spans, strict=True)
    return np.array([link.survey.arcs.guess[link.arc[span]] if span >= 0 else 0.0 for link, span in pairs])


def _tdir_errors(k: int, sign: float) -> dict[Key, float]:
    return {("error", "tdir", k): sign, ("path", k): sign}


def observe_tdir(links: Sequence[LinkUnknowns], record: Record) -> Placed:
    """``TDIR's range − S = c + β (t − t₀) + error + path``, for the combinations of links that its variables show."""
    if (blocks := record.tdir) is None:
        return
    seen = np.diagonal(blocks.normal[:, 0], axis1=1, axis2=2) > 0
    spans = _spans_of(links, np.tile(blocks.time[:, None] * record.fs, 6), seen)
    spans[(np.isnan(record.tdir_residual) & seen).any(axis=1)] = -1
    for low, high in _groups(spans):
        guesses, present = _guesses(links, spans[low]), [link for link in links if spans[low, link.k] >= 0]
        for rows in np.array_split(np.arange(low, high), min(_MEANS_IN_A_SPAN, high - low)):
            group = without_level(blocks.select(rows), np.nan_to_num(record.tdir_residual[rows] - guesses))
            sums = (each[:, 0].sum(axis=0) for each in (group.normal, group.moment, group.scatter))
            combinations, offset, covariance = seen_combinations(*sums)
            sample = float(np.average(group.time, weights=group.duration)) * record.fs
            terms = {
                own.k: own.range_terms(int(spans[low, own.k]), sample) | _tdir_errors(own.k, 1.0) for own in present
            }
            combined = [
                {key: row[k] * factor for k in terms for key, factor in terms[k].items()} for row in combinations
            ]
            for row in decorrelated(combined, -offset * C_M_PER_S, covariance * C_M_PER_S**2):
                yield sample, row


def observe_offsets(links: Sequence[LinkUnknowns], blocks: OffsetBlocks, sigmas: float, middle: float) -> Placed:
    """``offset = b(t) + slow − error − path``, for TDIR's sums from a longer stretch of data around ``middle``."""
    fit, design = blocks.fit(), np.eye(6)
    offset = fit.offset
    if blocks.time.size >= 3:
        line = blocks.fit(drift=True)
        if np.any(np.abs(np.asarray(line.drift)) > sigmas * line.drift_sigma):
            fit, design = line, np.hstack([design, design * (middle / links[0].fs - line.time)])
            offset = line.offset + np.asarray(line.drift) * design[0, 6]
    if not (known := np.isfinite(offset)).any():
        return
    covariance = design[known] @ np.nan_to_num(fit.covariance) @ design[known].T
    measured = itertools.compress(links, known)
    terms = [link.offset_terms(int(link.interval_at(middle)), middle) | _tdir_errors(link.k, -1.0) for link in measured]
    for row in decorrelated(terms, offset[known] * C_M_PER_S, covariance * C_M_PER_S**2):
        yield middle, row


def observe_short_tdir(links: Sequence[LinkUnknowns], fixes: Sequence[Fix], record: Record) -> Placed:
    """``PRNR − TDIR's range = b(t)``, from the few minutes with which TDIR has counted the code lengths."""
    for fix in fixes:
        link = links[LINKS.index(fix.link)]
        first, last = link.interval_at(np.array([fix.start, fix.stop - 1]))
        stepped = any(step for _, step in link.borders[first:last])
        if fix.trusted and fix.integer is not None and "tdir" in fix.measured and record.code_length and not stepped:
            (value, sigma), length = fix.measured["tdir"], record.code_length * C_M_PER_S
            terms = link.offset_terms(int(first), fix.start)
            yield fix.start, Row(terms, (fix.integer - value) * length, _SHORT_TDIR_MARGIN * sigma * length)


def observe_closure(links: Sequence[LinkUnknowns], record: Record) -> Placed:
    """``−Σ ± S = Σ ± (c + β (t − t₀)) + model's error``, at both ends of each stretch with the same six spans.

    The model's error is a Gauss-Markov process: it stays within its sigma, and changes no faster than its drift.
    """
    points = record.closure
    spans = _spans_of(links, points.sample, np.ones(6, bool))
    chosen = sorted({point for low, high in _groups(spans) for point in (low, high - 1)})
    jitter = sum(jitter_variance(link.survey.noise.uncorrected) for link in links)
    noise = float(np.sqrt(jitter + record.errors.leak.sum()))
    for before, point in zip([None, *chosen], chosen, strict=False):
        sample, sigma = float(points.sample[point].max()), float(points.sigma[point]) * C_M_PER_S
        own: dict[Key, float] = {("closure", point): 1.0}
        if before is None:
            yield sample, Row(own, 0.0, sigma, ("closure", point))
        else:
            drift = points.drift[before : point + 1].max() * C_M_PER_S
            change = min(drift * (sample - points.sample[before].max()) / record.fs, sigma)
            kept = np.sqrt(1 - (change / sigma) ** 2)
            yield sample, Row(own | {("closure", before): -kept}, 0.0, change, ("closure", point))
        for link, sign in zip(links, AROUND, strict=True):
            terms = link.range_terms(int(spans[point, link.k]), float(points.sample[point, link.k]))
            own = own | {key: sign * factor for key, factor in terms.items()}
        value = -(points.value[point] + AROUND @ _guesses(links, spans[point]))
        yield sample, Row(own, value * C_M_PER_S, noise * C_M_PER_S)
