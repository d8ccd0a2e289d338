"""One link of one window in the second pass: its stored shape, with the constants of the whole record added."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fusion.adjustment.results.nodes import ArcTable, Constants, LinkConstants
from fusion.adjustment.summaries.shapes import Shapes
from fusion.crosschecks import integer_variance, reach_of
from fusion.data import Flag
from fusion.integrity import number_segments
from fusion.numerics import LINKS, Span, integrate, runs
from fusion.reduction import REACH, LinkPrnr, better_lines
from fusion.support import C_M_PER_S, Floats, Integers, Mask, Rates, Seconds, Variances

#: Within a jump of the range, it is unclear on which side a sample lies. If the jump is smaller than this [s], sigma
#: holds both sides. If it is larger, the sample gets no range.
_LARGEST_HELD_JUMP = 1.0 / C_M_PER_S


@dataclass(frozen=True)
class Series:
    """One link's ranges over a window [s], NaN where there are none, and their variances [s²]."""

    value: Seconds
    variance: Variances


@dataclass(frozen=True)
class LinkRanges:
    """Link ``k`` of a window's ``shapes``, with the record's ``constants``. Samples count from the window's first."""

    shapes: Shapes
    constants: Constants
    k: int

    @property
    def link(self) -> LinkConstants:
        """This link's constants."""
        return self.constants.links[self.k]

    @property
    def since_epoch(self) -> Floats:
        """The window's samples, counted from the epoch."""
        return self.shapes.grid.first_sample + np.arange(self.shapes.grid.size, dtype=float)

    def _within(self, spans: list[Span]) -> list[Span]:
        """Those of some spans since the epoch that reach the window, cut to it and counted from its first sample."""
        grid = self.shapes.grid
        moved = ((start - grid.first_sample, stop - grid.first_sample) for start, stop in spans)
        return [(max(start, 0), min(stop, grid.size)) for start, stop in moved if stop >= 0 and start <= grid.size]

    def _covered(self, arcs: ArcTable) -> Mask:
        """The samples that lie in some phase arcs."""
        covered = np.zeros(self.shapes.grid.size, bool)
        for start, stop in self._within(list(zip(arcs.start, arcs.stop, strict=True))):
            covered[start:stop] = True
        return covered

    @cached_property
    def segment(self) -> Integers:
        """Each sample's count of the range's jumps before it, and -1 within one."""
        return number_segments(self._within(self.link.jumps), self.shapes.grid.size)

    @cached_property
    def has_sbr(self) -> Mask:
        """The samples of the phase arcs that have a trusted SBR integer."""
        return self._covered(self.link.arcs[self.link.arcs.has_sbr])

    @cached_property
    def _no_rate(self) -> Mask:
        return self.shapes.flags[self.k] & Flag.NO_RATE.value != 0

    @cached_property
    def _shape(self) -> Seconds:
        return integrate(self.shapes.rate[self.k], self.shapes.grid.fs)

    def rate_correction(self, since_epoch: Floats) -> Rates:
        """What the rates lack at some samples [s/s], if the tests have found that they lack anything."""
        if not self.link.wrong_rates:
            return np.zeros(1)
        return np.interp(since_epoch, self.link.nodes.sample, self.link.nodes.slope)

    @cached_property
    def _with_integers(self) -> Series:
        """The PRNR with the record's PRN integers, and the variance that those add where they are in doubt."""
        first = self.shapes.grid.first_sample
        own = self.shapes.prnr[self.k]
        prnr = own.copy()
        variance = np.zeros(own.size)
        for carried in self.constants.carried_fixes:
            fix = carried.fix
            if fix.link == LINKS[self.k]:
                reach = reach_of(slice(fix.start - first, fix.stop - first), self.segment)
                missing = np.nan if fix.integer is None else carried.change * (self.constants.code_length or 0.0)
                prnr[reach] = own[reach] + missing
                variance[reach] = integer_variance(fix, self.constants.code_length)
        return Series(prnr, variance)

    @cached_property
    def prnr(self) -> LinkPrnr:
        """The final PRNR: with the record's integers, without its steps, and without what the record has rejected."""
        nodes = self.link.prnr
        since_epoch = self.since_epoch
        prnr = self._with_integers.value - np.interp(since_epoch, nodes.sample, nodes.removed)
        for start, stop in self._within(self.link.rejected) + self._within(self.link.jumps):
            prnr[start:stop] = np.nan
        offset_variance = np.interp(since_epoch, nodes.sample, nodes.variance) + self._with_integers.variance
        return LinkPrnr(prnr, self.shapes.weight[self.k].astype(float), self.segment, offset_variance)

    def _beside_arcs(self, along_nodes: Series) -> Series:
        """The constants without those between the phase arcs, but for where the rates carry them without a jump.

        Across a short gap or a small jump they run from one arc's to the next's, and sigma holds half the difference.
        Into a long gap they reach as far as the rates do.
        """
        grid = self.shapes.grid
        carried = self.shapes.carried[self.k]
        arcs = self.link.arcs
        value = along_nodes.value.copy()
        variance = along_nodes.variance.copy()
        gap_starts = np.clip(np.append(-np.inf, arcs.stop - grid.first_sample), 0, grid.size).astype(int).tolist()
        gap_stops = np.clip(np.append(arcs.start - grid.first_sample, np.inf), 0, grid.size).astype(int).tolist()
        for start, stop, bridge_variance in zip(gap_starts, gap_stops, [*arcs.bridge_variance, 0.0], strict=True):
            if start == stop:
                continue
            if start > 0 and stop < grid.size and carried[start:stop].all():
                jump = value[stop] - value[start - 1]
                if not abs(jump) < _LARGEST_HELD_JUMP:
                    value[start:stop] = np.nan
                variance[start:stop] = max(variance[start - 1], variance[stop]) + jump**2 / 4 + bridge_variance / 2
                continue
            value[start:stop] = np.nan
            for first, last in runs(carried[start:stop] & self._no_rate[start:stop]):
                if first == 0 and start > 0:
                    neighbour = start - 1
                elif start + last == stop < grid.size:
                    neighbour = stop
                else:
                    continue
                samples = np.arange(start + first, start + last)
                samples = samples[self.segment[samples] == self.segment[neighbour]]
                slope = self.rate_correction(np.array([grid.first_sample + neighbour]))
                value[samples] = value[neighbour] + (samples - neighbour) / grid.fs * slope
                variance[samples] = variance[neighbour] + self.link.noise.overhang_variance
        return Series(value, variance)

    def _shape_with_constants(self, constants: Seconds, variances: Variances) -> Series:
        """``R = S + c + β (t − t_a)``, from the ``constants`` and their ``variances`` at the nodes."""
        size = self.shapes.grid.size
        if not len(self.link.nodes):
            return Series(np.full(size, np.nan), np.full(size, np.nan))
        samples = np.arange(size, dtype=float)
        nodes = self.link.nodes.sample - self.shapes.grid.first_sample
        added = self._beside_arcs(Series(np.interp(samples, nodes, constants), np.interp(samples, nodes, variances)))
        value = self._shape + added.value
        # In a margin, this window's shape and its neighbour's agree only up to the first long gap.
        core_start, core_stop = self.shapes.core
        for start, stop in runs(~self.shapes.carried[self.k]):
            if start < core_start:
                value[: min(stop, core_start)] = np.nan
            if stop > core_stop:
                value[max(start, core_stop) :] = np.nan
        return Series(value, added.variance)

    def _with_users_stage(self, ranges: Series, where: Mask) -> Series:
        """The ranges with the departures of a user's noise reduction at some samples, if there is one.

        The solve has already taken up their mean, and some of their variance. Sigma may fall tenfold at the most.
        """
        if (departure := self.shapes.departure) is None:
            return ranges
        mean_shift, _ = departure.means()
        value = ranges.value + (departure.value[self.k] - mean_shift[self.k])
        added_variance = departure.variance[self.k] - self.constants.stage_variance[self.k]
        variance = np.maximum(ranges.variance + added_variance, ranges.variance / 100)
        return Series(np.where(where, value, ranges.value), np.where(where, variance, ranges.variance))

    def _estimate(self, constants: Seconds, variances: Variances, from_sbr: Mask) -> Series:
        """The ranges for one set of constants. A user's noise reduction has no part in those ``from_sbr``."""
        fs = self.shapes.grid.fs
        ranges = self._shape_with_constants(constants, variances)
        variance = ranges.variance + self._with_integers.variance
        # In an arc with more PRNR than a local line takes, no line can do better than the arc's own constant.
        wanted = ~self._covered(self.link.arcs[self.link.arcs.weight > 2 * REACH * fs]) | np.isnan(ranges.value)
        ranges = Series(*better_lines(ranges.value, variance, self.prnr, wanted, self.link.noise, fs))
        ranges = self._with_users_stage(ranges, ~from_sbr)
        lost = self.shapes.void[self.k] | (self._no_rate & (self.segment < 0))
        return Series(np.where(lost, np.nan, ranges.value), ranges.variance)

    def smoother(self) -> Series:
        """The smoother's ranges."""
        nodes = self.link.nodes
        return self._estimate(nodes.smoother, nodes.smoother_variance, np.zeros_like(self.has_sbr))

    def best(self) -> Series:
        """The best estimate, which is SBR where the link :attr:`has_sbr`."""
        return self._estimate(self.link.nodes.best, self.link.nodes.best_variance, self.has_sbr)

    def flags(self, sbr: Seconds) -> Integers:
        """The window's own flags, with those that only the whole record can set."""
        flags = self.shapes.flags[self.k].copy()
        flags[np.isnan(sbr)] |= np.uint16(Flag.NO_SBR)
        flags[self._with_integers.variance > 0] |= np.uint16(Flag.PRN_DOUBTFUL)
        flags[[stop for _, stop in self._within(self.link.jumps) if stop < flags.size]] |= np.uint16(Flag.JUMP)
        for start, stop in self._within(self.link.rejected):
            had_prnr = np.isfinite(self.shapes.prnr[self.k, start:stop])
            flags[start:stop][had_prnr] |= np.uint16(Flag.NO_PRNR | Flag.OUTLIER)
        if LINKS[self.k] in self.constants.checks.flagged:
            flags |= np.uint16(Flag.OFFSET)
        return flags
