"""The second pass over a window: its stored shapes, with the constants of the whole record added."""

from dataclasses import dataclass

import numpy as np

from fusion.adjustment.adjusting import Constants
from fusion.adjustment.results.nodes import ArcTable, LinkConstants
from fusion.crosschecks import doubt_of, reach_of
from fusion.data import Estimate, Flag, Grid
from fusion.integrity import number_segments
from fusion.numerics import LINKS, Span, integrate, runs
from fusion.reduction import REACH, Departure, better_lines, kalman_pass
from fusion.support import C_M_PER_S, Floats, Integers, Mask, Rates, Seconds, Sigmas, Variances, threaded

#: Within a larger jump [s], a sample of unclear side has no range. Within a smaller one, sigma holds both sides.
_LARGEST_HELD = 1.0 / C_M_PER_S


@dataclass(frozen=True)
class Shapes:
    """What is kept of a window between the two passes. Series have shape (6, N), margins included.

    Attributes
    ----------
    core
        The window without its margins.
    prnr, weight
        The PRNR with the window's own PRN integers [s], and each sample's weight.
    rate, delta_m, carried
        The corrected rates with every gap filled [s/s], the correction in them, and where the sidebands carry them.
    void
        The samples that get no range, since nothing observes them or a jump may hide there.
    departure
        That of a user's noise reduction from the built-in one.
    """

    grid: Grid
    core: Span
    prnr: Seconds
    weight: Sigmas
    rate: Rates
    delta_m: Sigmas
    carried: Mask
    void: Mask
    flags: Integers
    departure: Departure | None

    def has(self, flag: Flag) -> Mask:
        """The samples that bear a flag."""
        return self.flags & flag.value != 0


@dataclass(frozen=True)
class Levelled:
    """A window's estimates by name, the best one, its rates [s/s] and its flags."""

    estimates: dict[str, Estimate]
    best: Estimate
    rate: Rates
    flags: Integers


def _within(spans: list[Span], grid: Grid) -> list[Span]:
    """Those of some stretches since the epoch that reach a window, counted from its first sample."""
    moved = ((start - grid.first_sample, stop - grid.first_sample) for start, stop in spans)
    return [(max(start, 0), min(stop, grid.size)) for start, stop in moved if stop >= 0 and start <= grid.size]


def _covered(arcs: ArcTable, grid: Grid) -> Mask:
    """The samples of a window that lie in some arcs."""
    covered = np.zeros(grid.size, bool)
    for start, stop in _within(list(zip(arcs.start, arcs.stop, strict=True)), grid):
        covered[start:stop] = True
    return covered


def _slope(link: LinkConstants, samples: Floats) -> Rates:
    """What the rates lack at some samples since the epoch [s/s], if the tests have found that they lack anything."""
    return np.interp(samples, link.nodes.sample, link.nodes.slope) if link.wrong_rates else np.zeros(1)


def _between_arcs(
    shapes: Shapes, k: int, link: LinkConstants, segment: Integers, value: Seconds, variance: Variances
) -> None:
    """Keep the constants beside the arcs as far as the rates carry them without a jump, in place.

    Across a short gap or a small jump they run from one arc's to the next's, and sigma holds half the difference.
    """
    first, size, carried = shapes.grid.first_sample, shapes.grid.size, shapes.carried[k]
    stops, starts = np.append(-np.inf, link.arcs.stop - first), np.append(link.arcs.start - first, np.inf)
    for stop, start, bridge in zip(stops, starts, [*link.arcs.bridge_variance, 0.0], strict=True):
        low, high = int(np.clip(stop, 0, size)), int(np.clip(start, 0, size))
        if low == high:
            continue
        if low > 0 and high < size and carried[low:high].all():
            jump = value[high] - value[low - 1]
            value[low:high] += 0.0 if abs(jump) < _LARGEST_HELD else np.nan
            variance[low:high] = max(variance[low - 1], variance[high]) + jump**2 / 4 + bridge / 2
            continue
        value[low:high] = np.nan
        for near, far in runs(carried[low:high] & shapes.has(Flag.NO_RATE)[k, low:high]):
            beside = low - 1 if near == 0 and low > 0 else high if low + far == high < size else None
            if beside is not None:
                kept = low + near + np.flatnonzero(segment[low + near : low + far] == segment[beside])
                value[kept] = value[beside] + (kept - beside) / shapes.grid.fs * _slope(
                    link, np.array([first + beside])
                )
                variance[kept] = variance[beside] + link.noise.overhang_variance


def _add_constants(
    shapes: Shapes,
    k: int,
    link: LinkConstants,
    segment: Integers,
    shape: Seconds,
    constants: Seconds,
    variances: Variances,
) -> tuple[Seconds, Variances]:
    """``R = S + c + β (t − t₀)``, from its nodes."""
    if not len(link.nodes):
        return np.full(shape.size, np.nan), np.full(shape.size, np.nan)
    samples, nodes = np.arange(shape.size, dtype=float), link.nodes.sample - shapes.grid.first_sample
    value, variance = np.interp(samples, nodes, constants), np.interp(samples, nodes, variances)
    _between_arcs(shapes, k, link, segment, value, variance)
    # In a margin, this window's shape and its neighbour's agree only up to the first long gap.
    for start, stop in runs(~shapes.carried[k]):
        if start < shapes.core[0]:
            value[: min(stop, shapes.core[0])] = np.nan
        if stop > shapes.core[1]:
            value[max(start, shapes.core[1]) :] = np.nan
    return shape + value, variance


def _final_prnr(
    shapes: Shapes, k: int, constants: Constants, segment: Integers
) -> tuple[Seconds, Variances, Variances]:
    """The PRNR with the record's integers and without its steps; the variances of its offset, and of its integers."""
    link, grid = constants.links[k], shapes.grid
    prnr, doubt = shapes.prnr[k].copy(), np.zeros(grid.size)
    for fix, change in constants.code_lengths:
        if fix.link == LINKS[k]:
            reach = reach_of(slice(fix.start - grid.first_sample, fix.stop - grid.first_sample), segment)
            prnr[reach] = shapes.prnr[k, reach] + (np.nan if fix.integer is None else change)
            doubt[reach] = doubt_of(fix, constants.code_length)
    for start, stop in [*_within(link.rejected, grid), *_within(link.jumps, grid)]:
        prnr[start:stop] = np.nan
    samples = grid.first_sample + np.arange(grid.size, dtype=float)
    prnr -= np.interp(samples, link.prnr.sample, link.prnr.removed)
    return prnr, np.interp(samples, link.prnr.sample, link.prnr.variance) + doubt, doubt


def _with_stage(shapes: Shapes, k: int, value: Seconds, variance: Variances, counted: float, where: Mask) -> None:
    """Give the built-in result the departures of a user's noise reduction. The solve has ``counted`` some variance."""
    if departure := shapes.departure:
        value[where] += departure.value[k, where] - departure.means()[0][k]
        variance[where] = np.maximum(variance + (departure.variance[k] - counted), variance / 100)[where]


def _store(estimate: Estimate, k: int, value: Seconds, variance: Variances | Floats) -> None:
    estimate.pseudorange[k] = value
    estimate.sigma[k] = np.where(np.isnan(value), np.nan, np.sqrt(variance))


def level_shapes(shapes: Shapes, constants: Constants) -> Levelled:
    """Add the constants, and run the paper's two Kalman passes on the PRNR as the adjustment has left it."""
    grid, flags, links = shapes.grid, shapes.flags.copy(), constants.links
    segment = np.array([number_segments(_within(link.jumps, grid), grid.size) for link in links])
    no_rate, weight = shapes.has(Flag.NO_RATE), shapes.weight.astype(float)
    lost = shapes.void | (no_rate & (segment < 0))
    prnr, smoother, sbr, best = (Estimate(np.empty(flags.shape), np.empty(flags.shape, np.float32)) for _ in range(4))
    offset_variance = np.empty(flags.shape, np.float32)

    def level_link(k: int) -> None:
        link, nodes, shape = links[k], links[k].nodes, integrate(shapes.rate[k], grid.fs)
        code, variance, doubt = _final_prnr(shapes, k, constants, segment[k])
        offset_variance[k] = variance
        _store(prnr, k, code, variance + link.noise.prnr_rms**2 / np.maximum(weight[k], 1e-30))
        has_sbr = _covered(link.arcs[link.arcs.has_sbr], grid)
        short = ~_covered(link.arcs[link.arcs.weight > 2 * REACH * grid.fs], grid)  # elsewhere no line can do better
        for estimate, tables, own_shape in (
            (smoother, (nodes.smoother, nodes.smoother_variance), np.zeros_like(has_sbr)),
            (best, (nodes.best, nodes.best_variance), has_sbr),
        ):
            value, spread = _add_constants(shapes, k, link, segment[k], shape, *tables)
            spread += doubt
            better_lines(
                value, spread, code, weight[k], segment[k], short | np.isnan(value), variance, link.noise, grid.fs
            )
            _with_stage(shapes, k, value, spread, constants.stage_variance[k], ~own_shape)
            value[lost[k]] = np.nan
            _store(estimate, k, value, spread)
        _store(sbr, k, np.where(has_sbr, value, np.nan), spread)

        flags[k, np.isnan(sbr.pseudorange[k])] |= np.uint16(Flag.NO_SBR)
        flags[k, doubt > 0] |= np.uint16(Flag.PRN_DOUBTFUL)
        flags[k, [stop for _, stop in _within(link.jumps, grid) if stop < grid.size]] |= np.uint16(Flag.JUMP)
        for start, stop in _within(link.rejected, grid):
            flags[k, start:stop][np.isfinite(shapes.prnr[k, start:stop])] |= np.uint16(Flag.NO_PRNR | Flag.OUTLIER)
        if LINKS[k] in constants.checks.flagged:
            flags[k] |= np.uint16(Flag.OFFSET)

    threaded(level_link, range(6), grid.size)
    samples = grid.first_sample + np.arange(grid.size, dtype=float)
    rate = np.array([row + _slope(link, samples) for row, link in zip(shapes.rate, links, strict=True)])
    corrected, noises = np.where(no_rate, np.nan, rate), [link.noise for link in links]
    # A filter lags behind an offset that drifts.
    offset_variance += np.array([[(link.drift * grid.size / grid.fs / 2) ** 2] for link in links], np.float32)
    filtered = {}
    for name, rates, has_delta_m in (
        ("kalman_first", corrected - shapes.delta_m.astype(float), None),
        ("kalman_second", corrected, ~shapes.has(Flag.NO_DELTA_M)),
    ):
        value, variance = kalman_pass(prnr.pseudorange, weight, segment, rates, has_delta_m, noises, grid.fs)
        value[np.isnan(smoother.pseudorange) | (segment < 0)] = np.nan
        filtered[name] = Estimate(value, np.where(np.isnan(value), np.nan, np.sqrt(variance + offset_variance)))
    rate[np.isnan(best.pseudorange)] = np.nan
    return Levelled({"prnr": prnr, **filtered, "smoother": smoother, "sbr": sbr}, best, rate, flags)
