"""Records that are not sampled as they claim: at another rate, with samples cut out, or filled up."""

from collections.abc import Mapping

import numpy as np

from fusion.data import Telemetry
from fusion.numerics import robust_sigma, wrap
from fusion.screening.conventions import BEATNOTE_SIZE, RANGE_SIZE
from fusion.screening.fills import has_noise, rounding_step
from fusion.screening.relations import typical
from fusion.support import C_M_PER_S, Floats, InputError, Rates, Seconds

#: Each side of a cut is measured over this many samples.
_SIDE = 8
_SIGMAS, _MOST_CANDIDATES = 6.0, 20
#: A cut may hide this many wraps of the PRNR, and its rates are known this well across it [s/s].
_MOST_WRAPS, _RATE_ERROR = 30, 1e-3 / C_M_PER_S
#: A sampling rate that is off by this part moves TDIR's ranges by 50 km. It is measured over so many samples.
_LARGEST_EXCESS, _LAG = 2e-5, 4096
_LEAST_NOISE, _NO_PERIOD = 0.01 / C_M_PER_S, 1e9


def check_upsampling(series: Mapping[str, Floats]) -> None:
    """Refuse noisy series in which every other sample or more is a copy, or lies on a line between its neighbours."""
    for name, size in (("prnr", RANGE_SIZE), ("isi_sideband", BEATNOTE_SIZE)):
        rows = series[name][:, :2000]
        idle = np.max([np.mean(np.abs(np.diff(rows, order)) <= 1e-15 * size, axis=1) for order in (1, 2)], axis=0)
        if sum(has_noise(row, size) and not rounding_step(row, size) for row in rows[idle > 0.3]) > 1:
            raise InputError(
                f"{name} was filled up from a lower rate: {idle.max():.0%} of its samples repeat or interpolate their "
                "neighbours. Give all series at a rate at which they were measured."
            )


def check_rate(telemetry: Telemetry, prnr: Seconds, rates: Rates) -> None:
    """Refuse a record whose PRNRs all outrun their rates by one factor. TDIR would take that for other integers."""
    lag, stride, fs = min(prnr.shape[1] // 2, _LAG), max(1, prnr.shape[1] // 2000), telemetry.fs
    if lag < _SIDE:
        return
    early, late = np.s_[:, :-lag:stride], np.s_[:, lag::stride]
    rate = (rates[early] + rates[late]) / 2
    misfit = wrap(prnr[late] - prnr[early] - rate * lag / fs, telemetry.code_length or _NO_PERIOD) * fs / lag
    slope, rate = typical(misfit), typical(rate)
    if not rate @ rate > 0 or abs(excess := slope @ rate / (rate @ rate)) < _LARGEST_EXCESS:
        return
    noise = typical(np.abs(misfit - slope[:, None])).max() / np.sqrt(misfit.shape[1])
    if np.linalg.norm(slope) > max(10 * np.linalg.norm(slope - excess * rate), 10 * _SIGMAS * noise):
        raise InputError(
            f"Every PRNR moves {1 + excess:.5f} times as fast as its sidebands say. Is the sampling rate "
            f"{fs / (1 + excess):.5g} Hz and not {fs:g} Hz? Otherwise the modulation frequencies are wrong."
        )


def _time_skipped(steps: Seconds, rates: Rates, noise: Seconds, period: float) -> float | None:
    """The time over which the six rates would make the six steps, modulo the period [s]."""
    fastest = int(np.argmax(np.abs(rates)))
    for wraps in sorted(range(-_MOST_WRAPS, _MOST_WRAPS + 1), key=abs) if period < _NO_PERIOD else [0]:
        time = (steps[fastest] + wraps * period) / rates[fastest]
        if np.all(np.abs(wrap(steps - rates * time, period)) < _SIGMAS * noise + _RATE_ERROR * abs(time)):
            return float(time)
    return None


def check_cuts(telemetry: Telemetry, prnr: Seconds, rates: Rates) -> None:
    """Refuse a record in which every PRNR leaps along its own slope, since all later samples bear a wrong time."""
    index = np.flatnonzero((np.isfinite(prnr) & np.isfinite(rates)).all(axis=0))
    period = telemetry.code_length or _NO_PERIOD
    if index.size <= 2 * _SIDE or not rates[:, index[0]].any():
        return
    fastest, fs = int(np.argmax(np.abs(rates[:, index[0]]))), telemetry.fs
    rate = rates[fastest, index]
    leaps = np.abs(wrap(np.diff(prnr[fastest, index]) - (rate[1:] + rate[:-1]) / 2 * np.diff(index) / fs, period))
    found = np.flatnonzero(leaps[_SIDE - 1 : -_SIDE] > _SIGMAS * max(robust_sigma(leaps), _LEAST_NOISE)) + _SIDE
    for at in found[np.argsort(-leaps[found - 1])][:_MOST_CANDIDATES]:
        near = index[at - _SIDE : at + _SIDE]
        slopes = np.median(rates[:, near].reshape(6, 2, _SIDE), axis=2).mean(axis=1)
        level = wrap(prnr[:, near] - prnr[:, near[:1]] - np.outer(slopes, near - near[0]) / fs, period)
        sides = level.reshape(6, 2, _SIDE)
        steps, noise = np.diff(sides.mean(axis=2))[:, 0], np.maximum(sides.std(axis=2).max(axis=1), _LEAST_NOISE)
        stepped = np.count_nonzero(np.abs(steps) > _SIGMAS * noise)
        if stepped >= 4 and (time := _time_skipped(steps, slopes, noise, period)) and round(time * fs):
            what = "missing" if time > 0 else "too many"
            raise InputError(
                f"About {abs(round(time * fs))} samples are {what} at {(telemetry.first_sample + index[at]) / fs:.0f} "
                "s, where every PRNR leaps along its slope. Samples must be evenly spaced, with NaN in the gaps."
            )
