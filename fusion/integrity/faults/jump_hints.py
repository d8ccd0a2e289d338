"""Signs of a clock jump in an open end: rejected PRNR samples, and laser noise in TDI."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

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
    running_sum,
    runs,
    widened,
    wrap,
)
from fusion.support import Floats, Mask, Rates
from fusion.treatment import Treated, WrappedPrnr, onboard, tdi_delays

# Rejected PRNR samples
#: A sample hints at a jump if it misses the range by this many sigmas. A good one does so with a chance of 6e-5.
_PRNR_SIGMAS = 4.0

# Laser noise in TDI. A period is that of the upper edge of the band in which TDI is clean.
#: The order of the low-pass filter, and its attenuation from the band's edge on [dB].
_FILTER_ORDER = 10
_ATTENUATION_DB = 130
#: The time that the filter needs to settle [periods].
_SETTLING = 60
#: TDI's usual power is taken from up to this far beside an unchecked span [s], and needs at least so many periods.
_REFERENCE_S = 900.0
_LEAST_REFERENCE = 32
#: The times over which the power is averaged [periods].
_AVERAGING = (8, 32, 128, 512)
#: The degrees of freedom that the filtered TDI has at least, in one period.
_FREEDOM = 0.25
#: The chance that one such average of usual noise passes for a burst.
_FALSE_ALARM = 1e-9


@dataclass(frozen=True)
class LaserNoiseTest:
    """The hints of a jump that TDI gives, and the samples at which it could have given one: shape (6, N)."""

    hints: list[Hint]
    witnessed: Mask


def _prnr_miss(wrapped: WrappedPrnr, treated: Treated, provisional: Provisional, k: int, sample: int) -> float:
    """By how much link ``k``'s raw PRNR misses the provisional range at one sample, modulo the code length [s].

    The treated PRNR lacks the rejected samples, so the time stamp's delay and the offset are taken out here.
    """
    fs = wrapped.fs
    time = np.array([(treated.grid.first_sample + sample) / fs])
    stamp_delay = treated.delays.value(onboard.PRN_TIMESTAMP, time)[k, 0]
    offset = treated.delays.value(onboard.PRN_OFFSET, time)[k, 0]
    whole_samples = round(stamp_delay * fs)
    remaining_delay = stamp_delay - whole_samples / fs
    prnr = wrapped.prnr[k, sample + whole_samples] + provisional.rate[k, sample] * remaining_delay - offset
    miss = prnr - provisional.value[k, sample]
    return float(wrap(miss, wrapped.code_length) if wrapped.code_length else miss)


def stray_prnr(
    wrapped: WrappedPrnr, treated: Treated, provisional: Provisional, noises: Sequence[LinkNoise], ends: OpenEnds
) -> Iterator[Hint]:
    """A hint for each open end whose outermost rejected PRNR sample misses the range, from the end's start to there.

    With no samples beyond it, an outlier cannot be told from a jump.
    """
    for k, samples in ends.ends:
        rejected = samples[treated.outlier[k, samples]]
        if not rejected.size:
            continue
        outermost = int(rejected[-1])
        miss = _prnr_miss(wrapped, treated, provisional, k, outermost)
        variance = noises[k].prnr_rms ** 2 + provisional.variance[k, outermost]
        agrees = miss**2 < _PRNR_SIGMAS**2 * variance  # and not if either is NaN
        if not agrees:
            first, last = sorted((int(samples[0]), outermost))
            yield Hint(k, (first, last + 1))


def _in_band(series: Floats, fs: float) -> Floats:
    """A TDI series without its slow trend and its aliased laser noise: its second difference, low-pass filtered.

    The filter is causal, and runs backwards over the first samples after a gap, so that no end is lost.
    """
    from scipy.signal import cheby2, sosfilt  # importing it takes a third of a second

    edge = clean_band_edge(fs)
    low_pass = cheby2(_FILTER_ORDER, _ATTENUATION_DB, edge, output="sos", fs=fs)
    settling = round(_SETTLING * fs / edge)
    curvature = np.diff(series, 2, prepend=np.nan, append=np.nan)
    result = np.full(series.size, np.nan)
    for start, stop in runs(np.isfinite(curvature)):
        if stop - start > settling:
            unbroken = curvature[start:stop]
            result[start : stop - settling] = sosfilt(low_pass, unbroken[::-1])[settling:][::-1]
            result[start + settling : stop] = sosfilt(low_pass, unbroken)[settling:]
    return result


def _is_louder(series: Floats, usual: Floats, floor: float, period: float) -> bool:
    """Whether a filtered series has more power anywhere than an F-test against its ``usual`` samples allows.

    ``floor`` is the variance that rounding leaves [Hz²], and ``period`` is that of the band's edge [samples].
    """
    usual_power = robust_sigma(usual) ** 2 + floor
    usual_freedom = _FREEDOM * usual.size / period
    energy = running_sum(series[np.isfinite(series)] ** 2)
    for periods in _AVERAGING:
        count = round(periods * period)
        if count < energy.size:
            largest_energy = np.max(energy[count:] - energy[:-count])
            limit = fdtri(_FREEDOM * periods, usual_freedom, 1 - _FALSE_ALARM)
            if largest_energy > limit * usual_power * count:
                return True
    return False


def laser_noise_bursts(
    treated: Treated, provisional: Provisional, rates: Rates, unchecked: Mask, interpolation: str
) -> LaserNoiseTest:
    """Find the ``unchecked`` spans whose ranges cancel less laser noise in TDI than those nearby.

    Such a span is a hint on all six links. With locked lasers, one Michelson variable can be blind to a clock, so a
    sample counts as witnessed only if all three test it.
    """
    hints: list[Hint] = []
    witnessed = np.zeros(unchecked.shape, dtype=bool)
    on_any_link = np.logical_or.reduce(unchecked)
    if not on_any_link.any():
        return LaserNoiseTest(hints, witnessed)

    fs = treated.grid.fs
    period = fs / clean_band_edge(fs)
    delay, rate = tdi_delays(treated.delays, provisional.value, np.where(np.isnan(rates), np.nan, provisional.rate))
    for first, end in runs(widened(on_any_link, round(_REFERENCE_S * fs))):
        near = slice(first, end)
        carriers = {name: treated.beatnotes[name][:, near] for name in CARRIERS}
        variables = michelson(carriers, delay_operators(delay[:, near], rate[:, near], fs, interpolation))
        filtered = np.array([_in_band(variable, fs) for variable in variables])
        floor = rounding_variance(carriers)

        usual = [variable[np.isfinite(variable) & ~on_any_link[near]] for variable in filtered]
        usable = [n for n in range(3) if usual[n].size >= _LEAST_REFERENCE * period]
        if len(usable) == 3:
            witnessed[:, near] = np.isfinite(filtered).all(axis=0)
        for start, stop in runs(on_any_link[near]):
            if any(_is_louder(filtered[n, start:stop], usual[n], floor, period) for n in usable):
                hints += [Hint(k, (first + start, first + stop)) for k in range(6)]
    return LaserNoiseTest(hints, witnessed)
