"""Signs of a clock jump in an open end: rejected PRNR samples, and laser noise in TDI."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import fdtri

from fusion.integrity.faults.open_ends import Hint, OpenEnds
from fusion.integrity.noise.levels import LinkNoise
from fusion.integrity.provisional import Provisional
from fusion.numerics import (
    CARRIERS,
    clean_band_edge,
    delay_operators,
    michelson,
    robust_sigma,
    rounding_variance,
    runs,
    widened,
    wrap,
)
from fusion.support import Floats, Mask, Rates
from fusion.treatment import Treated, WrappedPrnr, onboard, tdi_delays

_PRNR_SIGMAS = 4.0
#: TDI's usual power is taken from up to this far beside an unchecked stretch [s].
_REFERENCE_S = 900.0
#: In periods of the band's edge: the time that the filter needs to settle, and the times over which power is averaged.
_SETTLING, _AVERAGING = 60, (8, 32, 128, 512)
#: The degrees of freedom that the filtered TDI has at least, in one such period.
_FREEDOM = 0.25
_FALSE_ALARM = 1e-9


def stray_prnr(
    wrapped: WrappedPrnr, treated: Treated, provisional: Provisional, noises: Sequence[LinkNoise], ends: OpenEnds
) -> Iterator[Hint]:
    """The stretches that lead up to a last, rejected PRNR sample which misses the range.

    With no samples after it, an outlier cannot be told from a jump.
    """
    fs = wrapped.fs
    for k, samples in ends.ends:
        for at in samples[treated.outlier[k, samples]][-1:].tolist():
            time = np.array([(treated.grid.first_sample + at) / fs])
            stamp, offset = (treated.delays.value(d, time)[k, 0] for d in (onboard.PRN_TIMESTAMP, onboard.PRN_OFFSET))
            whole = round(stamp * fs)
            miss = (
                wrapped.prnr[k, at + whole]
                + provisional.rate[k, at] * (stamp - whole / fs)
                - offset
                - provisional.value[k, at]
            )
            miss = wrap(miss, wrapped.code_length) if wrapped.code_length else miss
            if not miss**2 < _PRNR_SIGMAS**2 * (noises[k].prnr_rms ** 2 + provisional.variance[k, at]):
                yield k, (min(int(samples[0]), at), max(int(samples[0]), at) + 1)


def _in_band(series: Floats, fs: float) -> Floats:
    """A TDI series without its slow trend and its aliased laser noise.

    The filter is causal, and runs backwards over the first samples of a stretch, so that no end is lost.
    """
    from scipy.signal import cheby2, sosfilt  # importing it takes a third of a second

    edge = clean_band_edge(fs)
    sections, settling = cheby2(10, 130, edge, output="sos", fs=fs), round(_SETTLING * fs / edge)
    curvature, result = np.diff(series, 2, prepend=np.nan, append=np.nan), np.full(series.size, np.nan)
    for start, stop in runs(np.isfinite(curvature)):
        if stop - start > settling:
            result[start : stop - settling] = sosfilt(sections, curvature[start:stop][::-1])[settling:][::-1]
            result[start + settling : stop] = sosfilt(sections, curvature[start:stop])[settling:]
    return result


def _is_louder(series: Floats, usual: Floats, floor: float, period: float) -> bool:
    """Whether a filtered series has more power anywhere than chance allows, given its usual samples."""
    power = series[np.isfinite(series)] ** 2
    level, total = robust_sigma(usual) ** 2 + floor, np.concatenate([[0.0], np.cumsum(power)])
    for periods in _AVERAGING:
        if (count := round(periods * period)) <= power.size:
            limit = fdtri(_FREEDOM * periods, _FREEDOM * usual.size / period, 1 - _FALSE_ALARM)
            if np.max(total[count:] - total[:-count]) > limit * level * count:
                return True
    return False


def laser_noise_bursts(
    treated: Treated, provisional: Provisional, rates: Rates, unchecked: Mask, interpolation: str
) -> tuple[list[Hint], Mask]:
    """The unchecked stretches whose ranges cancel less laser noise than those nearby, and the samples that were tested.

    With locked lasers, one Michelson variable can be blind to a clock, so only all three make a test.
    """
    fs, anywhere = treated.grid.fs, np.logical_or.reduce(unchecked)
    hints: list[Hint] = []
    period, witnessed = fs / clean_band_edge(fs), np.zeros(unchecked.shape, dtype=bool)
    if not anywhere.any():
        return hints, witnessed
    delay, rate = tdi_delays(treated.delays, provisional.value, np.where(np.isnan(rates), np.nan, provisional.rate))
    for near in itertools.starmap(slice, runs(widened(anywhere, round(_REFERENCE_S * fs)))):
        carriers = {name: treated.beatnotes[name][:, near] for name in CARRIERS}
        variables = michelson(carriers, delay_operators(delay[:, near], rate[:, near], fs, interpolation))
        filtered, floor = np.array([_in_band(row, fs) for row in variables]), rounding_variance(carriers)
        usual = [row[np.isfinite(row) & ~anywhere[near]] for row in filtered]
        usable = [n for n in range(3) if usual[n].size >= _AVERAGING[1] * period]
        witnessed[:, near] = np.isfinite(filtered).all(axis=0) & (len(usable) == 3)
        for start, stop in runs(anywhere[near]):
            if any(_is_louder(filtered[n, start:stop], usual[n], floor, period) for n in usable):
                hints += [(k, (near.start + start, near.start + stop)) for k in range(6)]
    return hints, witnessed
