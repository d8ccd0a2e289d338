"""Small made-up records for the adjustment, whose true ranges and offsets are known. Lengths are in metres.

Nothing here is simulated or fused. The data hold no noise, although they state some, so each error comes out exactly.
The shapes are zero, so whatever a range does is what its rates lack.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.constants import c

from fusion.adjustment.model.building import build_model
from fusion.adjustment.model.layout import Layout
from fusion.adjustment.summaries.calibration_errors import CalibrationErrors
from fusion.adjustment.summaries.joining import Record
from fusion.adjustment.summaries.links import LinkHistory
from fusion.adjustment.summaries.phase_arcs import find_arcs
from fusion.adjustment.testing.solver import apply_tests
from fusion.data import AnchorResiduals, Cells, OffsetBlocks, SlowNoisePrior
from fusion.integrity import LinkNoise, RecordNoise, SlowModels, Step
from fusion.integrity.noise.slow_evidence import SlowEvidence
from fusion.integrity.noise.spectrum import Spectrum
from fusion.numerics import Row, System

#: One sample each second, so samples and seconds are the same numbers.
FS = 1.0
CELL = 100
BLOCK = 1800
CYCLE = 0.125
CODE_LENGTH = 400e3
#: The true ranges at time zero. None is a whole number of cycles.
RANGES = np.array([1000.03, 2000.07, 3000.11, 4000.02, 5000.05, 6000.09])
#: The range rates [m/s], by which a wrong time tag moves the anchors.
RATES = np.array([3.0, -7.0, 11.0, -13.0, 5.0, -2.0])
#: The white noise of one PRNR sample.
PRNR_NOISE = 0.6
NOISE = LinkNoise(
    spectrum=Spectrum(np.zeros(1), np.array([(PRNR_NOISE / c) ** 2])),
    prnr_rms=PRNR_NOISE / c,
    corrected=7e-14,
    uncorrected=5e-13,
    clock=9e-14,
    rate_bias=3e-16,
)
NO_SLOW_NOISE = SlowModels.of(SlowNoisePrior(probability=0), 3600, FS)
AS_WHITE = SlowEvidence(np.zeros(1), NOISE.spectrum.level, 0.0)


def nothing(k, time):
    return 0.0 * time


def on_link(link, function):
    """An error that is ``function`` of the time on one link, and zero on the others."""
    return lambda k, time: function(time) + 0.0 * time if k == link else 0.0 * time


def tdir_blocks(time, excess, sigma):
    """Blocks that measure an ``excess`` by block and link, each with an independent error ``sigma`` by link."""
    normal = np.tile(np.diag((c / np.broadcast_to(sigma, 6)) ** 2), (len(time), 2, 1, 1))
    right_hand_side = np.einsum("bmij,bj->bmi", normal, np.asarray(excess) / c)
    return OffsetBlocks(np.asarray(time, float), np.full(len(time), float(BLOCK)), normal, right_hand_side, normal)


@dataclass(frozen=True)
class MadeUp:
    """A record. ``motion``, ``offset`` and the two errors are functions of the link's number and the time.

    ``gaps`` and ``jumps`` are spans by link number. ``steps`` are the steps that the windows are to have seen.
    """

    duration: int = 4 * BLOCK
    motion: object = nothing
    offset: object = nothing
    gaps: dict = field(default_factory=dict)
    jumps: dict = field(default_factory=dict)
    steps: tuple = ()
    slips: tuple = ()
    tdir_sigma: object = None
    tdir_error: object = nothing
    has_anchors: bool = False
    anchor_error: object = nothing
    calibration_sigma: float = 0.0
    slow_noise: float = 0.0

    def range(self, k, time):
        return RANGES[k] + self.motion(k, time)

    def prnr(self, k, time):
        return self.range(k, time) + self.offset(k, time)

    def _cells(self, k):
        start = np.arange(0, self.duration, CELL)
        for first, stop in self.gaps.get(k, []):
            start = start[(start < first) | (start >= stop)]
        centre = start + (CELL - 1) / 2
        zeros = np.zeros(start.size)
        return Cells(start, start + CELL, zeros + CELL, centre, self.prnr(k, centre) / c, zeros, zeros, zeros, zeros)

    def _anchors(self, k):
        time = np.arange(50.0, self.duration if self.has_anchors else 0, 100)
        wrapped = (self.range(k, time) + self.anchor_error(k, time)) % CYCLE
        return AnchorResiduals(time, wrapped / c, np.full(time.size, RATES[k] / c))

    def _tdir(self):
        """TDIR's blocks and the provisional ranges that they measure, which are the PRNR."""
        if self.tdir_sigma is None:
            return None, np.zeros((0, 6))
        time = np.arange(BLOCK / 2, self.duration, BLOCK)
        provisional = np.transpose([self.prnr(k, time) for k in range(6)])
        by_tdir = np.transpose([self.range(k, time) + self.tdir_error(k, time) for k in range(6)])
        return tdir_blocks(time, provisional - by_tdir, self.tdir_sigma), provisional / c

    def record(self):
        zeros = np.zeros(6)
        covariance = np.diag(np.repeat([self.calibration_sigma / c, 0.0, 0.0], 6) ** 2)
        tdir, provisional = self._tdir()
        return Record(
            span=(0, self.duration),
            fs=FS,
            period=np.full(6, CYCLE / c),
            code_length=CODE_LENGTH / c,
            cells=[self._cells(k) for k in range(6)],
            anchors=[self._anchors(k) for k in range(6)],
            no_delta_m=[[]] * 6,
            steps=list(self.steps),
            carried_fixes=[],
            tdir=tdir,
            tdir_residual=provisional,
            measured={},
            errors=CalibrationErrors(covariance, zeros, zeros, zeros, zeros, zeros, zeros),
            stage_shift=zeros,
            stage_variance=zeros,
            shape_offsets={0: zeros},
        )

    def _history(self, k, cells):
        jumps = self.jumps.get(k, [])
        arcs = find_arcs(cells, jumps, NOISE, FS)
        return LinkHistory(
            arcs=arcs,
            jumps=jumps,
            rejected=[],
            steps=[step for step in self.steps if step.link == k],
            slips=[slip for slip in self.slips if slip.link == k],
            doubtful=[],
            group=np.zeros(len(arcs.cells), int),
            record_noise=RecordNoise(replace(NOISE, clipped=self.slow_noise / c), None, NO_SLOW_NOISE, AS_WHITE),
            fs=FS,
        )

    def layout(self, **changes):
        """The layout of the record, with some of the record's fields changed."""
        record = replace(self.record(), **changes)
        return Layout.of(record, [self._history(k, record.cells[k]) for k in range(6)])

    def tested(self, sigmas=4.0):
        """The solver, once the tests have been through the record."""
        return apply_tests(build_model(self.layout(), None, sigmas), {}, 0.999)


def seen_step(link, at, size, sigma=0.1, cause="prnr"):
    return Step(link, at, at, size / c, cause, sigma / c)


def rows_of(observation, layout):
    return [placed.row for placed in observation.rows(layout)]


def solve_for(rows, *kinds):
    """Solve for the unknowns of some kinds, with all others known to be zero. Returns values and sigmas by unknown."""
    kept = [{unknown: factor for unknown, factor in row.terms.items() if isinstance(unknown, kinds)} for row in rows]
    fit = System([Row(terms, row.value, row.sigma) for terms, row in zip(kept, rows, strict=True) if terms]).solve({})
    values, variances = fit.of([{unknown: 1.0} for unknown in fit.columns])
    return dict(zip(fit.columns, values, strict=True)), dict(zip(fit.columns, np.sqrt(variances), strict=True))


def range_at(fit, link, time):
    """A link's range at a time and its sigma, from the solution of a whole system."""
    subarc = int(link.subarc_at(time))
    (value,), (variance,) = fit.of([link.range_terms(subarc, time)])
    return link.guess(subarc) * c + value, np.sqrt(variance)
