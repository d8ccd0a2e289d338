"""The paper's Kalman filter.

Its 6×6 matrices couple nothing between a spacecraft's two links, so each link runs its own filter on (R, Ṙ, R̈).
The measurement covariance is diagonal, so the two measurements are applied one after the other.
"""

from typing import NamedTuple

import numpy as np

from fusion.numerics import ACCELERATION_PRIOR, RATE_PRIOR, State, observe_range, observe_rate, predict
from fusion.support import Floats, Mask, Rates, Seconds, Sigmas, compiled, compiled_step, threaded

#: Standard deviation of the process noise in R̈, per step [1/s].
PROCESS_NOISE = 1e-15


class Filter(NamedTuple):
    """One link's filter. It follows the deviation from a line, since a float near 10 s resolves only 0.5 µm.

    Attributes
    ----------
    state
        The deviations of R, Ṙ and R̈ from the line, and their covariance.
    origin, slope
        The line's value at the filter's first sample [s], and its slope [s/s].
    age
        The samples since the first; -1 before it.
    bias_response
        The error of R per unit of bias in the rates [s].
    has_rate
        Whether the latest sample had a rate.
    """

    state: State
    origin: float
    slope: float
    age: int
    bias_response: float
    has_rate: bool


#: A filter that waits for its first PRNR sample.
IDLE = Filter((0.0,) * 9, origin=0.0, slope=0.0, age=-1, bias_response=0.0, has_rate=False)


@compiled_step
def _lose_rates(state: State, clock: float) -> State:
    """Allow for the clocks' flicker noise, which the filter has been following as if it would last.

    The filter is a loop of natural frequency ``√2 va / vv``, and passes π/4 of ``(clock × that)²`` into R̈. The letters
    r, v and a stand for R, Ṙ and R̈, and their pairs for the covariances.
    """
    r, v, a, rr, rv, ra, vv, va, aa = state
    return r, v, a, rr, rv, ra, vv + 2 * clock**2, va, aa + np.pi / 2 * (clock * va / vv) ** 2


@compiled_step
def _regain_rates(state: State) -> State:
    """Drop the covariances of R with Ṙ and R̈, so that the clocks' flicker noise is not read back into a gap."""
    r, v, a, rr, _, _, vv, va, aa = state
    return r, v, a, rr, 0.0, 0.0, vv, va, aa


@compiled_step
def advance(
    given: Filter, prnr: float, rate: float, prnr_variance: float, rate_variance: float, dt: float, clock: float
) -> Filter:
    """Take in the sample ``dt`` [s] after the last: its ``prnr`` [s] and its ``rate`` [s/s]. Either may be NaN.

    ``clock`` is the fractional frequency ASD at 1 Hz of the two clocks; it matters only at gaps in the rates.
    """
    state, origin, slope, age, bias_response, had_rate = given
    has_prnr = not np.isnan(prnr)
    has_rate = not np.isnan(rate)

    if age >= 0:
        if had_rate and not has_rate:
            state = _lose_rates(state, clock)
        state = predict(state, dt, 0.0, 0.0, PROCESS_NOISE**2)
        age += 1
        bias_response += dt
        if has_prnr:
            predicted_variance = state[3]
            bias_response *= prnr_variance * (1 / (predicted_variance + prnr_variance))
            innovation = prnr - origin - slope * dt * age - state[0]
            state = observe_range(state, innovation, prnr_variance)
    elif has_prnr:
        state = (0.0, 0.0, 0.0, prnr_variance, 0.0, 0.0, RATE_PRIOR**2, 0.0, ACCELERATION_PRIOR**2)
        origin = prnr
        slope = rate if has_rate else 0.0
        age = 0
        bias_response = 0.0
    else:
        return given

    if has_rate:
        innovation = rate - slope - state[1]
        state = observe_rate(state, innovation, rate_variance)
        if age > 0 and not had_rate:
            state = _regain_rates(state)
    return Filter(state, origin, slope, age, bias_response, has_rate)


@compiled
def _filter_links(
    prnr: Seconds,
    rate: Rates,
    prnr_sigma: Seconds,
    rate_sigma: Rates,
    restart: Mask,
    dt: float,
    bias: Rates,
    clock: Floats,
    value: Seconds,
    variance: Sigmas,
) -> None:
    """Filter some links, and fill in their pseudoranges ``value`` [s] and their ``variance`` [s²].

    The links take turns, so that the processor works on one while another waits for a division.
    """
    filters = [IDLE] * len(prnr)
    for k in range(prnr.shape[1]):
        for link in range(len(prnr)):
            before = IDLE if restart[link, k] else filters[link]
            prnr_variance = prnr_sigma[link, k] ** 2
            rate_variance = rate_sigma[link, k] ** 2
            now = advance(before, prnr[link, k], rate[link, k], prnr_variance, rate_variance, dt, clock[link])
            filters[link] = now

            if now.age >= 0 and (now.has_rate or not np.isnan(prnr[link, k])):
                deviation = now.state[0]
                noise_variance = now.state[3]
                value[link, k] = now.origin + (now.slope * dt * now.age + deviation)
                variance[link, k] = noise_variance + (bias[link] * now.bias_response) ** 2
            else:
                value[link, k] = np.nan
                variance[link, k] = np.nan


class FilterNoise(NamedTuple):
    """The noise that the filters assume, by link. The first two may also vary in time.

    Attributes
    ----------
    prnr_sigma, rate_sigma
        The standard deviations of one PRNR sample [s] and of one range rate [s/s].
    rate_bias
        The standard deviation of a constant error in the rates [s/s].
    clock
        The fractional frequency ASD at 1 Hz of the link's two clocks [1/√Hz].
    """

    prnr_sigma: Seconds
    rate_sigma: Rates
    rate_bias: Rates
    clock: Floats


def reduce_ranging_noise(
    prnr: Seconds, rates: Rates, restart: Mask, fs: float, noise: FilterNoise
) -> tuple[Seconds, Sigmas]:
    """Filter all six links; return the pseudoranges [s] and their variances [s²].

    A filter starts at the first PRNR sample, and anew at the first one from each ``restart`` on.

    The state is ``(R, Ṙ, R̈)`` with white noise on ``R̈``, and PRNR and range rate observe its first two components;
    Reinhardt et al. (2024), Eqs. 47 to 52.
    """
    # All four series become read-only views, since numba compiles anew for each mix of read-only and writable arrays.
    prnr = np.broadcast_to(prnr, prnr.shape)
    rates = np.broadcast_to(rates.reshape(6, -1), prnr.shape)
    prnr_sigma = np.broadcast_to(noise.prnr_sigma.reshape(6, -1), prnr.shape)
    rate_sigma = np.broadcast_to(noise.rate_sigma.reshape(6, -1), prnr.shape)
    value = np.empty(prnr.shape)
    variance = np.empty(prnr.shape, np.float32)

    def filter_three(links: slice) -> None:
        _filter_links(
            prnr[links],
            rates[links],
            prnr_sigma[links],
            rate_sigma[links],
            restart[links],
            1 / fs,
            noise.rate_bias[links],
            noise.clock[links],
            value[links],
            variance[links],
        )

    threaded(filter_three, (slice(0, 3), slice(3, 6)), prnr.shape[1])
    return value, variance
