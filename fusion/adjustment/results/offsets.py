"""The PRNR's offsets as they are reported: TDIR's own estimate, that of self-calibration, and their steps."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fusion.adjustment.model.assumptions.offsets import DriftAsStated, NoStep
from fusion.adjustment.model.layout import Layout, LinkLayout
from fusion.adjustment.model.priors import FASTEST_DRIFT_M_PER_S, UNCALIBRATED_M
from fusion.adjustment.model.unknowns import Drift
from fusion.adjustment.results.nodes import PrnrNodes
from fusion.adjustment.results.posterior import Moments, Posterior
from fusion.adjustment.summaries.joining import Record
from fusion.adjustment.testing.solver import Solver
from fusion.data import OffsetBlocks, SelfCalibration, common_variance, without_links, without_prnr_variance
from fusion.numerics import LINKS, plateaus, running_sum
from fusion.support import C_M_PER_S, Floats, Mask, Seconds, Variances

#: A cell without a PRNR enters a block's mean with this weight per sample, so it counts only where nothing else does.
_STAND_IN_WEIGHT = 1e-6


def _filled_residual(link: LinkLayout, removed: Seconds) -> Seconds:
    """Each cell's PRNR less shape, guess and what is ``removed`` [s]. Its arc's line fills a cell without one."""
    cells = link.arcs.cells
    residual = link.arcs.residual - removed
    for first, stop in plateaus(link.arcs.of_cell):
        own = cells[first:stop]
        if 1 < np.count_nonzero(own.weight) < len(own):
            middle = own.start - own.start[0] + (own.stop - own.start) / 2
            line = np.polyfit(middle, residual[first:stop], 1, w=np.sqrt(own.weight))
            residual[first:stop] = np.where(own.weight == 0, np.polyval(line, middle), residual[first:stop])
    return residual


def _mean_prnr(link: LinkLayout, removed: Seconds, first: Floats, last: Floats) -> tuple[Seconds, Variances]:
    """The mean of the PRNR less the shape from each sample ``first`` to ``last`` [s], and its variance [s²].

    ``removed`` is what is taken out of each cell [s].
    """
    arcs = link.arcs
    cells = arcs.cells
    size = cells.stop - cells.start
    weight = np.where(cells.weight > 0, cells.weight, _STAND_IN_WEIGHT * size)
    edges = np.column_stack([cells.start, cells.stop]).ravel()

    def summed(by_cell: Floats) -> Floats:
        up_to_edges = np.repeat(running_sum(by_cell), 2)[1:-1]
        return np.interp(last, edges, up_to_edges) - np.interp(first, edges, up_to_edges)

    residual = _filled_residual(link, removed) + (arcs.guess[arcs.of_cell] - arcs.guess[0])
    own_weight = np.maximum(summed(weight), 1e-9)
    mean = arcs.guess[0] + summed(weight * residual) / own_weight
    # As much white noise as gives the record's mean its variance, so that the blocks' variances add up to that one.
    record_weight = max(cells.weight.sum(), 1.0)
    white = link.noise.spectrum.mean_variance(record_weight) * record_weight
    usual_weight = (last - first) * record_weight / size.sum()
    return mean, white / np.maximum(own_weight, usual_weight / 4)


def refer_to_prnr(layout: Layout, prnr: Sequence[PrnrNodes], subtracted: Seconds) -> OffsetBlocks | None:
    """TDIR's offsets of the PRNR. It has measured the provisional ranges, and each block's mean PRNR links the two.

    They are the offsets of the PRNR without its steps, and before any is ``subtracted`` [s]. They follow a drift, and
    take on the noise of that mean. A link has none in a phase arc without a PRNR.
    """
    record = layout.record
    if (blocks := record.tdir) is None:
        return None
    first = (blocks.time - blocks.duration / 2) * record.fs
    last = (blocks.time + blocks.duration / 2) * record.fs
    mean = np.zeros((first.size, 6))
    variance = np.zeros((first.size, 6))
    unknown = np.ones((first.size, 6), bool)
    for k, link in enumerate(layout.links):
        cells = link.arcs.cells
        if not (record.has_prnr[k] and len(cells)):
            continue
        steps = np.interp(cells.centre, prnr[k].sample, prnr[k].removed) - subtracted[k]
        mean[:, k], variance[:, k] = _mean_prnr(link, steps + record.stage_shift[k], first, last)
        arc_weight = np.bincount(link.arcs.of_cell, cells.weight)
        unknown[:, k] = arc_weight[link.arc[link.subarc_at((first + last) / 2)]] == 0
    referred = without_prnr_variance(blocks, np.nan_to_num(record.tdir_residual - mean))
    referred = replace(referred, level=blocks.level + variance)
    return without_links(referred, unknown) if unknown.any() else referred


def _free_drifts(solver: Solver) -> Moments:
    """Each link's drift [m/s] if none is assumed to be as stated; NaN where the data hardly narrow its prior."""
    free = solver.loosened | {DriftAsStated(k): FASTEST_DRIFT_M_PER_S for k in range(6)}
    drift, variance = solver.last_batch().solve(free).of([{Drift(k): 1.0} for k in range(6)])
    known = variance < FASTEST_DRIFT_M_PER_S**2 / 4
    return Moments(np.where(known, drift, np.nan), np.where(known, variance, np.nan))


def _floor_of_tdir_against_anchors(record: Record) -> Floats:
    """The covariance [s²] that no amount of data takes out of TDIR less the anchors, which limits the integers."""
    tdir_less_anchors = np.hstack([np.zeros((6, 6)), -np.eye(6), np.eye(6)])
    systematic = common_variance(record.tdir) if record.tdir else np.zeros(6)
    return tdir_less_anchors @ record.errors.covariance @ tdir_less_anchors.T + np.diag(systematic)


def self_calibration(
    solver: Solver,
    posterior: Posterior,
    *,
    fixed: Mask,
    contradicted: Mask,
    unstated: Mask,
    by_tdir: Mask,
    epoch: float,
) -> SelfCalibration:
    """Each link's offset after its last step, and its drift, whether or not that is significant.

    The masks are by link. They say whether it has a trusted SBR integer, whether its calibration is contradicted,
    whether its offset has no prior from the calibration, and whether TDIR determines its offset.
    """
    record = solver.layout.record
    offset = Moments.join([link.fixed.reference for link in posterior.links])
    narrower_than_prior = offset.variance < UNCALIBRATED_M**2 / 4
    measured = record.has_prnr & (fixed | by_tdir | (unstated & narrower_than_prior))
    drift = _free_drifts(solver)
    return SelfCalibration(
        time=np.array([link.samples.reference for link in posterior.links]) / record.fs,
        offset=np.where(measured, offset.mean, np.nan) / C_M_PER_S,
        sigma=np.where(measured | unstated, np.sqrt(offset.variance), np.nan) / C_M_PER_S,
        drift=drift.mean / C_M_PER_S,
        drift_sigma=np.sqrt(drift.variance) / C_M_PER_S,
        fixed=fixed,
        contradicted=contradicted,
        epoch=epoch,
        end=record.span[1] / record.fs,
        period=record.period,
        floor=_floor_of_tdir_against_anchors(record),
    )


def prnr_steps(solver: Solver, posterior: Posterior) -> list[tuple[str, float, float]]:
    """The link, time [s] and size [s] of each step that was seen, or that the tests have singled out."""
    steps = []
    for link, found in zip(solver.layout.links, posterior.links, strict=True):
        sizes = np.diff(found.real.steps.mean) / C_M_PER_S
        for interval, step in enumerate(link.possible_steps, 1):
            if step.seen or solver.singles_out(NoStep(link.k, interval)):
                # What may as well be a jump of the range is reported as measured: the solution shares it between both.
                size = step.seen.size if step.seen and step.seen.cause == "either" else sizes[interval - 1]
                steps.append((LINKS[link.k], step.span[1] / link.fs, float(size)))
    return sorted(steps, key=lambda step: step[1])
