"""TDI ranging as an observation, in one of three forms: the record's own, a longer record's, or a few minutes'."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from fusion.adjustment.model.inputs import TdiRanging
from fusion.adjustment.model.layout import Layout
from fusion.adjustment.model.observations.observation import (
    Observation,
    PlacedRow,
    runs_in_the_same_subarcs,
    split_for_means,
)
from fusion.adjustment.model.priors import SHORT_TDIR_MARGIN
from fusion.adjustment.model.unknowns import CalibrationError, TdirError
from fusion.data import METHODS, Fix, OffsetBlocks, seen_combinations, without_prnr_variance
from fusion.numerics import LINKS, Key, Row, decorrelated
from fusion.support import C_M_PER_S, Floats, Integers, Seconds

#: The place of the default estimator on the blocks' axis of methods.
_DEFAULT = METHODS.index("default")


def _tdir_errors(k: int, sign: float) -> dict[Key, float]:
    """The two errors of TDIR's range on link ``k`` that no amount of data averages out."""
    return {CalibrationError("tdir", k): sign, TdirError(k): sign}


@dataclass(frozen=True)
class Tdir(Observation):
    """``TDIR's range − S − guess = c + β (t − t_a) + calibration's error + further error`` (Eqs. 37, 56 and 57).

    It holds for those combinations of links that the Michelson variables show, with the covariance of TDIR's fit.
    ``blocks`` measure the errors of the provisional ranges. ``residual`` holds those ranges less ``S``, by block and
    link [s].
    """

    blocks: OffsetBlocks
    residual: Seconds

    def rows(self, layout: Layout) -> Iterator[PlacedRow]:
        seen = np.diagonal(self.blocks.normal[:, _DEFAULT], axis1=1, axis2=2) > 0
        subarcs = layout.subarcs_at(np.tile(self.blocks.time[:, None] * layout.record.fs, 6), seen)
        subarcs[(np.isnan(self.residual) & seen).any(axis=1)] = -1
        for first, stop in runs_in_the_same_subarcs(subarcs):
            for group in split_for_means(first, stop):
                yield from self._mean(layout, group, subarcs[first])

    def _mean(self, layout: Layout, group: Integers, subarcs: Integers) -> Iterator[PlacedRow]:
        """The rows of a ``group`` of blocks that all lie in the same sub-arcs."""
        against_guess = np.nan_to_num(self.residual[group] - layout.guesses(subarcs))
        blocks = without_prnr_variance(self.blocks.select(group), against_guess)
        combinations, excess, covariance = seen_combinations(
            blocks.normal[:, _DEFAULT].sum(axis=0),
            blocks.moment[:, _DEFAULT].sum(axis=0),
            blocks.scatter[:, _DEFAULT].sum(axis=0),
        )
        sample = float(np.average(blocks.time, weights=blocks.duration)) * layout.record.fs
        by_link = {
            link.k: link.range_terms(int(subarcs[link.k]), sample) | _tdir_errors(link.k, 1.0)
            for link in layout.links
            if subarcs[link.k] >= 0
        }
        terms = [
            {unknown: weights[k] * factor for k, own in by_link.items() for unknown, factor in own.items()}
            for weights in combinations
        ]
        # TDIR finds by how much the guessed ranges are too long, so the true ones are shorter by as much.
        for row in decorrelated(terms, -excess * C_M_PER_S, covariance * C_M_PER_S**2, TdiRanging()):
            yield PlacedRow(sample, row)


@dataclass(frozen=True)
class GivenOffsets(Observation):
    """``offset = b(t) − calibration's error − further error``, for TDIR's ``blocks`` from a longer record.

    It holds in the middle of this record. If a drift of the offsets exceeds so many ``sigmas``, it is followed there.
    """

    blocks: OffsetBlocks
    sigmas: float

    def _at(self, time: float) -> tuple[Seconds, Floats]:
        """The six offsets at a time [s], and their covariance [s²]. What the blocks do not determine is NaN."""
        if self.blocks.time.size >= 3:
            line = self.blocks.fit(drift=True)
            drift = np.asarray(line.drift)
            if np.any(np.abs(drift) > self.sigmas * line.drift_sigma):
                elapsed = time - line.time
                design = np.hstack([np.eye(6), np.eye(6) * elapsed])
                return line.offset + drift * elapsed, design @ np.nan_to_num(line.covariance) @ design.T
        fit = self.blocks.fit()
        return fit.offset, np.nan_to_num(fit.covariance)

    def rows(self, layout: Layout) -> Iterator[PlacedRow]:
        middle = sum(layout.record.span) / 2
        offset, covariance = self._at(middle / layout.record.fs)
        known = np.isfinite(offset)
        if not known.any():
            return
        terms = [
            link.offset_terms(int(link.interval_at(middle)), middle) | _tdir_errors(link.k, -1.0)
            for link in layout.links
            if known[link.k]
        ]
        for row in decorrelated(terms, offset[known] * C_M_PER_S, covariance[np.ix_(known, known)] * C_M_PER_S**2):
            yield PlacedRow(middle, row)


@dataclass(frozen=True)
class ShortTdir(Observation):
    """``PRNR − TDIR's range = b(t)``, from the few minutes on which TDIR has counted the code lengths (Eq. 46).

    It stands in where there is no fit of the offsets. A code arc whose PRNR was seen to step gives nothing.
    """

    fixes: Sequence[Fix]

    def rows(self, layout: Layout) -> Iterator[PlacedRow]:
        length = (layout.record.code_length or 0.0) * C_M_PER_S
        for fix in self.fixes:
            if not (length and fix.trusted and "tdir" in fix.measured) or fix.integer is None:
                continue
            link = layout.links[LINKS.index(fix.link)]
            first, last = link.interval_at(np.array([fix.start, fix.stop - 1]))
            if any(step.seen for step in link.possible_steps[first:last]):
                continue
            value, sigma = fix.measured["tdir"]
            terms = link.offset_terms(int(first), fix.start)
            yield PlacedRow(fix.start, Row(terms, (fix.integer - value) * length, SHORT_TDIR_MARGIN * sigma * length))
