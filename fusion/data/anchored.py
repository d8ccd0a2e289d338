"""The evidence that self-calibration keeps in files of format 2. It is read and written, and not otherwise used."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fusion.support import ArrayRecord, Floats, Integers, Mask, Seconds, Variances

#: The units of the fields that have an entry for each row, and of those that have one for each block.
_ROWS = {"link": "1", "piece": "s", "opening": "s", "edge": "s", "time": "s", "excess": "s", "variance": "s^2"}
_BLOCKS = {"block_time": "s", "block_piece": "s", "block_excess": "s"}


@dataclass(frozen=True)
class AnchoredLevels(ArrayRecord):
    """The PRNR against the anchored rates, which lack a whole number of cycles in each phase arc.

    Attributes
    ----------
    link, piece
        By row: the link's index, and the phase arc's first anchored range [s], which serves as the arc's name.
    opening, edge
        When the row's quarter of an hour begins [s], and the anchored range then [s], if the phase arc holds that time.
    time, excess, variance
        The mean time of the row's PRNR [s], its mean less the anchored range [s], and the variance of that [s²].
    block_time, block_piece, block_excess
        The time, the phase arc's name and the excess of TDIR's blocks, by block and link [s]; NaN for a block
        that lies in no phase arc.
    period, sbr
        By link: a cycle [s], and the variance of SBR's integration constant once its integer is right [s²].
    prior
        The covariance [s²] of the calibration's errors against the anchors: six of the PRNR, then six of TDIR.
    """

    UNITS = _ROWS | _BLOCKS | {"period": "s", "sbr": "s^2", "prior": "s^2"}

    link: Integers
    piece: Seconds
    opening: Seconds
    edge: Seconds
    time: Seconds
    excess: Seconds
    variance: Variances
    block_time: Seconds
    block_piece: Seconds
    block_excess: Seconds
    period: Seconds
    sbr: Variances
    prior: Floats

    def select(self, rows: Mask, blocks: Mask | slice = slice(None)) -> Self:
        """Some of the rows and blocks."""
        kept_rows = {name: getattr(self, name)[rows] for name in _ROWS}
        kept_blocks = {name: getattr(self, name)[blocks] for name in _BLOCKS}
        return replace(self, **kept_rows, **kept_blocks)

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """The rows and blocks of several records together, with the widest of their priors."""
        joined = {name: np.concatenate([getattr(part, name) for part in parts]) for name in _ROWS | _BLOCKS}
        wider = np.max([np.diag(part.prior) for part in parts], axis=0) - np.diag(parts[0].prior)
        return cls(
            **joined,
            period=parts[0].period,
            sbr=np.max([part.sbr for part in parts], axis=0),
            prior=parts[0].prior + np.diag(wider),
        )
