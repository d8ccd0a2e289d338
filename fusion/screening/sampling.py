"""Records that are not sampled as they claim: at another rate, with samples cut out, or filled up."""

from collections.abc import Mapping

import numpy as np

from fusion.data import Telemetry
from fusion.numerics import robust_sigma, wrap
from fusion.screening.fills import BEATNOTE_SIZE, RANGE_SIZE, has_noise, rounding_step
from fusion.screening.relations import thinning_stride, typical
from fusion.support import C_M_PER_S, Floats, InputError, Integers, Rates, Seconds

#: Stands for the code length of a PRNR that is not wrapped [s].
_NO_PERIOD = 1e9

# Series that were filled up from a lower rate
#: They are judged on this many samples at the start.
_UPSAMPLING_SAMPLES = 2000
#: A first or second difference below this part of the values is mere rounding.
_ROUNDING = 1e-15
#: A link is filled up if more than this part of its differences vanish. Doubling the rate makes half of them vanish.
_FILLED_SHARE = 0.3

# A wrong sampling rate
#: A sampling rate that is off by this part moves TDIR's ranges by 50 km.
_LARGEST_EXCESS = 2e-5
#: The PRNR's slope is measured over this many samples, or over half of a shorter record.
_LONGEST_LAG = 4096
_SHORTEST_LAG = 8
#: The misfit of the slopes must be so many times what remains of it after one common factor is taken out.
_FACTOR_DOMINANCE = 10
#: The misfit of the slopes must also reach so many sigmas, which noise never does.
_EXCESS_SIGMAS = 60.0

# Samples that were cut out or put in
#: The PRNR is measured over this many samples before a cut, and as many after it.
_REACH = 8
#: A leap counts from so many sigmas of one sample. Gaussian noise exceeds that with a chance of 2e-9.
_LEAP_SIGMAS = 6.0
#: The noise of a PRNR is taken to be at least this [s].
_LEAST_NOISE = 0.01 / C_M_PER_S
#: Only so many of the largest leaps are examined.
_MOST_CANDIDATES = 20
#: A cut must show on so many links.
_FEWEST_LEAPING_LINKS = 4
#: A cut may hide this many wraps of the PRNR.
_MOST_WRAPS = 30
#: The range rates are known this well across a cut [s/s].
_RATE_ERROR = 1e-3 / C_M_PER_S


def check_upsampling(series: Mapping[str, Floats]) -> None:
    """Refuse noisy series in which every other sample or more is a copy, or lies on a line between its neighbours."""
    for name, size in (("prnr", RANGE_SIZE), ("isi_sideband", BEATNOTE_SIZE)):
        rows = series[name][:, :_UPSAMPLING_SAMPLES]
        copied = np.mean(np.abs(np.diff(rows, 1)) <= _ROUNDING * size, axis=1)
        on_a_line = np.mean(np.abs(np.diff(rows, 2)) <= _ROUNDING * size, axis=1)
        filled_share = np.maximum(copied, on_a_line)
        suspects = rows[filled_share > _FILLED_SHARE]
        filled_links = sum(has_noise(row, size) and not rounding_step(row, size) for row in suspects)
        if filled_links > 1:
            raise InputError(
                f"{name} was filled up from a lower rate: {filled_share.max():.0%} of its samples repeat or "
                "interpolate their neighbours. Give all series at a rate at which they were measured."
            )


def check_rate(telemetry: Telemetry, prnr: Seconds, rates: Rates) -> None:
    """Refuse a record whose PRNRs all outrun their rates by one factor. TDIR would take that for other integers.

    ``slope of the PRNR - rate = excess × rate`` is fitted to the six links by least squares.
    """
    fs = telemetry.fs
    lag = min(prnr.shape[1] // 2, _LONGEST_LAG)
    if lag < _SHORTEST_LAG:
        return
    stride = thinning_stride(prnr.shape[1])
    early = np.s_[:, :-lag:stride]
    late = np.s_[:, lag::stride]
    mean_rates = (rates[early] + rates[late]) / 2
    unexplained = wrap(prnr[late] - prnr[early] - mean_rates * lag / fs, telemetry.code_length or _NO_PERIOD)
    slope_misfits = unexplained * fs / lag

    misfit = typical(slope_misfits)
    rate = typical(mean_rates)
    if not rate @ rate > 0:
        return
    excess = misfit @ rate / (rate @ rate)
    if abs(excess) < _LARGEST_EXCESS:
        return

    remainder = np.linalg.norm(misfit - excess * rate)
    noise = typical(np.abs(slope_misfits - misfit[:, None])).max() / np.sqrt(slope_misfits.shape[1])
    if np.linalg.norm(misfit) > max(_FACTOR_DOMINANCE * remainder, _EXCESS_SIGMAS * noise):
        raise InputError(
            f"Every PRNR moves {1 + excess:.5f} times as fast as its sidebands say. Is the sampling rate "
            f"{fs / (1 + excess):.5g} Hz and not {fs:g} Hz? Otherwise the modulation frequencies are wrong."
        )


def _largest_leaps(prnr: Seconds, rate: Rates, samples: Integers, fs: float, period: float) -> Integers:
    """Where one link's PRNR leaps away from its rate, largest leap first. Both are given at the ``samples``.

    Returns the place in ``samples`` of the first sample after each leap.
    """
    expected = (rate[1:] + rate[:-1]) / 2 * np.diff(samples) / fs
    leaps = np.abs(wrap(np.diff(prnr) - expected, period))
    limit = _LEAP_SIGMAS * max(robust_sigma(leaps), _LEAST_NOISE)
    places = np.flatnonzero(leaps[_REACH - 1 : -_REACH] > limit) + _REACH
    largest_first = np.argsort(-leaps[places - 1])
    return places[largest_first][:_MOST_CANDIDATES]


def _time_skipped(steps: Seconds, rates: Rates, noise: Seconds, period: float) -> float:
    """The time over which the six rates would make the six steps, modulo the period [s]; zero if there is none."""
    fastest = int(np.argmax(np.abs(rates)))
    most_wraps = _MOST_WRAPS if period < _NO_PERIOD else 0
    for wraps in sorted(range(-most_wraps, most_wraps + 1), key=abs):
        time = (steps[fastest] + wraps * period) / rates[fastest]
        misfit = np.abs(wrap(steps - rates * time, period))
        if np.all(misfit < _LEAP_SIGMAS * noise + _RATE_ERROR * abs(time)):
            return float(time)
    return 0.0


def _samples_skipped(prnr: Seconds, rates: Rates, near: Integers, fs: float, period: float) -> int:
    """How many samples are missing in the middle of the samples ``near`` a leap; negative if there are too many."""
    before_and_after = (6, 2, _REACH)
    rate = np.median(rates[:, near].reshape(before_and_after), axis=2).mean(axis=1)
    expected = np.outer(rate, near - near[0]) / fs
    residual = wrap(prnr[:, near] - prnr[:, near[:1]] - expected, period).reshape(before_and_after)
    before, after = residual.mean(axis=2).T
    steps = after - before
    noise = np.maximum(residual.std(axis=2).max(axis=1), _LEAST_NOISE)
    if np.count_nonzero(np.abs(steps) > _LEAP_SIGMAS * noise) < _FEWEST_LEAPING_LINKS:
        return 0
    return round(_time_skipped(steps, rate, noise, period) * fs)


def check_cuts(telemetry: Telemetry, prnr: Seconds, rates: Rates) -> None:
    """Refuse a record in which every PRNR leaps along its own slope, since all later samples bear a wrong time."""
    complete = np.flatnonzero((np.isfinite(prnr) & np.isfinite(rates)).all(axis=0))
    if complete.size <= 2 * _REACH or not rates[:, complete[0]].any():
        return
    fs = telemetry.fs
    period = telemetry.code_length or _NO_PERIOD
    fastest = int(np.argmax(np.abs(rates[:, complete[0]])))
    for place in _largest_leaps(prnr[fastest, complete], rates[fastest, complete], complete, fs, period):
        near = complete[place - _REACH : place + _REACH]
        if skipped := _samples_skipped(prnr, rates, near, fs, period):
            what = "missing" if skipped > 0 else "too many"
            time = (telemetry.first_sample + complete[place]) / fs
            raise InputError(
                f"About {abs(skipped)} samples are {what} at {time:.0f} s, where every PRNR leaps along its slope. "
                "Samples must be evenly spaced, with NaN in the gaps."
            )
