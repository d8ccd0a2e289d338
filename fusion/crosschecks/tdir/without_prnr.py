"""Provisional ranges where the sidebands have no PRNR to level them: GOR gives a start, and TDIR the level.

TDIR is repeated every few minutes. A clock's jump leaves no trace in the rates, and shows as a step of these levels.
"""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from fusion.crosschecks.gor import ground_ranges
from fusion.crosschecks.tdir.band import slowness
from fusion.crosschecks.tdir.short_fit import LONGEST_S, SHORTEST_S, fit_constant_shifts
from fusion.crosschecks.tdir.variables import LINKS_OF
from fusion.data import GroundData, Table
from fusion.integrity import Provisional, Step
from fusion.numerics import CARRIERS, Span, plateaus, running_sum
from fusion.support import C_M_PER_S, Floats, InputError, Integers, Mask, Seconds, Variances
from fusion.treatment import Treated, onboard

#: A jump must lower χ² by this much. The six links' errors are correlated, and each sigma rests on a few minutes.
_JUMP_GAIN = 80.0
#: A jump lies among the places whose χ² is within this much of the best.
_SURE = 25.0
#: A fit counts if it has measured a link to better than this [s].
_COARSEST = 1e3 / C_M_PER_S

_NO_PRNR = "No link has 20 seconds of usable PRNR"
_NO_RATES_EITHER = f"{_NO_PRNR}, and none has range rates from the ISI's carrier and sideband."
_NO_TDIR_EITHER = (
    f"{_NO_PRNR}, and TDI ranging cannot stand in. That needs about three minutes of the ISI, the TMI and the RFI on "
    "the four links of one spacecraft, and laser noise that shows each of their delays."
)


@dataclass(frozen=True)
class _Levels(Table):
    """The fits of a few minutes each: their stretch's number, their samples, and the range less the shape [s]."""

    stretch: Integers
    start: Integers
    stop: Integers
    level: Seconds
    variance: Variances


def _pieces(number: Integers, has_range: Mask, measured: Mask, fs: float) -> list[Span]:
    """Stretches of a few minutes in which no link changes its state, and a variable holds a link without a range."""
    state = np.where(measured, np.where(has_range, 0, number), -1)
    changes = np.cumsum(np.diff(state, prepend=-2).any(axis=0), dtype=int)
    pieces: list[Span] = []
    for start, stop in plateaus(changes):
        present, wanted = state[:, start] >= 0, state[:, start] > 0
        possible = any(present[links].all() and wanted[links].any() for links in LINKS_OF)
        if possible and stop - start >= SHORTEST_S * slowness(fs) * fs:
            count = int(np.ceil((stop - start) / (LONGEST_S * slowness(fs) * fs)))
            edges = np.linspace(start, stop, count + 1).astype(int).tolist()
            pieces += itertools.pairwise(edges)
    return pieces


def _measure(
    treated: Treated,
    provisional: Provisional,
    shape: Seconds,
    number: Integers,
    measured: Mask,
    ground: GroundData,
    how: str,
) -> _Levels:
    """``number`` counts the links' stretches without a range from 1, and is -1 elsewhere."""
    grid, excess = treated.grid, treated.delays.value(onboard.TDI_EXCESS)
    latest: dict[int, float] = {}
    found = []
    for start, stop in _pieces(number, np.isfinite(provisional.value), measured, grid.fs):
        span, middle = slice(start, stop), (start + stop) // 2
        gor = ground_ranges(ground, (grid.first_sample + middle) / grid.fs)[0] - shape[:, middle]
        wanted = (number[:, middle] > 0) & measured[:, middle]
        level = np.array([latest.get(number[k, middle], gor[k]) for k in range(6)])
        ranges = np.where(wanted[:, None], shape[:, span] + level[:, None], provisional.value[:, span])
        ranges[~measured[:, middle]] = np.nan
        carriers = {name: treated.beatnotes[name][:, span] for name in CARRIERS}
        fit = fit_constant_shifts(carriers, ranges + excess[:, span], provisional.rate[:, span], grid.fs, 2, how)
        # The long fit that follows needs a whole variable's delays.
        if fit and any(
            np.all(fit.sigma[links & wanted] < _COARSEST) for links in LINKS_OF if measured[links, middle].all()
        ):
            for k in np.flatnonzero(wanted & (fit.sigma < _COARSEST)):
                latest[number[k, middle]] = level[k] + fit.shift[k]
                found.append((number[k, middle], start, stop, level[k] + fit.shift[k], fit.sigma[k] ** 2))
    stretch, first, last, value, variance = np.reshape(found, (-1, 5)).T
    return _Levels(stretch.astype(int), first.astype(int), last.astype(int), value, variance)


def _weights(levels: _Levels) -> Variances:
    """No fit counts for more than the typical one, since its own sigma may be small by chance."""
    return 1 / np.maximum(levels.variance, np.median(levels.variance))


def _gains(levels: _Levels, places: Integers) -> Floats:
    """By how much χ² falls if the levels of one stretch may step at each of some samples."""
    weight = _weights(levels)
    value = levels.level - np.average(levels.level, weights=weight)
    count = np.searchsorted(levels.stop, places, side="right")
    before, pull = (running_sum(each)[count] for each in (weight, weight * value))
    inside = (count > 0) & (count < len(levels))
    return inside * pull**2 * weight.sum() / np.where(inside, before * (weight.sum() - before), 1.0)


def _jumps(levels: _Levels) -> list[Span]:
    """The stretches that hide a step of the levels: the clearest on all links together, and those on either side."""
    starts, stops = np.unique(levels.start), np.unique(levels.stop)
    if stops.size < 2:
        return []
    gain = sum(_gains(levels[levels.stretch == each], stops[:-1]) for each in np.unique(levels.stretch))
    if np.max(gain) < _JUMP_GAIN:
        return []
    first, last = np.flatnonzero(gain >= np.max(gain) - _SURE)[[0, -1]]
    start, stop = int(starts[first]), int(stops[last + 1])
    return [*_jumps(levels[levels.stop <= start]), (start, stop), *_jumps(levels[levels.start >= stop])]


def level_by_tdir(
    treated: Treated, provisional: Provisional, segment: Integers, interpolation: str
) -> tuple[Provisional, list[Step]]:
    """Add a range wherever the rates carry one for which no PRNR gives the integration constant, and TDIR does.

    ``segment`` counts the jumps that are known. Returns the ranges, and the further jumps that TDIR shows. Raises
    :class:`InputError` if neither the PRNR nor TDIR gives any range.
    """
    provisional, steps = _with_tdir(treated, provisional, segment, interpolation)
    if treated.no_prnr.all() and not provisional.by_tdir.any():
        raise InputError(_NO_TDIR_EITHER if provisional.measured.any() else _NO_RATES_EITHER)
    return provisional, steps


def _with_tdir(
    treated: Treated, provisional: Provisional, segment: Integers, interpolation: str
) -> tuple[Provisional, list[Step]]:
    shape = provisional.shape
    measured = provisional.measured
    ground = treated.ground
    lacking = provisional.carried & (segment >= 0)
    for row, sections in zip(lacking, provisional.bridged_arcs, strict=True):
        for start, stop in sections:
            row[start:stop] = False
    lacking &= np.isnan(provisional.value)
    if ground is None or not (lacking & measured).any():
        return provisional, []
    number, count = np.full(lacking.shape, -1, np.int32), itertools.count(1)
    for row, label in zip(number, np.where(lacking, segment, -1), strict=True):
        for start, stop in (span for span in plateaus(label) if label[span[0]] >= 0):
            row[start:stop] = next(count)
    levels = _measure(treated, provisional, shape, number, measured, ground, interpolation)

    steps = [
        Step(k, *zone, 0.0, "clock") for zone in _jumps(levels) for k in range(6) if lacking[k, slice(*zone)].any()
    ]
    for step in steps:
        number[step.link, step.start : step.stop] = -1
    value = provisional.value.copy()
    variance = provisional.variance.copy()
    for k, row in enumerate(number):
        for start, stop in plateaus(row):
            if len(own := levels[(levels.stretch == row[start]) & (levels.start >= start) & (levels.stop <= stop)]):
                weight = _weights(own)
                value[k, start:stop] = shape[k, start:stop] + np.average(own.level, weights=weight)
                variance[k, start:stop] = 1 / weight.sum()
    return replace(provisional, value=value, variance=variance, by_tdir=lacking & np.isfinite(value)), steps
