"""What can be said of fused ranges without the truth."""

from dataclasses import dataclass

import numpy as np

from fusion import Crosschecks, Flag, Ranges, TcbEstimate
from fusion.numerics import runs
from fusion.support import C_M_PER_S, Floats, Seconds
from fusion.windows import sample_count

_BLOCKS = 400
#: Samples in memory at a time.
_PIECE = 400_000


@dataclass(frozen=True)
class Diagnostics:
    """Per link. Lengths are in metres.

    Attributes
    ----------
    innovation
        The PRNR less the best estimate, averaged in blocks around ``time`` [s]. ``innovation_sigma`` is what white
        ranging noise would leave of it.
    block_sigma
        The reported sigma at the start of each block.
    flagged
        By flag and link: the start and stop of each stretch that has it [s].
    """

    time: Seconds
    innovation: Floats
    innovation_sigma: Floats
    innovation_rms: Floats
    valid_fraction: Floats
    sbr_fraction: Floats
    sigma: Floats
    block_sigma: Floats
    offset: Seconds
    offset_sigma: Floats
    flagged: dict[str, list[Floats]]
    crosschecks: Crosschecks
    tcb: TcbEstimate | None = None


def _joined(stretches: list[tuple[int, int]]) -> Floats:
    """The stretches of consecutive pieces, with those that touch made one."""
    edges = np.ravel(stretches)
    values, counts = np.unique(edges, return_counts=True)
    return values[counts == 1].reshape(-1, 2).astype(float)


def diagnose(ranges: Ranges) -> Diagnostics:
    """Summarise ranges of any length for a report, a piece at a time."""
    size = sample_count(ranges)
    block, stride = max(1, size // _BLOCKS), max(1, size // _PIECE)
    starts = np.arange(0, size, block)
    counts, sums, squares, valid, by_sbr = np.zeros((6, starts.size)), np.zeros((6, starts.size)), *np.zeros((3, 6))
    block_sigma = np.empty((6, starts.size))
    sigmas, stretches = [], {flag: [list[tuple[int, int]]() for _ in range(6)] for flag in Flag}
    for first in range(0, size, _PIECE):
        piece = ranges.crop(first, first + _PIECE)
        innovation = (piece.estimates["prnr"].pseudorange - piece.pseudorange) * C_M_PER_S
        number, known = (first + np.arange(innovation.shape[1])) // block, np.isfinite(innovation)
        for k, row in enumerate(np.nan_to_num(innovation)):
            counts[k] += np.bincount(number, known[k], starts.size)
            sums[k] += np.bincount(number, row, starts.size)
            squares[k] += row @ row
            for flag, found in stretches.items():
                found[k] += [(first + start, first + stop) for start, stop in runs(piece.flags[k] & flag != 0)]
        valid += np.isfinite(piece.pseudorange).sum(axis=1)
        by_sbr += (piece.flags & Flag.NO_SBR == 0).sum(axis=1)
        inside = (starts >= first) & (starts < first + _PIECE)
        block_sigma[:, inside] = piece.sigma[:, starts[inside] - first] * C_M_PER_S
        sigmas.append(piece.sigma[:, ::stride].copy())
    fit = ranges.crosschecks.offsets and ranges.crosschecks.offsets.fit()
    finite = [row[np.isfinite(row)] for row in np.concatenate(sigmas, axis=1)]
    with np.errstate(invalid="ignore", divide="ignore"):
        rms = np.sqrt(squares / counts.sum(axis=1))
        return Diagnostics(
            time=(ranges.first_sample + starts) / ranges.fs,
            innovation=sums / counts,
            innovation_sigma=np.where(counts > 0, rms[:, None] / np.sqrt(counts), np.nan),
            innovation_rms=rms,
            valid_fraction=valid / size,
            sbr_fraction=by_sbr / size,
            sigma=np.array([np.median(row) if row.size else np.nan for row in finite]) * C_M_PER_S,
            block_sigma=block_sigma,
            offset=fit.offset * C_M_PER_S if fit else np.full(6, np.nan),
            offset_sigma=fit.sigma * C_M_PER_S if fit else np.full(6, np.nan),
            flagged={
                str(flag.name): [(_joined(link) + ranges.first_sample) / ranges.fs for link in found]
                for flag, found in stretches.items()
            },
            crosschecks=ranges.crosschecks,
            tcb=ranges.tcb,
        )
