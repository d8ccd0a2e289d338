"""What the solve gives for each span, interval and integer, collected from the parts. Lengths are in metres."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri, chndtrinc

from fusion.adjustment.model.assumptions import SUSPICION, local_rate, of_all_links, rate_of
from fusion.adjustment.model.building import UNDETERMINED_M
from fusion.adjustment.model.unknowns import LinkUnknowns
from fusion.adjustment.testing.integers import Candidate
from fusion.adjustment.testing.solver import Solver
from fusion.numerics import Fit, Key, System, Terms
from fusion.support import Floats, Integers


@dataclass(frozen=True)
class LinkPosterior:
    """The first two axes of each array are (real integers, trusted integers held) and (mean, variance).

    Attributes
    ----------
    ranges
        By span, the range less shape and guess at its first sample, its middle and its last.
    offset_samples, offsets
        By interval, three such samples, and the PRNR's offset with its slow noise at each.
    steps
        By interval, the sum of the steps.
    reference_sample, reference
        The middle of the PRNR in the interval that the ranges refer to, and the offset there.
    """

    ranges: Floats
    offset_samples: Floats
    offsets: Floats
    steps: Floats
    reference_sample: float
    reference: Floats


@dataclass(frozen=True)
class Posterior:
    """``common`` is the solution for the unknowns that the whole record shares, and ``detectable`` is by link [m]."""

    links: list[LinkPosterior]
    integers: dict[Key, Candidate]
    common: Fit
    detectable: Floats


def _three_samples(start: Integers, stop: Integers) -> Floats:
    return np.column_stack([start, (start + stop - 1) / 2, stop - 1])


def _blank(link: LinkUnknowns, span: tuple[int, int], interval: int, same_offset: Sequence[int]) -> LinkPosterior:
    start = np.array([span[0], *(zone[1] for zone, _ in link.borders)])
    stop = np.array([*(zone[0] for zone, _ in link.borders), span[1]])
    cells = link.survey.arcs.cells
    weight = cells.weight * np.isin(link.interval_at(cells.centre), same_offset)
    middle = np.average(cells.centre, weights=weight) if weight.any() else (start[interval] + stop[interval]) / 2
    ranges, offsets = (np.zeros((2, 2, count, 3)) for count in (link.start.size, start.size))
    samples = _three_samples(start, np.maximum(stop, start + 1))
    return LinkPosterior(ranges, samples, offsets, np.zeros((2, 2, start.size)), float(middle), np.zeros((2, 2)))


def _alike(link: LinkUnknowns, interval: int, loosened: set[Key]) -> list[int]:
    """The intervals that no step parts from one."""
    steps = [bool(step) or ("step", link.k, number) in loosened for number, (_, step) in enumerate(link.borders, 1)]
    count = np.cumsum([0, *steps])
    return np.flatnonzero(count == count[interval]).tolist()


def _fill(
    found: LinkPosterior, link: LinkUnknowns, fits: Sequence[Fit], spans: Integers, intervals: Integers, reference: int
) -> None:
    def evaluated(combinations: list[Terms], *shape: int) -> Floats:
        return np.reshape([fit.of(combinations) for fit in fits], (2, 2, *shape))

    samples = _three_samples(link.start[spans], link.stop[spans]).tolist()
    terms: list[Terms] = [
        link.range_terms(span, at) for span, row in zip(spans.tolist(), samples, strict=True) for at in row
    ]
    found.ranges[:, :, spans] = evaluated(terms, spans.size, 3)
    slow: dict[Key, float] = {("slow", link.k): 1.0}
    terms = [link.offset_terms(each, at) | slow for each in intervals.tolist() for at in found.offset_samples[each]]
    found.offsets[:, :, intervals] = evaluated(terms, intervals.size, 3)
    found.steps[:, :, intervals] = evaluated([link.step_terms(each) for each in intervals.tolist()], intervals.size)
    if reference in intervals:
        found.reference[:] = evaluated([link.offset_terms(reference, found.reference_sample)])


def _detectable(solver: Solver, system: System, with_calibration: bool) -> Floats:
    """Baarda's minimal detectable bias: the error that the tests would miss only once in ``1 / SUSPICION``.

    The integers are left free, since the anchors are blind to whole cycles. A calibration's error is taken with
    whatever errors on the other links would hide it best. A step in a gap counts too.
    """
    steps, found = [label for label in system.rows if label[0] == "step"], np.zeros(6)
    if not (steps or with_calibration):
        return found
    sigmas = solver.settings.offset_threshold
    if with_calibration:
        # The answer does not depend on these rows' own sigmas, but would be lost in the rounding of large ones.
        as_stated = {label: sigma for label, sigma in solver.loosened.items() if label[0] != "calibration"}
        variance = system.residuals(as_stated).bias_variance(of_all_links("calibration"), UNDETERMINED_M)
        found = np.sqrt(chndtrinc(chdtri(6, rate_of(sigmas)), 6, SUSPICION) * variance)
    shift = chndtrinc(chdtri(1, local_rate(solver.model, sigmas)), 1, SUSPICION)
    residuals = system.residuals(solver.loosened)
    for label in steps:
        found[label[1]] = max(found[label[1]], np.sqrt(shift * residuals.bias_variance([label], UNDETERMINED_M)[0]))
    return found


def collect(solver: Solver, references: Sequence[int], withheld: set[Key]) -> Posterior:
    """Solve each part, with real integers and with the trusted ones held. The ``withheld`` integers stay real.

    ``references`` are by link the interval whose offset the ranges refer to.
    """
    links, span, loosened = solver.model.links, solver.model.record.span, set(solver.loosened)
    found = [_blank(link, span, at, _alike(link, at, loosened)) for link, at in zip(links, references, strict=True)]
    homes = [(solver.part_of(link.start), np.append(0, solver.part_of(link.interval_start))) for link in links]
    integers: dict[Key, Candidate] = {}
    detectable, last = np.zeros(6), len(solver.model.parts) - 1
    for number, system in solver.systems():
        real = system.solve(solver.loosened)
        fits = real, solver.fix_integers(system, real, integers, withheld)
        for link, (spans, intervals) in zip(links, homes, strict=True):
            own = np.flatnonzero(spans == number), np.flatnonzero(intervals == number)
            _fill(found[link.k], link, fits, *own, references[link.k])
        detectable = np.maximum(detectable, _detectable(solver, system, number == last))
        if number == last:
            common = real
    # No calibration of a PRNR enters the ranges of a link that has none.
    detectable[[link.start.size > 0 for link in links] & ~solver.model.record.has_prnr] = 0.0
    return Posterior(found, integers, common, detectable)
