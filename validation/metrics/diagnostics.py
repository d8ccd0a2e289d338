"""What can be said of fused ranges without the truth."""

from dataclasses import dataclass

import numpy as np

from fusion import Crosschecks, Flag, Ranges, TcbEstimate
from fusion.numerics import runs
from fusion.support import C_M_PER_S, Floats, Seconds, Sigmas
from fusion.windows import sample_count

#: The innovation is averaged in about this many bins of time.
_BINS = 400
#: Samples in memory at a time.
_AT_ONCE = 400_000


@dataclass(frozen=True)
class Diagnostics:
    """A summary of fused ranges, by link. Lengths are in metres.

    Attributes
    ----------
    innovation
        The PRNR less the best estimate, averaged in bins that begin at ``time`` [s]. ``innovation_sigma`` is what white
        ranging noise would leave of it.
    block_sigma
        The reported sigma at the start of each bin.
    flagged
        By flag and link: the start and stop of each span that has it [s].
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


def _joined(spans: list[tuple[int, int]]) -> Floats:
    """The starts and stops of some spans, with those that touch made one: shape (spans, 2)."""
    edges, counts = np.unique(np.ravel(spans), return_counts=True)
    return edges[counts == 1].reshape(-1, 2).astype(float)


class _Sums:
    """What :func:`diagnose` gathers, by link, while it reads ranges of ``size`` samples a batch at a time."""

    def __init__(self, size: int) -> None:
        self._bin_length = max(1, size // _BINS)
        self._sigma_stride = max(
            1, size // _AT_ONCE
        )  # the sigmas that are kept then take about as much memory as a batch
        self._sigmas: list[Sigmas] = []
        self.bin_starts = np.arange(0, size, self._bin_length)
        self.bin_counts = np.zeros((6, self.bin_starts.size))
        self.bin_innovations = np.zeros((6, self.bin_starts.size))
        self.bin_sigma = np.empty((6, self.bin_starts.size))
        self.squared_innovations = np.zeros(6)
        self.valid = np.zeros(6)
        self.by_sbr = np.zeros(6)
        self.flagged: dict[Flag, list[list[tuple[int, int]]]] = {flag: [[] for _ in range(6)] for flag in Flag}

    def add(self, batch: Ranges, first: int) -> None:
        """Take in a batch that begins at the sample ``first``."""
        self._add_innovations(batch, first)
        self.valid += np.isfinite(batch.pseudorange).sum(axis=1)
        self.by_sbr += ((batch.flags & Flag.NO_SBR) == 0).sum(axis=1)
        for flag, spans in self.flagged.items():
            for link in range(6):
                has_flag = (batch.flags[link] & flag) != 0
                spans[link] += [(first + start, first + stop) for start, stop in runs(has_flag)]
        inside = (self.bin_starts >= first) & (self.bin_starts < first + _AT_ONCE)
        self.bin_sigma[:, inside] = batch.sigma[:, self.bin_starts[inside] - first] * C_M_PER_S
        self._sigmas.append(batch.sigma[:, :: self._sigma_stride].copy())

    def _add_innovations(self, batch: Ranges, first: int) -> None:
        innovation = (batch.estimates["prnr"].pseudorange - batch.pseudorange) * C_M_PER_S
        known = np.isfinite(innovation)
        bin_number = (first + np.arange(innovation.shape[1])) // self._bin_length
        for link, row in enumerate(np.nan_to_num(innovation)):
            self.bin_counts[link] += np.bincount(bin_number, known[link], self.bin_starts.size)
            self.bin_innovations[link] += np.bincount(bin_number, row, self.bin_starts.size)
            self.squared_innovations[link] += row @ row

    def median_sigma(self) -> Floats:
        """The median of the reported sigma [m]; NaN on a link that has none."""
        finite = [row[np.isfinite(row)] for row in np.concatenate(self._sigmas, axis=1)]
        return np.array([np.median(row) if row.size else np.nan for row in finite]) * C_M_PER_S


def diagnose(ranges: Ranges) -> Diagnostics:
    """Summarise ranges of any length for a report, a batch at a time."""
    size = sample_count(ranges)
    sums = _Sums(size)
    for first in range(0, size, _AT_ONCE):
        sums.add(ranges.crop(first, first + _AT_ONCE), first)
    offsets = ranges.crosschecks.offsets
    fit = offsets.fit() if offsets else None
    flagged = {
        str(flag.name): [(_joined(spans) + ranges.first_sample) / ranges.fs for spans in by_link]
        for flag, by_link in sums.flagged.items()
    }
    with np.errstate(invalid="ignore", divide="ignore"):
        rms = np.sqrt(sums.squared_innovations / sums.bin_counts.sum(axis=1))
        return Diagnostics(
            time=(ranges.first_sample + sums.bin_starts) / ranges.fs,
            innovation=sums.bin_innovations / sums.bin_counts,
            innovation_sigma=np.where(sums.bin_counts > 0, rms[:, None] / np.sqrt(sums.bin_counts), np.nan),
            innovation_rms=rms,
            valid_fraction=sums.valid / size,
            sbr_fraction=sums.by_sbr / size,
            sigma=sums.median_sigma(),
            block_sigma=sums.bin_sigma,
            offset=fit.offset * C_M_PER_S if fit else np.full(6, np.nan),
            offset_sigma=fit.sigma * C_M_PER_S if fit else np.full(6, np.nan),
            flagged=flagged,
            crosschecks=ranges.crosschecks,
            tcb=ranges.tcb,
        )
