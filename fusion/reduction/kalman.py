"""The paper's Kalman filter.

Its 6×6 matrices couple nothing between a spacecraft's two links, so each link runs its own filter on (R, Ṙ, R̈).
The measurement covariance is diagonal, so the two measurements are applied one after the other.
"""

import numpy as np

from fusion.numerics import ACCELERATION_PRIOR, RATE_PRIOR, State, observe_range, observe_rate, predict
from fusion.support import Floats, Mask, Rates, Seconds, Sigmas, compiled, compiled_step, threaded

#: Standard deviation of the process noise in R̈, per step [1/s].
PROCESS_NOISE = 1e-15
#: The state is the deviation from a line, since a float near 10 s resolves only 0.5 µm. So a filter is its state; the
#: line's origin [s], slope [s/s] and age in samples; the error of R per unit of bias in the rates [s]; and whether the
#: last sample had a rate.
Filter = tuple[State, float, float, int, float, bool]
#: A filter that waits for its first PRNR sample.
IDLE: Filter = ((0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0), 0.0, 0.0, -1, 0.0, False)


@compiled_step
def _lose_rates(state: State, clock: float) -> State:
    """Allow for the clocks' flicker noise, which the filter has been following as if it would last.

    The filter is a loop of natural frequency ``√2 va / vv``, and passes π/4 of ``(clock × that)²`` into R̈.
    """
    r, v, a, rr, rv, ra, vv, va, aa = state
    return r, v, a, rr, rv, ra, vv + 2 * clock**2, va, aa + np.pi / 2 * (clock * va / vv) ** 2


@compiled_step
def advance(
    given: Filter, prnr: float, rate: float, prnr_var: float, rate_var: float, dt: float, clock: float
) -> Filter:
    """Take in one sample, of which either half may be NaN.

    ``clock`` is the fractional frequency ASD at 1 Hz of the two clocks; it matters only at gaps in the rates.
    """
    state, origin, slope, age, carried, had_rate = given
    has_prnr, has_rate = not np.isnan(prnr), not np.isnan(rate)
    if age >= 0:
        if had_rate and not has_rate:
            state = _lose_rates(state, clock)
        state, age, carried = predict(state, dt, 0.0, 0.0, PROCESS_NOISE**2), age + 1, carried + dt
        if has_prnr:
            carried *= prnr_var * (1 / (state[3] + prnr_var))
            state = observe_range(state, prnr - origin - slope * dt * age - state[0], prnr_var)
    elif has_prnr:
        origin, slope, age, carried = prnr, rate if has_rate else 0.0, 0, 0.0
        state = (0.0, 0.0, 0.0, prnr_var, 0.0, 0.0, RATE_PRIOR**2, 0.0, ACCELERATION_PRIOR**2)
    else:
        return given
    if has_rate:
        state = observe_rate(state, rate - slope - state[1], rate_var)
        if age and not had_rate:  # nor must that noise now be read back into the gap
            state = (state[0], state[1], state[2], state[3], 0.0, 0.0, state[6], state[7], state[8])
    return state, origin, slope, age, carried, has_rate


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
    """The links take turns, so that the processor works on one while another waits for a division."""
    filters = [IDLE] * len(prnr)
    for k in range(prnr.shape[1]):
        for link in range(len(prnr)):
            variances = prnr_sigma[link, k] ** 2, rate_sigma[link, k] ** 2
            last = IDLE if restart[link, k] else filters[link]
            filters[link] = now = advance(
                last, prnr[link, k], rate[link, k], variances[0], variances[1], dt, clock[link]
            )
            state, origin, slope, age, carried, has_rate = now
            known = age >= 0 and (has_rate or not np.isnan(prnr[link, k]))
            value[link, k] = origin + (slope * dt * age + state[0]) if known else np.nan
            variance[link, k] = state[3] + (bias[link] * carried) ** 2 if known else np.nan


def reduce_ranging_noise(
    prnr: Seconds,
    rates: Rates,
    restart: Mask,
    fs: float,
    prnr_sigma: Seconds,
    rate_sigma: Rates,
    rate_bias: Rates,
    clock: Floats,
) -> tuple[Seconds, Sigmas]:
    """Filter all six links; return the pseudoranges [s] and their variances [s²]. Both sigmas may vary in time.

    A filter starts at the first PRNR sample, and anew at the first one from each ``restart`` on.

    The state is ``(R, Ṙ, R̈)`` with white noise on ``R̈``, and PRNR and range rate observe its first two components;
    Reinhardt et al. (2024), Eqs. 47 to 52.
    """
    value, variance = np.empty(prnr.shape), np.empty(prnr.shape, np.float32)
    given = [np.broadcast_to(rows.reshape(6, -1), prnr.shape) for rows in (prnr, rates, prnr_sigma, rate_sigma)]

    def run(links: slice) -> None:
        prnr, rates, prnr_sigma, rate_sigma = (rows[links] for rows in given)
        out = value[links], variance[links]
        _filter_links(prnr, rates, prnr_sigma, rate_sigma, restart[links], 1 / fs, rate_bias[links], clock[links], *out)

    threaded(run, (slice(0, 3), slice(3, 6)), prnr.shape[1])
    return value, variance
