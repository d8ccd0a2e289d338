"""Provisional ranges where no PRNR gives the sidebands' integration constant: GOR gives a start, and TDIR the constant.

TDIR is repeated every few minutes. A clock's jump leaves no trace in the rates, and shows as a step between these fits.
"""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from fusion.crosschecks.gor import ground_ranges
from fusion.crosschecks.tdir.band import slowness
from fusion.crosschecks.tdir.short_fit import LONGEST_S, SHORTEST_S, DelayFit, fit_constant_shifts
from fusion.crosschecks.tdir.variables import LINKS_OF
from fusion.data import GroundData, Table
from fusion.integrity import Provisional, Step
from fusion.numerics import CARRIERS, Span, plateaus, running_sum
from fusion.support import C_M_PER_S, Floats, InputError, Integers, Mask, Seconds, Variances
from fusion.treatment import Treated, onboard

#: A fit counts for a link if it has measured the link to better than this [s].
_COARSEST_S = 1e3 / C_M_PER_S
#: A jump must lower χ² by this much. Six independent links with known sigmas would do so at 4e-15 of the places, but
#: the links' errors are correlated, and each sigma rests on a few minutes.
_JUMP_GAIN = 80.0
#: A jump lies among the places whose χ² is within this much of the best: five sigma, or a chance of 6e-7.
_PLACE_MARGIN = 25.0

#: The phase arcs that need a constant are numbered from 1, through all links. Other samples have this number.
_NO_ARC = -1

_NO_PRNR = "No link has 20 seconds of usable PRNR"
_NO_RATES_EITHER = f"{_NO_PRNR}, and none has range rates from the ISI's carrier and sideband."
_NO_TDIR_EITHER = (
    f"{_NO_PRNR}, and TDI ranging cannot stand in. That needs about three minutes of the ISI, the TMI and the RFI on "
    "the four links of one spacecraft, and laser noise that shows each of their delays."
)


@dataclass(frozen=True)
class _Fits(Table):
    """TDIR's fits of a few minutes each, with a row for every link that a fit has measured.

    Attributes
    ----------
    arc
        The number of the link's phase arc.
    start, stop
        The fit's first sample, and the one after its last.
    constant, variance
        The integration constant, which is the range less the shape [s], and its variance [s²].
    """

    arc: Integers
    start: Integers
    stop: Integers
    constant: Seconds
    variance: Variances

    def weights(self) -> Floats:
        """The inverse variances [1/s²], but none above the median's, since a fit's sigma may be small by chance."""
        return 1 / np.maximum(self.variance, np.median(self.variance))


def _lacking_constant(provisional: Provisional, segment: Integers) -> Mask:
    """The samples that the rates carry, but that have no range, and no PRNR anywhere on their phase arc."""
    lacking = provisional.carried & (segment >= 0) & np.isnan(provisional.value)
    for link, arcs_with_prnr in enumerate(provisional.bridged_arcs):
        for start, stop in arcs_with_prnr:
            lacking[link, start:stop] = False
    return lacking


def _number_arcs(lacking: Mask, segment: Integers) -> Integers:
    """Give each ``lacking`` sample the number of its phase arc. An arc also ends at a known jump."""
    arc = np.full(lacking.shape, _NO_ARC, np.int32)
    numbers = itertools.count(1)
    for link in range(6):
        label = np.where(lacking[link], segment[link], -1)
        for start, stop in plateaus(label):
            if lacking[link, start]:
                arc[link, start:stop] = next(numbers)
    return arc


def _spans_to_fit(provisional: Provisional, arc: Integers, fs: float) -> list[Span]:
    """Spans of a few minutes in which no link changes its state, and X, Y or Z holds a link that needs a constant."""
    # A link's state is the number of its arc, or zero if it has a range already, or _NO_ARC if TDI cannot use it.
    state = np.where(np.isfinite(provisional.value), 0, arc)
    state[~provisional.measured] = _NO_ARC
    some_link_changes = np.diff(state, prepend=_NO_ARC - 1).any(axis=0)

    spans: list[Span] = []
    for start, stop in plateaus(np.cumsum(some_link_changes, dtype=int)):
        present = state[:, start] != _NO_ARC
        wanted = state[:, start] > 0
        is_useful = any(present[links].all() and wanted[links].any() for links in LINKS_OF)
        if is_useful and stop - start >= SHORTEST_S * slowness(fs) * fs:
            count = int(np.ceil((stop - start) / (LONGEST_S * slowness(fs) * fs)))
            borders = np.linspace(start, stop, count + 1).astype(int).tolist()
            spans += itertools.pairwise(borders)
    return spans


def _completes_a_variable(fit: DelayFit, present: Mask, wanted: Mask) -> bool:
    """Whether all four delays of X, Y or Z are known after this fit, as the long fit that follows needs."""
    known = present & (~wanted | (fit.sigma < _COARSEST_S))
    return any(known[links].all() for links in LINKS_OF)


def _fit_constants(
    treated: Treated, provisional: Provisional, arc: Integers, ground: GroundData, interpolation: str
) -> _Fits:
    """Fit the integration constants every few minutes. An arc's first fit starts from GOR, and others from the last."""
    grid = treated.grid
    tdi_excess = treated.delays.value(onboard.TDI_EXCESS)
    latest_by_arc: dict[int, float] = {}
    rows = []
    for start, stop in _spans_to_fit(provisional, arc, grid.fs):
        samples = slice(start, stop)
        middle = (start + stop) // 2
        arcs = arc[:, middle]
        present = provisional.measured[:, middle]
        wanted = present & (arcs != _NO_ARC)

        gor = ground_ranges(ground, (grid.first_sample + middle) / grid.fs)
        by_gor = gor.value - provisional.shape[:, middle]
        guess = np.array([latest_by_arc.get(arcs[link], by_gor[link]) for link in range(6)])
        guessed_ranges = provisional.shape[:, samples] + guess[:, None]
        ranges = np.where(wanted[:, None], guessed_ranges, provisional.value[:, samples])
        ranges[~present] = np.nan

        carriers = {name: treated.beatnotes[name][:, samples] for name in CARRIERS}
        delay = ranges + tdi_excess[:, samples]
        rate = provisional.rate[:, samples]
        fit = fit_constant_shifts(carriers, delay, rate, grid.fs, generation=2, interpolation=interpolation)
        if fit is None or not _completes_a_variable(fit, present, wanted):
            continue
        for link in np.flatnonzero(wanted & (fit.sigma < _COARSEST_S)):
            constant = guess[link] + fit.shift[link]
            latest_by_arc[arcs[link]] = constant
            rows.append((arcs[link], start, stop, constant, fit.sigma[link] ** 2))
    numbers, starts, stops, constants, variances = np.reshape(rows, (-1, 5)).T
    return _Fits(numbers.astype(int), starts.astype(int), stops.astype(int), constants, variances)


def _step_gains(fits: _Fits, places: Integers) -> Floats:
    """By how much the χ² of one arc's ``fits`` falls if their constant may step at each of the samples ``places``.

    The gain is ``P² W / (B (W − B))``. ``W`` is the weight of all fits, ``B`` that of the fits before the place, and
    ``P`` the weighted sum of the latter's deviations from the mean of all.
    """
    weight = fits.weights()
    total_weight = weight.sum()
    deviation = fits.constant - np.average(fits.constant, weights=weight)
    fits_before = np.searchsorted(fits.stop, places, side="right")
    divides = (fits_before > 0) & (fits_before < len(fits))

    weight_before = running_sum(weight)[fits_before[divides]]
    pull = running_sum(weight * deviation)[fits_before[divides]]
    gain = np.zeros(places.size)
    gain[divides] = pull**2 * total_weight / (weight_before * (total_weight - weight_before))
    return gain


def _find_jumps(fits: _Fits) -> list[Span]:
    """The spans that hide a step of the constants, in order.

    The clearest step on all links together is found first. The search is then repeated before and after it.
    """
    starts = np.unique(fits.start)
    stops = np.unique(fits.stop)
    if stops.size < 2:
        return []
    places = stops[:-1]
    gain = np.zeros(places.size)
    for number in np.unique(fits.arc):
        gain += _step_gains(fits[fits.arc == number], places)
    if gain.max() < _JUMP_GAIN:
        return []

    # The jump may lie within the fit before the first likely place, or within the fit after the last.
    likely = np.flatnonzero(gain >= gain.max() - _PLACE_MARGIN)
    start = int(starts[likely[0]])
    stop = int(stops[likely[-1] + 1])
    return [*_find_jumps(fits[fits.stop <= start]), (start, stop), *_find_jumps(fits[fits.start >= stop])]


def _with_constants(provisional: Provisional, arc: Integers, fits: _Fits) -> Provisional:
    """Give each unbroken part of an arc the weighted mean of the fits that lie within it."""
    value = provisional.value.copy()
    variance = provisional.variance.copy()
    for link in range(6):
        for start, stop in plateaus(arc[link]):
            own = fits[(fits.arc == arc[link, start]) & (fits.start >= start) & (fits.stop <= stop)]
            if not len(own):
                continue
            weight = own.weights()
            constant = np.average(own.constant, weights=weight)
            value[link, start:stop] = provisional.shape[link, start:stop] + constant
            variance[link, start:stop] = 1 / weight.sum()
    return replace(provisional, value=value, variance=variance)


def _add_ranges(
    treated: Treated, provisional: Provisional, segment: Integers, interpolation: str
) -> tuple[Provisional, list[Step]]:
    """The provisional ranges with those that TDIR can add, and the jumps between its fits. There may be none."""
    lacking = _lacking_constant(provisional, segment)
    if treated.ground is None or not (lacking & provisional.measured).any():
        return provisional, []
    arc = _number_arcs(lacking, segment)
    fits = _fit_constants(treated, provisional, arc, treated.ground, interpolation)

    jumps = []
    for start, stop in _find_jumps(fits):
        for link in range(6):
            if lacking[link, start:stop].any():
                jumps.append(Step(link, start, stop, size=0.0, cause="clock"))
                arc[link, start:stop] = _NO_ARC

    completed = _with_constants(provisional, arc, fits)
    return replace(completed, by_tdir=lacking & np.isfinite(completed.value)), jumps


def ranges_without_prnr(
    treated: Treated, provisional: Provisional, segment: Integers, interpolation: str
) -> tuple[Provisional, list[Step]]:
    """Add a range wherever the rates carry one for which no PRNR gives the integration constant, and TDIR does.

    ``segment`` counts the jumps that are known. Returns the ranges, and the further jumps that TDIR shows. Raises
    :class:`InputError` if neither the PRNR nor TDIR gives any range.
    """
    provisional, jumps = _add_ranges(treated, provisional, segment, interpolation)
    if treated.no_prnr.all() and not provisional.by_tdir.any():
        raise InputError(_NO_TDIR_EITHER if provisional.measured.any() else _NO_RATES_EITHER)
    return provisional, jumps
