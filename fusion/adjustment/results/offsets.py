"""The PRNR's offsets as they are reported: TDIR's own estimate, and that of self-calibration."""

import itertools
from dataclasses import replace

import numpy as np

from fusion.adjustment.model.building import UNCALIBRATED_M, Model
from fusion.adjustment.model.unknowns import LinkUnknowns
from fusion.adjustment.results.nodes import PrnrNodes
from fusion.adjustment.results.posterior import Posterior
from fusion.adjustment.testing.solver import Solver
from fusion.data import OffsetBlocks, SelfCalibration, common_variance, without_level, without_links
from fusion.numerics import plateaus, running_sum
from fusion.support import C_M_PER_S, Floats, Mask, Seconds, Variances

#: An offset drifts no faster than this, or input screening would have dropped its PRNR [m/s].
_FASTEST_DRIFT = 0.1


def _mean_prnr(link: LinkUnknowns, removed: Seconds, first: Floats, last: Floats) -> tuple[Seconds, Variances]:
    """The mean of the PRNR less the shape between some samples, without the steps ``removed`` from each cell.

    Where an arc has no PRNR, a line through the rest of it stands in.
    """
    arcs, cells = link.survey.arcs, link.survey.arcs.cells
    size, value = cells.stop - cells.start, arcs.residual - removed
    for low, high in plateaus(arcs.of_cell):
        weight, places = cells.weight[low:high], cells.start[low:high] - cells.start[low] + size[low:high] / 2
        if 1 < np.count_nonzero(weight) < weight.size:
            line = np.polyfit(places, value[low:high], 1, w=np.sqrt(weight))
            value[low:high][weight == 0] = np.polyval(line, places[weight == 0])
    weight = np.where(cells.weight > 0, cells.weight, 1e-6 * size)

    def between(values: Floats) -> Floats:
        edges, sums = np.column_stack([cells.start, cells.stop]).ravel(), np.repeat(running_sum(values), 2)[1:-1]
        return np.interp(last, edges, sums) - np.interp(first, edges, sums)

    total, whole = np.maximum(between(weight), 1e-9), max(cells.weight.sum(), 1.0)
    value += arcs.guess[arcs.of_cell] - arcs.guess[0]
    # As much white noise as gives the record's mean its variance, so that the blocks' variances add up to that.
    white = link.survey.noise.spectrum.mean_variance(whole) * whole
    return arcs.guess[0] + between(weight * value) / total, white / np.maximum(
        total, (last - first) * whole / size.sum() / 4
    )


def refer_to_prnr(model: Model, prnr: list[PrnrNodes], subtracted: Seconds) -> OffsetBlocks | None:
    """TDIR has measured the errors of the provisional ranges. Each block's mean PRNR turns them into its offsets.

    These are the offsets of the PRNR without its steps. They follow any drift, and take on the noise of that mean.
    A link has none in an arc without a PRNR.
    """
    record = model.record
    if record.tdir is None:
        return None
    first, last = (record.tdir.time + record.tdir.duration / 2 * np.array([[-1], [1]])) * record.fs
    (mean, variance), unknown = np.zeros((2, first.size, 6)), np.ones((first.size, 6), bool)
    for link, nodes in itertools.compress(zip(model.links, prnr, strict=True), record.has_prnr):
        k, arcs = link.k, link.survey.arcs
        if not len(arcs.cells):
            continue
        removed = np.interp(arcs.cells.centre, nodes.sample, nodes.removed) - subtracted[k]
        mean[:, k], variance[:, k] = _mean_prnr(link, removed + record.stage_shift[k], first, last)
        unknown[:, k] = np.bincount(arcs.of_cell, arcs.cells.weight)[link.arc[link.span_at((first + last) / 2)]] == 0
    moved = without_level(record.tdir, np.nan_to_num(record.tdir_residual - mean))
    moved = replace(moved, level=record.tdir.level + variance)
    return without_links(moved, unknown) if unknown.any() else moved


def self_calibration(
    solver: Solver, posterior: Posterior, fixed: Mask, contradicted: Mask, by_tdir: Mask, epoch: float
) -> SelfCalibration:
    """Each link's offset after its last step, and its drift, whether or not that is significant."""
    record, found = solver.model.record, posterior.links
    offset, variance = np.transpose([link.reference[1] for link in found])
    unstated = contradicted | (not solver.settings.offset_prior)
    measured = record.has_prnr & (fixed | by_tdir | (unstated & (variance < UNCALIBRATED_M**2 / 4)))
    drifting = solver.loosened | dict.fromkeys(itertools.product(["drift"], range(6)), _FASTEST_DRIFT)
    drift, drift_variance = solver.last_part(solver.common).solve(drifting).of([{("drift", k): 1.0} for k in range(6)])
    known = drift_variance < _FASTEST_DRIFT**2 / 4

    # TDIR's integers are measured against the anchors, so the errors of both limit them.
    against = np.hstack([np.zeros((6, 6)), -np.eye(6), np.eye(6)])
    floor = against @ record.errors.covariance @ against.T
    return SelfCalibration(
        time=np.array([link.reference_sample for link in found]) / record.fs,
        offset=np.where(measured, offset, np.nan) / C_M_PER_S,
        sigma=np.where(measured | unstated, np.sqrt(variance), np.nan) / C_M_PER_S,
        drift=np.where(known, drift, np.nan) / C_M_PER_S,
        drift_sigma=np.where(known, np.sqrt(drift_variance), np.nan) / C_M_PER_S,
        fixed=fixed,
        contradicted=contradicted,
        epoch=epoch,
        end=record.span[1] / record.fs,
        period=record.period,
        floor=floor + np.diag(common_variance(record.tdir) if record.tdir else np.zeros(6)),
    )
