"""What each code arc of the PRNR lacks, as GOR and TDIR measure it.

Each code arc lacks a whole number of code lengths. GOR and TDIR each measure that *shortfall*, as their own range less
the PRNR.
"""

import functools
import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fusion.crosschecks.gor import Period, ground_ranges
from fusion.crosschecks.tdir.band import slowness
from fusion.crosschecks.tdir.clock_search import search_clock_offsets
from fusion.crosschecks.tdir.short_fit import LONGEST_S, SHORTEST_S, fit_constant_shifts
from fusion.crosschecks.tdir.variables import LINKS_OF, with_both_rfis
from fusion.data import FusionSettings, Grid, GroundData
from fusion.numerics import CARRIERS, Span, detrended, merged, runs, wrap
from fusion.support import C_M_PER_S, Hertz, Mask, Rates, Seconds
from fusion.treatment import Tracks, between, track_spans

# GOR.

#: The size of the terms that GOR leaves out [s].
_GOR_FLOOR_S = 1e3 / C_M_PER_S
#: The sigma of a GOR that jumps have spoiled [s]. From half of it on, GOR has no vote.
SPOILED_S = 1.0

# TDIR.

#: The paper's integration time, at 4 Hz and above [s].
_PAPER_S = 150.0
#: A fit needs this many samples of each link's PRNR, for the straight line that its delays follow.
_FEWEST_PRNR_SAMPLES = 24
#: A fit of a single Michelson variable has not seen a link whose sigma is this large [s].
_UNSEEN_S = 1e-4

#: By link, the spans of its code arcs.
CodeArcs = list[list[Span]]


@dataclass(frozen=True)
class AmbiguousPrnr:
    """The code arcs after stage 1, each short of whole code lengths, and what can count those.

    Attributes
    ----------
    tracks, code_length
        The unwrapped PRNR as :class:`Tracks`, and the code's length [s].
    grid
        The samples' ``fs``, ``first_sample``, ``size`` and ``time``.
    ground, settings
        The ground data, and fusion's settings.
    carriers
        The treated ``isi_carrier``, ``rfi_carrier`` and ``tmi_carrier`` [Hz].
    tdi_excess
        The TDI delay less the pseudorange: shape (6, N) [s].
    offset_sigma
        By link, the uncertainty of the calibration that lies between PRNR and TDI delay [s].
    """

    tracks: Tracks
    code_length: float
    grid: Grid
    ground: GroundData
    carriers: Mapping[str, Hertz]
    tdi_excess: Seconds
    offset_sigma: Seconds
    settings: FusionSettings


class Shortfall(NamedTuple):
    """One method's range less the PRNR of one code arc, and its standard uncertainty, in code lengths."""

    value: float
    sigma: float


#: One code arc's shortfall by each method that has measured it: ``gor``, ``tdir`` or ``tdir_paper``.
Measured = dict[str, Shortfall]


class Shortfalls(NamedTuple):
    """What is ``measured`` by link and code arc, and whether the laser noise stays in TDI with GOR's delays."""

    measured: list[list[Measured]]
    laser_noise_stays: bool


class _SixShortfalls(NamedTuple):
    """One TDIR fit's range less the PRNR on each link, and its standard uncertainty [s]."""

    value: Seconds
    sigma: Seconds


@dataclass(frozen=True)
class _TdirSpan:
    """The samples from ``start`` to before ``stop``, in which TDIR can measure some code arcs.

    ``arc_by_link`` gives the place of each such arc among its link's. It has all six links, or the four of one
    Michelson variable.
    """

    start: int
    stop: int
    arc_by_link: dict[int, int]

    @property
    def has_all_links(self) -> bool:
        return len(self.arc_by_link) == 6


@dataclass(frozen=True)
class _ShortData:
    """A few minutes of the carriers [Hz], and of straight delays [s] through the PRNR, with their rates [s/s]."""

    carriers: Mapping[str, Hertz]
    delay: Seconds
    rate: Rates


def code_arcs(tracks: Tracks) -> CodeArcs:
    return [track_spans(number) for number in tracks.number]


def _time_of(sample: int, grid: Grid) -> float:
    """The time of a window's sample since the epoch [s]."""
    return (grid.first_sample + sample) / grid.fs


def _is_small_jump(given: AmbiguousPrnr, link: int, start: int, stop: int) -> bool:
    """Whether a link's range is seen to jump by little in the break from ``start`` to ``stop`` between two code arcs.

    The PRNR shows a jump only modulo the code length. But a jump is taken to be small if it comes as near to a whole
    number of code lengths as chance would rarely have it.
    """
    prnr = given.tracks.prnr[link]
    rate = given.tracks.rate[link]
    last = start - 1
    by_rates = (rate[stop] + rate[last]) / 2 * (stop - last) / given.grid.fs
    jump = prnr[stop] - prnr[last] - by_rates
    chance = 1 - given.settings.min_probability
    return bool(abs(wrap(jump, given.code_length)) < chance * given.code_length / 2)


def _large_jumps(given: AmbiguousPrnr, arcs: CodeArcs) -> list[Span]:
    """The breaks between any link's code arcs in which a clock may have jumped by much."""
    return [
        (start, stop)
        for link in range(6)
        for start, stop in between(arcs[link])
        if not _is_small_jump(given, link, start, stop)
    ]


def _spoiling_periods(jumps: list[Span], own_arcs: list[Span], grid: Grid) -> tuple[Period, ...]:
    """The periods in which a jump may have spoiled one link's time correlations.

    A link whose own code arc runs on through a jump is not touched by it.
    """
    spoiling = []
    for start, stop in jumps:
        runs_through = any(arc_start < start and stop < arc_stop for arc_start, arc_stop in own_arcs)
        if not runs_through:
            spoiling.append((start, stop))
    return tuple((_time_of(start, grid), _time_of(stop, grid)) for start, stop in merged(spoiling))


def _measure_by_gor(given: AmbiguousPrnr, arcs: CodeArcs) -> list[list[Shortfall]]:
    """By link and code arc: GOR less the arc's middle sample of the PRNR."""
    gor_at = functools.cache(functools.partial(ground_ranges, given.ground))  # the links mostly ask for the same
    jumps = _large_jumps(given, arcs)
    shortfalls: list[list[Shortfall]] = [[] for _ in range(6)]
    for link, prnr in enumerate(given.tracks.prnr):
        periods = _spoiling_periods(jumps, arcs[link], given.grid)
        for start, stop in arcs[link]:
            with_prnr = start + np.flatnonzero(np.isfinite(prnr[start:stop]))
            middle = with_prnr[with_prnr.size // 2]
            gor = gor_at(_time_of(middle, given.grid), periods)
            value = float(gor.value[link] - prnr[middle])
            sigma = min(float(np.hypot(gor.sigma[link], _GOR_FLOOR_S)), SPOILED_S)
            shortfalls[link].append(Shortfall(value / given.code_length, sigma / given.code_length))
    return shortfalls


def _arcs_at(sample: int, arcs: CodeArcs) -> dict[int, int]:
    """For each link that has a code arc at a sample, the place of that arc among the link's."""
    return {
        link: place for link in range(6) for place, (start, stop) in enumerate(arcs[link]) if start <= sample < stop
    }


def _best_run(has_carriers: Mask, has_rates: Mask) -> Span:
    """The run of carriers that has the most samples with rates too, from the first of those samples on."""
    complete = has_carriers & has_rates
    start, stop = max(runs(has_carriers), key=lambda run: complete[slice(*run)].sum())
    return start + int(np.argmax(complete[start:stop])), stop


def tdir_spans(given: AmbiguousPrnr, arcs: CodeArcs) -> list[_TdirSpan]:
    """For each set of simultaneous code arcs, the best span with their carriers, if it is long enough for TDIR.

    A set is that of all six links, or else the four of one Michelson variable. Spans with all six come first, and
    longer spans before shorter ones.
    """
    carriers = with_both_rfis(given.carriers)
    link_has_carriers = np.logical_and.reduce([np.isfinite(carriers[name]) for name in CARRIERS])
    least_samples = SHORTEST_S * slowness(given.grid.fs) * given.grid.fs
    link_sets = [list(range(6)), *(np.flatnonzero(links).tolist() for links in LINKS_OF)]
    borders = sorted({border for own_arcs in arcs for arc in own_arcs for border in arc})

    spans = []
    for start, stop in itertools.pairwise(borders):
        current = _arcs_at(start, arcs)
        for links in link_sets:
            has_carriers = link_has_carriers[links, start:stop].all(axis=0)
            if any(link not in current for link in links) or not has_carriers.any():
                continue
            has_rates = np.logical_and.reduce(np.isfinite(given.tracks.rate[links, start:stop]))
            run_start, run_stop = _best_run(has_carriers, has_rates)
            if run_stop - run_start >= least_samples:
                spans.append(_TdirSpan(start + run_start, start + run_stop, {link: current[link] for link in links}))
                break
    return sorted(spans, key=lambda span: (not span.has_all_links, span.start - span.stop))


def _straight_line(time: Seconds, prnr: Seconds) -> tuple[Seconds, float]:
    """The least-squares line through a PRNR with gaps: its value at every ``time`` [s], and its slope [s/s]."""
    known = np.isfinite(prnr)
    lag = time - time[known].mean()
    reference = prnr[known][0]  # deviations from it lose less to rounding
    deviation = prnr[known] - reference
    slope = lag[known] @ deviation / (lag[known] @ lag[known])
    return reference + deviation.mean() + slope * lag, slope


def _short_data(given: AmbiguousPrnr, span: _TdirSpan) -> _ShortData | None:
    """The first few minutes of a span, with NaN delays on links that it leaves out; None if a PRNR is too sparse."""
    fs = given.grid.fs
    size = min(span.stop - span.start, round(LONGEST_S * slowness(fs) * fs))
    samples = slice(span.start, span.start + size)
    time = (np.arange(size) - size / 2) / fs
    delay = np.full((6, size), np.nan)
    rate = np.full((6, size), np.nan)
    for link in span.arc_by_link:
        prnr = given.tracks.prnr[link, samples]
        if np.isfinite(prnr).sum() < _FEWEST_PRNR_SAMPLES:
            return None
        delay[link], rate[link] = _straight_line(time, prnr)
    delay += given.tdi_excess[:, samples]
    carriers = {name: given.carriers[name][:, samples] for name in CARRIERS}
    return _ShortData(carriers, delay, rate)


def _default_tdir(data: _ShortData, guess: Seconds, fs: float, interpolation: str) -> _SixShortfalls | None:
    """Fit the shortfalls from a ``guess`` [s], with second-generation TDI and delays that follow the PRNR's slope."""
    delay = data.delay + guess[:, None]
    fit = fit_constant_shifts(data.carriers, delay, data.rate, fs, generation=2, interpolation=interpolation)
    return None if fit is None else _SixShortfalls(guess + fit.shift, fit.sigma)


def _paper_tdir(data: _ShortData, guess: Seconds, fs: float, interpolation: str) -> _SixShortfalls | None:
    """Fit the shortfalls from a ``guess`` [s] as the paper does, with first-generation TDI and constant delays."""
    size = min(data.delay.shape[1], round(_PAPER_S * slowness(fs) * fs))
    constant = data.delay[:, size // 2] + guess
    delay = np.repeat(constant[:, None], size, axis=1)
    carriers = {name: detrended(rows[:, :size]) for name, rows in data.carriers.items()}
    fit = fit_constant_shifts(carriers, delay, None, fs, generation=1, interpolation=interpolation)
    if fit is None:
        return None
    # Constant delays hold for no single time: X reaches back over four arms, while the delays drift.
    model_error = np.abs(data.rate[:, 0]).max() * constant.mean()
    return _SixShortfalls(constant + fit.shift - data.delay[:, fit.sample], np.hypot(fit.sigma, model_error))


def _measure_by_tdir(given: AmbiguousPrnr, span: _TdirSpan, data: _ShortData, guess: Seconds) -> dict[int, Measured]:
    """By link of a span: what TDIR's two estimators find from a ``guess`` [s]. The paper's needs all six links."""
    fits = {"tdir": _default_tdir(data, guess, given.grid.fs, given.settings.interpolation)}
    if span.has_all_links:
        fits["tdir_paper"] = _paper_tdir(data, guess, given.grid.fs, given.settings.interpolation)
    found: dict[int, Measured] = {link: {} for link in span.arc_by_link}
    for method, fit in fits.items():
        if fit is None:
            continue
        for link in found:
            if span.has_all_links or fit.sigma[link] < _UNSEEN_S:
                value = float(fit.value[link] / given.code_length)
                sigma = float(fit.sigma[link] / given.code_length)
                found[link][method] = Shortfall(value, sigma)
    return found


def _guess(so_far: dict[int, Measured], gor_error: Seconds, code_length: float) -> Seconds:
    """Where a fit starts [s]: at an earlier TDIR if there is one, and else at GOR less its known error."""
    guess = np.full(6, np.nan)
    for link, measured in so_far.items():
        by_gor = measured["gor"].value * code_length - gor_error[link]
        guess[link] = measured["tdir"].value * code_length if "tdir" in measured else by_gor
    return guess


def measure_shortfalls(given: AmbiguousPrnr, arcs: CodeArcs) -> Shortfalls:
    """Measure each code arc's shortfall by GOR, and by the first fit of each TDIR estimator that sees the arc.

    The first fit that fails is a reason to doubt its start. The laser noise then tests GOR itself,
    and the fit is tried again if another offset of one clock does better.
    """
    measured = [[{"gor": shortfall} for shortfall in of_link] for of_link in _measure_by_gor(given, arcs)]
    search = None
    gor_error = np.zeros(6)
    for span in tdir_spans(given, arcs) if given.settings.tdir_ambiguity else []:
        so_far = {link: measured[link][place] for link, place in span.arc_by_link.items()}
        if all("tdir" in of_arc for of_arc in so_far.values()) or (data := _short_data(given, span)) is None:
            continue
        guess = _guess(so_far, gor_error, given.code_length)
        found = _measure_by_tdir(given, span, data, guess)
        if search is None and not any("tdir" in of_arc for of_arc in found.values()):
            delay = data.delay + guess[:, None]
            search = search_clock_offsets(data.carriers, delay, data.rate, given.grid.fs, given.settings.interpolation)
            if search.shift is not None:
                gor_error = -search.shift
                found = _measure_by_tdir(given, span, data, guess + search.shift)
        for link, by_tdir in found.items():
            for method, shortfall in by_tdir.items():
                so_far[link].setdefault(method, shortfall)
    return Shortfalls(measured, laser_noise_stays=bool(search and search.refutes))
