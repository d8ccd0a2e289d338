"""The steps of a Kalman filter on a range and its first two derivatives."""

from fusion.support import C_M_PER_S, compiled_step

#: Prior standard deviations of Ṙ [s/s] and R̈ [1/s]; both well above LISA's.
RATE_PRIOR, ACCELERATION_PRIOR = 1e-6, 1e-13
#: A bound on what the orbits and the clocks' drifts add to a range rate in a second [1/s].
LARGEST_ACCELERATION = 2e-5 / C_M_PER_S
#: A bound on the third derivative of LISA's arm lengths and on-board delays [1/s²].
JERK = 1e-11 / C_M_PER_S
#: The state (R, Ṙ, R̈), then the upper triangle of its covariance by rows.
State = tuple[float, float, float, float, float, float, float, float, float]


@compiled_step
def predict(state: State, dt: float, q0: float, q1: float, q2: float) -> State:
    """One step ahead, with the process variances of the three components."""
    r, v, a, rr, rv, ra, vv, va, aa = state
    h = dt * dt / 2
    m0, m1, m2 = rr + dt * rv + h * ra, rv + dt * vv + h * va, ra + dt * va + h * aa
    n1, n2 = vv + dt * va, va + dt * aa
    return (
        r + dt * v + h * a, v + dt * a, a,
        m0 + dt * m1 + h * m2 + q0, m1 + dt * m2, m2, n1 + dt * n2 + q1, n2, aa + q2,
    )  # fmt: skip


@compiled_step
def observe_range(state: State, innovation: float, variance: float) -> State:
    """Apply a measurement of R."""
    r, v, a, rr, rv, ra, vv, va, aa = state
    weight = 1 / (rr + variance)
    k0, k1, k2, keep = rr * weight, rv * weight, ra * weight, variance * weight
    return (
        r + k0 * innovation, v + k1 * innovation, a + k2 * innovation,
        rr * keep, rv * keep, ra * keep, vv - k1 * rv, va - k1 * ra, aa - k2 * ra,
    )  # fmt: skip


@compiled_step
def observe_rate(state: State, innovation: float, variance: float) -> State:
    """Apply a measurement of Ṙ."""
    r, v, a, rr, rv, ra, vv, va, aa = state
    weight = 1 / (vv + variance)
    k0, k1, k2, keep = rv * weight, vv * weight, va * weight, variance * weight
    return (
        r + k0 * innovation, v + k1 * innovation, a + k2 * innovation,
        rr - k0 * rv, rv * keep, ra - k0 * va, vv * keep, va * keep, aa - k2 * va,
    )  # fmt: skip
