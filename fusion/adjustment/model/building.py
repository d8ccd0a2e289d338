"""The whole least-squares problem: the observations, and what is assumed of the unknowns. Lengths are in metres."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from fusion.adjustment.model import observations
from fusion.adjustment.model.observations import AnchoredArc, Placed
from fusion.adjustment.model.unknowns import KNOT_SPACING_S, LinkUnknowns
from fusion.adjustment.summaries.calibration_errors import MEASUREMENTS
from fusion.adjustment.summaries.joining import Record
from fusion.adjustment.summaries.links import LinkSurvey
from fusion.data import OffsetBlocks, common_variance
from fusion.numerics import Key, Row, decorrelated
from fusion.support import C_M_PER_S

#: The sigma of what is assumed to be exactly so, and of what is not known at all [m].
EXACT_M, FREE_M = 3e-6, 1e6
#: The sigma of an offset that nothing states or measures: the size of the paper's [m].
UNCALIBRATED_M = 200.0
#: Anything with a larger sigma is known from nothing but its first guess [m].
UNDETERMINED_M = 1e4
#: The shape may bend by this much from one knot to the next, from slow readout noise and the monitors' errors [m].
_LEAST_WANDER_M = 2e-4
#: A step's size as its window has measured it counts only as a loose prior, since the same PRNR enters again.
_MEASURED_AGAIN = 3.0
#: A record with more spans than twice this is solved in parts of this many.
_SPANS_IN_A_PART = 36


@dataclass(frozen=True)
class Model:
    """The rows of a record.

    Attributes
    ----------
    anchored
        By link and arc, the anchors.
    common
        The priors of the unknowns that the whole record shares.
    parts, part_starts
        All other rows in the order of time, and the first sample of each part but the first.
    places
        By label, the sample at which an assumption about one moment belongs.
    """

    record: Record
    links: list[LinkUnknowns]
    anchored: list[dict[int, AnchoredArc]]
    common: list[Row]
    parts: list[list[Row]]
    part_starts: list[float]
    places: dict[Key, float]

    def countable_rate(self, k: int) -> float:
        """The error of a link's rates that adds up to a quarter of a cycle between two of its anchors [m/s]."""
        samples = self.record.anchors[k].sample
        interval = float(np.median(np.diff(samples))) / self.record.fs if samples.size > 1 else 1.0
        return float(self.record.period[k]) * C_M_PER_S / 4 / interval


def calibration_row(link: LinkUnknowns, sample: float, stepped: float = 0.0, sigma: float = 0.0) -> Row:
    """The calibration holds at ``sample``, by when the offset has ``stepped``: ``b(t) = its stated error``."""
    terms = link.offset_terms(0, sample) | {("error", "prnr", link.k): -1.0}
    return Row(terms, -stepped, float(np.hypot(sigma, EXACT_M)), ("calibration", link.k))


def _common_priors(record: Record, links: Sequence[LinkUnknowns], parts: int) -> Iterator[Row]:
    errors, duration = record.errors, (record.span[1] - record.span[0]) / record.fs
    names: list[Key] = [("error", name, k) for name in MEASUREMENTS for k in range(6)]
    covariance = errors.covariance * C_M_PER_S**2
    yield from decorrelated(
        [{name: 1.0} for name in names], np.zeros(18), covariance + np.diag(EXACT_M**2 + 1e-12 * np.diag(covariance))
    )
    yield Row({("time tag",): 1.0}, 0.0, 1e-8, ("time tag",))
    systematic = common_variance(record.tdir) if record.tdir else np.zeros(6)
    for k, link in enumerate(links):
        noise = link.survey.noise
        slow = link.survey.prnr.slow + record.stage_variance[k]
        count = max(float(link.survey.arcs.cells.weight.sum()), 1.0)
        # Independent parts would leave out the noise that is slower than a part.
        slow += max(float(noise.spectrum.mean_variance(count) - noise.spectrum.mean_variance(count / parts) / parts), 0)
        priors = {
            "slow": np.sqrt(slow) * C_M_PER_S + EXACT_M,
            "drift": errors.drift_sigma[k] * C_M_PER_S
            + EXACT_M / (duration + abs(record.span[0] - link.epoch) / record.fs),
            "rate bias": (noise.rate_bias + 3 * np.sqrt(errors.leak[k]) / duration) * C_M_PER_S,
            "path": np.sqrt(systematic[k]) * C_M_PER_S + EXACT_M,
        }
        for name, sigma in priors.items():
            yield Row({(name, k): 1.0}, 0.0, sigma, (name, k))
        # Until the tests are done, the calibration may belong to either side of a step.
        sides = np.cumsum([0.0, *(step.size * C_M_PER_S for step in link.survey.steps)])
        yield calibration_row(link, link.epoch, sigma=np.abs(sides).max())


def _continuity(link: LinkUnknowns) -> Placed:
    """The range runs on through a knot, and across a gap as the bridge says. Its slope keeps near the rates' bias."""
    k, arcs = link.k, link.survey.arcs
    wander = np.hypot(_LEAST_WANDER_M / KNOT_SPACING_S, link.survey.noise.rate_bias * C_M_PER_S / 3)
    several = link.start.size > 0 and link.slope(0) != link.slope(link.start.size - 1)
    for span, (start, arc) in enumerate(zip(link.start.tolist(), link.arc.tolist(), strict=True)):
        if not span or link.slope(span) != link.slope(span - 1):
            label = link.slope(span) if several else None
            yield start, Row({link.slope(span): 1.0, ("rate bias", k): -1.0}, 0.0, wander, label)
        own: dict[Key, float] = {("constant", k, span): -1.0}
        if span and arc == link.arc[span - 1]:
            yield start, Row(link.range_terms(span - 1, start) | own, 0.0, EXACT_M)
        elif np.isfinite(sigma := arcs.bridge_sigma[arc] * C_M_PER_S):
            yield start, Row(link.range_terms(span - 1, start) | own, 0.0, sigma + EXACT_M, ("bridge", k, arc))
        else:
            yield start, Row(own, 0.0, FREE_M)


def _steps(link: LinkUnknowns) -> Placed:
    """A step that was seen is an unknown, and one that may be a jump instead is as likely zero. Others are zero."""
    for interval, (sample, (_, step)) in enumerate(zip(link.interval_start.tolist(), link.borders, strict=True), 1):
        terms = link.step_terms(interval) | dict.fromkeys(link.step_terms(interval - 1), -1.0)
        if step is None:
            yield sample, Row(terms, 0.0, EXACT_M, ("step", link.k, interval))
        elif step.cause == "prnr":
            yield sample, Row(terms, step.size * C_M_PER_S, _MEASURED_AGAIN * step.sigma * C_M_PER_S + EXACT_M)
        else:
            yield sample, Row(terms, 0.0, abs(step.size) * C_M_PER_S)


def _integers(link: LinkUnknowns, anchored: dict[int, AnchoredArc], wavelength: float) -> Placed:
    """Each integer is free against the one before, which makes their difference available in its part."""
    usable = [arc for arc, each in anchored.items() if each.steady]
    for number, arc in enumerate(usable):
        start = float(link.survey.arcs.start[arc])
        terms: dict[Key, float] = {("integer", link.k, arc): 1.0}
        if number:
            terms["integer", link.k, usable[number - 1]] = -1.0
        yield start, Row(terms, 0.0, FREE_M / wavelength)
        yield start, Row({("jitter", link.k, arc): 1.0}, 0.0, np.sqrt(anchored[arc].variance) + EXACT_M)
        yield from observations.observe_anchors(link, arc, anchored[arc], wavelength)


def build_model(record: Record, surveys: Sequence[LinkSurvey], given: OffsetBlocks | None, sigmas: float) -> Model:
    """``given`` are TDIR's sums from a longer stretch of data, which take the place of the record's own."""
    links = [LinkUnknowns.lay_out(k, each, record.fs, record.errors.epoch[k]) for k, each in enumerate(surveys)]
    anchored = [observations.anchor_arcs(link, record.anchors[link.k], record.period[link.k]) for link in links]
    starts = np.sort(np.concatenate([link.start for link in links]))
    part_starts = (
        np.unique(starts[_SPANS_IN_A_PART::_SPANS_IN_A_PART]) if starts.size > 2 * _SPANS_IN_A_PART else starts[:0]
    )

    sources = [observations.observe_closure(links, record)]
    if given:
        sources.append(observations.observe_offsets(links, given, sigmas, sum(record.span) / 2))
    elif record.tdir:
        sources.append(observations.observe_tdir(links, record))
    else:
        sources.append(observations.observe_short_tdir(links, record.prn_fixes, record))
    for link in links:
        sources += [_continuity(link), _steps(link), observations.observe_prnr(link, part_starts)]
        sources.append(_integers(link, anchored[link.k], record.period[link.k] * C_M_PER_S))

    parts: list[list[Row]] = [[] for _ in range(part_starts.size + 1)]
    places: dict[Key, float] = {}
    for sample, row in itertools.chain(*sources):
        parts[np.searchsorted(part_starts, sample, side="right")].append(row)
        if row.label:
            places[row.label] = sample
    common = list(_common_priors(record, links, len(parts)))
    return Model(record, links, anchored, common, parts, part_starts.tolist(), places)
