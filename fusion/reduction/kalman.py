"""The paper's Kalman filter.

Its 6×6 matrices couple nothing between a spacecraft's two links, so each link runs its own filter on (R, Ṙ, R̈).
The measurement covariance is diagonal, so the two measurements are applied one after the other.
"""

import numpy as np

from fusion.numerics import ACCELERATION_PRIOR, RATE_PRIOR, State, observe_range, predict
from fusion.support import Floats, Mask, Rates, Seconds, Sigmas, compiled, threaded

#: Standard deviation of the process noise in R̈, per step [1/s].
PROCESS_NOISE = 1e-15


@compiled
def _observe_rate(state: State, innovation: float, variance: float) -> State:
    r, v, a, rr, rv, ra, vv, va, aa = state
    weight = 1 / (vv + variance)
    k0, k1, k2, keep = rv * weight, vv * weight, va * weight, variance * weight
    return (
        r + k0 * innovation, v + k1 * innovation, a + k2 * innovation,
        rr - k0 * rv, rv * keep, ra - k0 * va, vv * keep, va * keep, aa - k2 * va,
    )  # fmt: skip


@compiled
def _lose_rates(state: State, clock: float) -> State:
    """Allow for the clocks' flicker noise, which the filter has been following as if it would last.

    The filter is a loop of natural frequency ``√2 va / vv``, and passes π/4 of ``(clock × that)²`` into R̈.
    """
    r, v, a, rr, rv, ra, vv, va, aa = state
    return r, v, a, rr, rv, ra, vv + 2 * clock**2, va, aa + np.pi / 2 * (clock * va / vv) ** 2


@compiled
def filter_link(
    prnr: Seconds,
    rate: Rates,
    restart: Mask,
    dt: float,
    prnr_var: float | Floats,
    rate_var: float | Floats,
    clock: float = 0.0,
) -> Floats:
    """Rows R [s], Ṙ [s/s], R̈ [1/s], the variance of R [s²], and the error of R per unit of bias in the rates [s].

    The filter starts at the first PRNR sample, and anew at the first one from each ``restart`` on. ``clock``
    is the fractional frequency ASD at 1 Hz of the two clocks; it matters only at gaps in the rates.
    """
    result, rate_vars = np.full((5, prnr.size), np.nan), np.broadcast_to(rate_var, prnr.shape)
    prnr_vars, state = np.broadcast_to(prnr_var, prnr.shape), (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    origin = slope = carried = 0.0
    first = -1
    for k in range(prnr.size):
        has_prnr, has_rate = not np.isnan(prnr[k]), not np.isnan(rate[k])
        if restart[k]:
            first = -1
        if first >= 0:
            if not has_rate and not np.isnan(rate[k - 1]):
                state = _lose_rates(state, clock)
            state = predict(state, dt, 0.0, 0.0, PROCESS_NOISE**2)
            carried += dt
            if has_prnr:
                carried *= prnr_vars[k] / (state[3] + prnr_vars[k])
                state = observe_range(state, prnr[k] - origin - slope * dt * (k - first) - state[0], prnr_vars[k])
        elif has_prnr:  # the state is the deviation from a line, since a float near 10 s resolves only 0.5 µm
            first, origin, slope, carried = k, prnr[k], rate[k] if has_rate else 0.0, 0.0
            state = (0.0, 0.0, 0.0, prnr_vars[k], 0.0, 0.0, RATE_PRIOR**2, 0.0, ACCELERATION_PRIOR**2)
        else:
            continue
        if has_rate:
            state = _observe_rate(state, rate[k] - slope - state[1], rate_vars[k])
            if k > first and np.isnan(rate[k - 1]):  # nor must that noise now be read back into the gap
                state = (state[0], state[1], state[2], state[3], 0.0, 0.0, state[6], state[7], state[8])
        if has_prnr or has_rate:
            result[0, k] = origin + (slope * dt * (k - first) + state[0])
            result[1, k], result[2, k], result[3, k], result[4, k] = slope + state[1], state[2], state[3], carried
    return result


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
    """Filter all six links; return the pseudoranges [s] and their variances [s²]. Both sigmas may vary in time."""
    value, variance = np.empty(prnr.shape), np.empty(prnr.shape, np.float32)

    def run(link: int) -> None:
        rows = filter_link(
            prnr[link], rates[link], restart[link], 1 / fs, prnr_sigma[link] ** 2, rate_sigma[link] ** 2, clock[link]
        )
        value[link], variance[link] = rows[0], rows[3] + (rate_bias[link] * rows[4]) ** 2

    threaded(run, range(6), prnr.shape[1])
    return value, variance
