"""Stage 3 for the PRNR's integers: GOR, crosschecked by TDIR."""

import functools
import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from fusion.crosschecks.gor import Period, ground_ranges
from fusion.crosschecks.tdir.band import slowness
from fusion.crosschecks.tdir.short_fit import LONGEST_S, SHORTEST_S, fit_constant_shifts
from fusion.crosschecks.tdir.variables import LINKS_OF, with_both_rfis
from fusion.data import Fix, FusionSettings, Grid, GroundData
from fusion.integrity import Assessment
from fusion.numerics import CARRIERS, LINKS, detrended, merged, resolve_integer, runs, wrap
from fusion.support import C_M_PER_S, Hertz, Integers, Mask, Seconds
from fusion.treatment import Tracks, Treated, between, onboard, track_spans

#: The paper's integration time, at 4 Hz and above [s].
_PAPER_S = 150.0
#: The size of the terms that GOR leaves out [s].
_GOR_FLOOR = 1e3 / C_M_PER_S
#: The sigma of a GOR that jumps have spoiled, and that of a TDIR which has not seen the link [s].
_SPOILED_S, _UNSEEN_S = 1.0, 1e-4

Measured = dict[str, tuple[float, float]]
Spans = list[list[tuple[int, int]]]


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


@dataclass(frozen=True)
class UnambiguousPrnr:
    """The PRNR with one window's integers [s], and the samples whose range rests on one that is not trusted."""

    value: Seconds
    doubtful: Mask
    code_length: float | None
    fixes: list[Fix]
    notes: list[str]


def _spoiling_jumps(given: AmbiguousPrnr, spans: Spans, link: int) -> tuple[Period, ...]:
    """The periods in which a clock's jump may have spoiled this link's time correlations.

    Those are the jumps of any link that this one is not seen to be smooth across. The PRNR shows a jump only modulo the
    code length, but one that comes as near to a whole number of them as chance would rarely have it is small.
    """
    chance, fs, found = 1 - given.settings.min_probability, given.grid.fs, []
    for k, own in enumerate(spans):
        prnr, rate = given.tracks.prnr[k], given.tracks.rate[k]
        for start, stop in between(own):
            step = prnr[stop] - prnr[start - 1] - (rate[stop] + rate[start - 1]) / 2 * (stop - start + 1) / fs
            small = abs(wrap(step, given.code_length)) < chance * given.code_length / 2
            if not small and not any(first < start and stop < last for first, last in spans[link]):
                found.append((start, stop))
    return tuple(((given.grid.first_sample + a) / fs, (given.grid.first_sample + b) / fs) for a, b in merged(found))


def _measure_by_gor(
    given: AmbiguousPrnr, gor: Callable[..., tuple[Seconds, Seconds]], link: int, spans: Spans
) -> list[tuple[float, float]]:
    """For each of a link's tracks: GOR less the PRNR in its middle, and its uncertainty [s]."""
    prnr, jumps, found = given.tracks.prnr[link], _spoiling_jumps(given, spans, link), []
    for span in spans[link]:
        index = span[0] + np.flatnonzero(np.isfinite(prnr[slice(*span)]))
        sample = index[index.size // 2]
        value, sigma = gor((given.grid.first_sample + sample) / given.grid.fs, jumps)
        found.append((float(value[link] - prnr[sample]), min(float(np.hypot(sigma[link], _GOR_FLOOR)), _SPOILED_S)))
    return found


def _windows(given: AmbiguousPrnr, spans: Spans) -> list[tuple[int, int, tuple[int, ...]]]:
    """For each set of tracks, the longest stretch with their carriers, if it suffices: start, stop and the tracks.

    A set is that of all six links, or else the four of one Michelson variable, with -1 for the other two.
    """
    carriers = with_both_rfis(given.carriers)
    has_carriers = np.logical_and.reduce([np.isfinite(carriers[name]) for name in CARRIERS])
    edges = sorted({edge for link in spans for span in link for edge in span})
    found = []
    for start, stop in itertools.pairwise(edges):
        tracks = np.array([next((n for n, (a, b) in enumerate(link) if a <= start < b), -1) for link in spans])
        for links in (np.ones(6, bool), *LINKS_OF):
            usable = has_carriers[links, start:stop].all(axis=0)
            if tracks[links].min() < 0 or not usable.any():
                continue
            complete = usable & np.isfinite(given.tracks.rate[links, start:stop]).all(axis=0)
            low, high = max(runs(usable), key=lambda run: complete[slice(*run)].sum())
            low += int(np.argmax(complete[low:high]))
            if high - low >= SHORTEST_S * slowness(given.grid.fs) * given.grid.fs:
                found.append((start + low, start + high, tuple(np.where(links, tracks, -1).tolist())))
                break
    return sorted(found, key=lambda window: (-1 in window[2], window[0] - window[1]))


def _measure_by_tdir(given: AmbiguousPrnr, start: int, stop: int, guess: Seconds) -> dict[str, tuple[Seconds, Seconds]]:
    """By estimator: TDIR less the PRNR on each link, and its uncertainty [s].

    ``guess`` is GOR's value of it, and NaN on a link that is left out. The paper's estimator needs all six.
    """
    fs, interpolation = given.grid.fs, given.settings.interpolation
    stop = min(stop, start + round(LONGEST_S * slowness(fs) * fs))
    time = (np.arange(stop - start) - (stop - start) / 2) / fs
    shape, rate = np.full((2, 6, time.size), np.nan)
    for link in np.flatnonzero(np.isfinite(guess)):
        known = np.isfinite(prnr := given.tracks.prnr[link, start:stop])
        if known.sum() < 24:
            return {}
        lag, values = time[known] - time[known].mean(), prnr[known] - prnr[known][0]
        rate[link] = slope = lag @ values / (lag @ lag)
        shape[link] = prnr[known][0] + values.mean() + slope * (time - time[known].mean())
    shape += given.tdi_excess[:, start:stop]
    carriers = {name: given.carriers[name][:, start:stop] for name in CARRIERS}
    results = {}
    if fit := fit_constant_shifts(carriers, shape + guess[:, None], rate, fs, 2, interpolation):
        results["tdir"] = guess + fit.shift, fit.sigma
    if np.isnan(guess).any():
        return results

    size = min(time.size, round(_PAPER_S * slowness(fs) * fs))
    constant = shape[:, size // 2] + guess
    flat = {name: detrended(rows[:, :size]) for name, rows in carriers.items()}
    if fit := fit_constant_shifts(flat, np.repeat(constant[:, None], size, axis=1), None, fs, 1, interpolation):
        # Constant delays hold for no single time: X reaches back over four arms, while the delays drift.
        model_error = np.abs(rate[:, 0]).max() * constant.mean()
        results["tdir_paper"] = constant + fit.shift - shape[:, fit.sample], np.hypot(fit.sigma, model_error)
    return results


def _decide(
    link: int, span: tuple[int, int], measured: Measured, period: float, doubt: float, min_probability: float
) -> Fix:
    """Weigh GOR and TDIR, all in code lengths of ``period`` [s]."""
    gor_holds = measured["gor"][1] * period < _SPOILED_S / 2
    votes = np.array([measured[name] for name in ("gor", "tdir") if name in measured and (name != "gor" or gor_holds)])
    if not votes.size:
        note = "the ranges jump, which spoils GOR, and TDIR could not be determined here"
        return Fix(LINKS[link], *span, None, 0.0, False, measured, note)
    weights = np.maximum(votes[:, 1], 1e-12) ** -2.0
    value = float(weights @ votes[:, 0] / weights.sum())
    # An uncalibrated offset moves the value off its integer, and must not pass for precision.
    sigma = max(float(np.hypot(weights.sum() ** -0.5, doubt)), abs(value - round(value)) / 2)
    integer, probability, rms = resolve_integer(value, sigma)
    notes = []
    if len(votes) == 2 and round(votes[0, 0]) != round(votes[1, 0]):
        winner = "TDIR" if integer == round(votes[1, 0]) else "GOR"
        notes.append(f"GOR gives {round(votes[0, 0])} and TDIR {round(votes[1, 0])}; {winner} is likelier and was used")
    if not (trusted := probability >= min_probability):
        notes.append(f"it is right with a probability of only {probability:.3f}")
    return Fix(LINKS[link], *span, integer, probability, trusted, measured, "; ".join(notes), 0.0 if trusted else rms)


def count_code_lengths(given: AmbiguousPrnr) -> list[Fix]:
    """Count the code lengths that each code arc lacks, from GOR (Eq. 45) and TDIR (Eq. 46) by their weights.

    ``round((coarse − PRNR) / code_length)`` is right while the coarse range errs by under half a code length.

    Parameters
    ----------
    given : AmbiguousPrnr
        The unwrapped PRNR after stage 1.

    Returns
    -------
    list of fusion.Fix
        One for each code arc.
    """
    period, settings = given.code_length, given.settings
    spans = [track_spans(number) for number in given.tracks.number]
    at_time = functools.cache(functools.partial(ground_ranges, given.ground))  # the links mostly ask for the same
    gor = [_measure_by_gor(given, at_time, link, spans) for link in range(6)]
    measured: list[list[Measured]] = [[{"gor": (v / period, s / period)} for v, s in link] for link in gor]
    for start, stop, numbers in _windows(given, spans) if settings.tdir_ambiguity else []:
        current = {link: measured[link][number] for link, number in enumerate(numbers) if number >= 0}
        if all("tdir" in entry for entry in current.values()):
            continue
        guess = np.full(6, np.nan)
        guess[list(current)] = [entry.get("tdir", entry["gor"])[0] * period for entry in current.values()]
        for name, (values, sigmas) in _measure_by_tdir(given, start, stop, guess).items():
            for link in (link for link in current if sigmas[link] < _UNSEEN_S or len(current) == 6):
                current[link].setdefault(name, (float(values[link] / period), float(sigmas[link] / period)))
    return [
        _decide(link, span, entry, period, given.offset_sigma[link] / period, settings.min_probability)
        for link in range(6)
        for span, entry in zip(spans[link], measured[link], strict=True)
    ]


def added_integer(fix: Fix) -> int:
    """The code lengths that a window adds to a track. Without an integer, GOR's serves until another window has one."""
    return round(fix.measured.get("gor", (0, 0))[0]) if fix.integer is None else fix.integer


def doubt_of(fix: Fix, code_length: float | None) -> float:
    """The variance that an integer adds to a range [s²]: none if it is trusted."""
    if fix.trusted or code_length is None:
        return 0.0
    return float((fix.rms_error or np.sqrt(1 - fix.probability)) * code_length) ** 2


def reach_of(track: slice, segment: Integers) -> slice:
    """The samples to which the rates may carry a track's integer: as far as the jumps on either side."""
    own = segment[track][segment[track] >= 0]
    samples = np.flatnonzero((segment >= own.min()) & (segment <= own.max())) if own.size else np.zeros(0, int)
    return slice(samples.min(initial=track.start), samples.max(initial=track.stop - 1) + 1)


def resolve_prn_ambiguity(
    treated: Treated, assessment: Assessment, settings: FusionSettings, count: Callable[[AmbiguousPrnr], list[Fix]]
) -> UnambiguousPrnr:
    """The assessed PRNR with the code lengths that ``count`` finds missing."""
    tracks = assessment.tracks
    segment = assessment.segment
    code_length = treated.code_length
    ground = treated.ground
    prnr = tracks.prnr.copy()
    doubtful = np.zeros(prnr.shape, bool)
    if code_length is None or ground is None:  # wrapped data without ground data do not get this far
        return UnambiguousPrnr(
            prnr, doubtful, code_length, [], ["The PRNR is not wrapped, so it has no ambiguity to resolve."]
        )
    carriers, excess = {name: treated.beatnotes[name] for name in CARRIERS}, treated.delays.value(onboard.TDI_EXCESS)
    allowed = treated.delays.sigma(onboard.OFFSET_SEEN_BY_TDIR)
    given = AmbiguousPrnr(tracks, code_length, treated.grid, ground, carriers, excess, allowed, settings)
    fixes, notes = count(given), []
    for fix in fixes:
        k, track = LINKS.index(fix.link), slice(fix.start, fix.stop)
        prnr[k, track] += added_integer(fix) * code_length
        if not fix.trusted:
            doubtful[k, reach_of(track, segment[k])] = True
    if (
        settings.tdir_ambiguity
        and any(fix.measured for fix in fixes)
        and not any("tdir" in fix.measured for fix in fixes)
    ):
        tried = _windows(given, [track_spans(number) for number in tracks.number])
        short = f"it needs {SHORTEST_S * slowness(treated.grid.fs):.0f} s of one spacecraft's four links without a gap"
        notes.append(f"PRN integers by TDIR: not determined; {'no fit cancelled the laser noise' if tried else short}.")
    return UnambiguousPrnr(prnr, doubtful, code_length, fixes, notes)
