"""Stage 3 for the PRNR's integers: GOR, crosschecked by TDIR."""

import itertools

import numpy as np

from fusion import onboard
from fusion.errors import InputError
from fusion.ground import GroundData, ground_ranges
from fusion.integers import Fix, resolve_integer
from fusion.intervals import runs
from fusion.links import C_M_PER_S, LINKS, Array
from fusion.settings import FusionSettings
from fusion.tdi import CARRIERS, detrended
from fusion.tdir_ambiguity import fit_constant_shifts
from fusion.treatment import Treated
from fusion.unwrapping import between, track_spans

#: The paper's integration time, and the least and most that the default estimator takes [s].
_PAPER_S, _SHORTEST_S, _LONGEST_S = 150.0, 125.0, 300.0
#: The size of the terms that GOR leaves out [s].
_GOR_FLOOR = 1e3 / C_M_PER_S

Measured = dict[str, tuple[float, float]]
Spans = list[list[tuple[int, int]]]


def _measure_by_gor(treated: Treated, ground: GroundData, link: int, span: tuple[int, int]) -> tuple[float, float]:
    """GOR less the PRNR in the middle of a track, and its uncertainty [s]."""
    prnr = treated.tracks.prnr[link]
    index = span[0] + np.flatnonzero(np.isfinite(prnr[slice(*span)]))
    sample = index[index.size // 2]
    value, sigma = ground_ranges(ground, (treated.telemetry.first_sample + sample) / treated.telemetry.fs)
    return float(value[link] - prnr[sample]), float(np.hypot(sigma[link], _GOR_FLOOR))


def _windows(treated: Treated, spans: Spans) -> list[tuple[int, int, tuple[int, ...]]]:
    """For each set of six tracks, the longest stretch with all carriers: start, stop and the tracks."""
    usable = np.logical_and.reduce([np.isfinite(treated.beatnotes[name]).all(axis=0) for name in CARRIERS])
    edges = sorted({edge for link in spans for span in link for edge in span})
    found = []
    for start, stop in itertools.pairwise(edges):
        tracks = [next((n for n, (a, b) in enumerate(link) if a <= start < b), -1) for link in spans]
        complete = usable[start:stop] & np.isfinite(treated.tracks.rate[:, start:stop]).all(axis=0)
        stretches = runs(usable[start:stop])
        if min(tracks) >= 0 and stretches:
            low, high = max(stretches, key=lambda run: complete[slice(*run)].sum())
            low += int(np.argmax(complete[low:high]))
            found.append((start + low, start + high, tuple(tracks)))
    return sorted(found, key=lambda window: window[0] - window[1])


def _measure_by_tdir(
    treated: Treated, start: int, stop: int, guess: Array, interpolation: str
) -> dict[str, tuple[Array, Array]]:
    """By estimator: TDIR less the PRNR on each link, and its uncertainty [s]. ``guess`` is GOR's value of it."""
    fs = treated.telemetry.fs
    stop = min(stop, start + round(_LONGEST_S * fs))
    time = (np.arange(stop - start) - (stop - start) / 2) / fs
    shape, rate = np.empty((6, time.size)), np.empty((6, time.size))
    for link, prnr in enumerate(treated.tracks.prnr[:, start:stop]):
        known = np.isfinite(prnr)
        if known.sum() < 24:
            return {}
        slope, level = np.polyfit(time[known], prnr[known] - prnr[known][0], 1)
        shape[link], rate[link] = prnr[known][0] + level + slope * time, slope
    shape += treated.delays.value(onboard.TDI_EXCESS, treated.telemetry.time[start:stop])
    carriers = {name: treated.beatnotes[name][:, start:stop] for name in CARRIERS}
    results = {}
    if fit := fit_constant_shifts(carriers, shape + guess[:, None], rate, fs, 2, interpolation):
        results["tdir"] = guess + fit.shift, fit.sigma

    size = min(time.size, round(_PAPER_S * fs))
    constant = shape[:, size // 2] + guess
    flat = {name: detrended(rows[:, :size]) for name, rows in carriers.items()}
    if fit := fit_constant_shifts(flat, np.repeat(constant[:, None], size, axis=1), None, fs, 1, interpolation):
        # Constant delays hold for no single time: X reaches back over four arms, while the delays drift.
        model_error = np.abs(rate[:, 0]).max() * constant.mean()
        results["tdir_paper"] = constant + fit.shift - shape[:, fit.sample], np.hypot(fit.sigma, model_error)
    return results


def _gor_holds(spans: Spans, link: int) -> bool:
    """A clock jump spoils the time correlations, so GOR holds only for a link seen to be smooth across every jump."""
    (first, last), *later = spans[link]
    jumps = [jump for other in spans for jump in between(other)]
    return not later and all(first < start and stop < last for start, stop in jumps)


def _decide(
    link: int, span: tuple[int, int], measured: Measured, gor_holds: bool, doubt: float, min_probability: float
) -> tuple[Fix, float]:
    """Weigh GOR and TDIR, all in code lengths; return the fix and the rms error of its integer."""
    votes = np.array([measured[name] for name in ("gor", "tdir") if name in measured and (name != "gor" or gor_holds)])
    if not votes.size:
        note = "the ranges jump, which spoils GOR, and TDIR could not be determined here"
        return Fix(LINKS[link], *span, None, 0.0, False, measured, note), np.nan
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
    return Fix(LINKS[link], *span, integer, probability, trusted, measured, "; ".join(notes)), 0.0 if trusted else rms


def resolve_prn_ambiguity(treated: Treated, settings: FusionSettings) -> tuple[Array, Array, list[Fix], list[str]]:
    """The unambiguous PRNR [s], the variance that doubtful integers add to it [s²], the fixes, and notes."""
    telemetry, tracks = treated.telemetry, treated.tracks
    period, prnr, doubt = telemetry.code_length, tracks.prnr.copy(), np.zeros(tracks.prnr.shape)
    if period is None:
        return prnr, doubt, [], ["The PRNR is not wrapped, so it has no ambiguity to resolve."]
    if telemetry.ground is None:
        raise InputError(
            "The PRNR is wrapped, and resolving its ambiguity needs ground data: orbits (--orbits) and MOC time "
            "correlations. TDIR needs them too, for its starting values."
        )
    spans = [track_spans(number) for number in tracks.number]
    gor = [[_measure_by_gor(treated, telemetry.ground, link, span) for span in spans[link]] for link in range(6)]
    measured: list[list[Measured]] = [[{"gor": (v / period, s / period)} for v, s in link] for link in gor]
    tried = False
    for start, stop, numbers in _windows(treated, spans) if settings.tdir_ambiguity else []:
        current = [measured[link][number] for link, number in enumerate(numbers)]
        if stop - start < _SHORTEST_S * telemetry.fs or all("tdir" in entry for entry in current):
            continue
        tried, guess = True, np.array([entry.get("tdir", entry["gor"])[0] for entry in current]) * period
        for name, (values, sigmas) in _measure_by_tdir(treated, start, stop, guess, settings.interpolation).items():
            for entry, value, sigma in zip(current, values / period, sigmas / period, strict=True):
                entry.setdefault(name, (float(value), float(sigma)))

    fixes, calibration = [], treated.delays.sigma(onboard.OFFSET_SEEN_BY_TDIR) / period
    for link in range(6):
        for span, entry in zip(spans[link], measured[link], strict=True):
            fix, rms = _decide(link, span, entry, _gor_holds(spans, link), calibration[link], settings.min_probability)
            prnr[link, slice(*span)] += np.nan if fix.integer is None else fix.integer * period
            doubt[link, slice(*span)] = np.nan_to_num(rms * period) ** 2
            fixes.append(fix)
    notes = []
    if settings.tdir_ambiguity and not any("tdir" in fix.measured for fix in fixes):
        short = f"it needs {_SHORTEST_S:.0f} s of all carriers and PRNRs without a gap"
        notes.append(f"PRN integers by TDIR: not determined; {'no fit cancelled the laser noise' if tried else short}.")
    return prnr, doubt, fixes, notes
