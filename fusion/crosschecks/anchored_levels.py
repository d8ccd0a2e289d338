"""The evidence that self-calibration keeps of one stretch of data."""

import itertools
from collections.abc import Sequence

import numpy as np

from fusion.crosschecks.prnr_levels import PrnrLevel
from fusion.crosschecks.sbr import Piece
from fusion.data import BLOCK_S, AnchoredLevels, Grid, OffsetBlocks, block_spans
from fusion.integrity import Assessment, Budget, Smoothed
from fusion.support import Seconds

#: Rows lie on a grid of this step from the epoch [s]. It holds the windows' borders, where their pieces meet.
_ROW_S = BLOCK_S / 2


def name_of(piece: Piece) -> tuple[int, float]:
    """What identifies a piece, in whichever pass over the data it is made."""
    return piece.link, float(piece.wrapped[0])


def step_doubt(assessment: Assessment, k: int, before: int) -> float:
    """The variance [s²] of how far a link's PRNR has stepped since the start, by the sample ``before``."""
    faults = assessment.faults[k]
    return faults.sides.variance + sum(step.size**2 for step in faults.undecided if step.start <= before)


def _excess(piece: Piece, smoothed: Smoothed, span: slice) -> float:
    """The smoother less the anchored range [s]. The two differ by a line, so a few samples give their mean."""
    some = np.arange(span.start, span.stop)[:: max(1, (span.stop - span.start) // 64)]
    return float(np.mean(smoothed.value[piece.link, some] - piece.wrapped[some - piece.span.start]))


def _rows(piece: Piece, level: PrnrLevel, smoothed: Smoothed, doubt: float, grid: Grid) -> list[tuple[float, ...]]:
    """``doubt`` is the variance [s²] of the steps that the PRNR may have made before this piece."""
    start, stop = piece.span.start, piece.span.stop
    first, last = ((grid.first_sample + sample) / grid.fs / _ROW_S for sample in (start, stop))
    openings = np.arange(np.floor(first), last + 1) * _ROW_S
    borders = np.rint(openings * grid.fs).astype(int) - grid.first_sample
    rows: list[tuple[float, ...]] = []
    for opening, (low, high) in zip(openings, itertools.pairwise(borders.tolist()), strict=False):
        span = slice(max(low, start), min(high, stop))
        if found := level.measured(span):
            sample, value, variance = found
            edge = piece.wrapped[low - start] if low >= start else np.nan
            time, excess = (grid.first_sample + sample) / grid.fs, _excess(piece, smoothed, span) + value
            rows.append((*name_of(piece), opening, edge, time, excess, variance + doubt * openings.size))
    return rows


def gather_levels(
    pieces: Sequence[Piece],
    levels: Sequence[PrnrLevel],
    smoothed: Smoothed,
    blocks: OffsetBlocks | None,
    assessment: Assessment,
    budget: Budget,
    period: Seconds,
    grid: Grid,
) -> AnchoredLevels:
    """Hold the PRNR against each piece, by quarters of an hour and in TDIR's ``blocks`` of the same data."""
    rows = [
        row
        for piece in pieces
        for row in _rows(
            piece, levels[piece.link], smoothed, step_doubt(assessment, piece.link, piece.span.start), grid
        )
    ]
    link, *columns = np.reshape(rows, (-1, 7)).T
    spans = block_spans(blocks, grid) if blocks else []
    names, excess = np.full((2, len(spans), 6), np.nan)
    for (number, span), piece in itertools.product(enumerate(spans), pieces):
        if piece.span.start <= span.start and span.stop <= piece.span.stop:
            names[number, piece.link] = name_of(piece)[1]
            excess[number, piece.link] = _excess(piece, smoothed, span) + levels[piece.link].mean(span)[0]
    shapes = [max((piece.variance.mean() for piece in pieces if piece.link == k), default=0.0) for k in range(6)]
    sbr = budget.sbr + shapes
    times = blocks.time if blocks else np.zeros(0)
    return AnchoredLevels(link.astype(int), *columns, times, names, excess, period, sbr, budget.against_anchors)  # type: ignore[call-arg]
