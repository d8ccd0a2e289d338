"""The steps of a Kalman filter on a range and its first two derivatives.

The algebra is written out in scalars, so that a compiled loop needs no arrays. ``r``, ``v`` and ``a`` are the range R
[s], its rate Ṙ [s/s] and its acceleration R̈ [1/s]. Two letters name an entry of their covariance ``P``: ``rv`` is that
of R and Ṙ.
"""

from fusion.support import C_M_PER_S, compiled_step

#: The prior standard deviation of Ṙ [s/s]; well above LISA's rates.
RATE_PRIOR = 1e-6
#: The prior standard deviation of R̈ [1/s]; well above LISA's accelerations.
ACCELERATION_PRIOR = 1e-13

#: A bound on what the orbits and the clocks' drifts add to a range rate in a second [1/s].
LARGEST_ACCELERATION = 2e-5 / C_M_PER_S
#: A bound on the third derivative of LISA's arm lengths and on-board delays [1/s²].
JERK = 1e-11 / C_M_PER_S

#: The state, then the upper triangle of its covariance by rows: ``r, v, a, rr, rv, ra, vv, va, aa``.
State = tuple[float, float, float, float, float, float, float, float, float]


@compiled_step
def predict(state: State, dt: float, q0: float, q1: float, q2: float) -> State:
    """Advance the state by ``dt`` [s] at constant acceleration: ``x → F x`` and ``P → F P Fᵀ + diag(q0, q1, q2)``.

    ``F = [[1, dt, dt²/2], [0, 1, dt], [0, 0, 1]]``. ``q0``, ``q1`` and ``q2`` are the variances that the process noise
    adds to R [s²], Ṙ [s²/s²] and R̈ [1/s²] in this step.
    """
    r, v, a, rr, rv, ra, vv, va, aa = state
    half_dt2 = dt * dt / 2

    # The upper triangle of F P.
    fp_rr = rr + dt * rv + half_dt2 * ra
    fp_rv = rv + dt * vv + half_dt2 * va
    fp_ra = ra + dt * va + half_dt2 * aa
    fp_vv = vv + dt * va
    fp_va = va + dt * aa

    return (
        r + dt * v + half_dt2 * a,
        v + dt * a,
        a,
        fp_rr + dt * fp_rv + half_dt2 * fp_ra + q0,  # rr
        fp_rv + dt * fp_ra,  # rv
        fp_ra,  # ra
        fp_vv + dt * fp_va + q1,  # vv
        fp_va,  # va
        aa + q2,  # aa
    )


@compiled_step
def observe_range(state: State, innovation: float, variance: float) -> State:
    """Apply a measurement of R that exceeds the state's R by ``innovation`` [s], and has this ``variance`` [s²].

    With ``H = (1, 0, 0)`` and the gain ``K = P Hᵀ / (rr + variance)``: ``x → x + K innovation``, ``P → P - K H P``.
    """
    r, v, a, rr, rv, ra, vv, va, aa = state
    weight = 1 / (rr + variance)
    gain_r = rr * weight
    gain_v = rv * weight
    gain_a = ra * weight
    kept = variance * weight  # 1 - gain_r, without the cancellation
    return (
        r + gain_r * innovation,
        v + gain_v * innovation,
        a + gain_a * innovation,
        rr * kept,
        rv * kept,
        ra * kept,
        vv - gain_v * rv,
        va - gain_v * ra,
        aa - gain_a * ra,
    )


@compiled_step
def observe_rate(state: State, innovation: float, variance: float) -> State:
    """Apply a measurement of Ṙ that exceeds the state's Ṙ by ``innovation`` [s/s], and has this ``variance`` [s²/s²].

    With ``H = (0, 1, 0)`` and the gain ``K = P Hᵀ / (vv + variance)``: ``x → x + K innovation``, ``P → P - K H P``.
    """
    r, v, a, rr, rv, ra, vv, va, aa = state
    weight = 1 / (vv + variance)
    gain_r = rv * weight
    gain_v = vv * weight
    gain_a = va * weight
    kept = variance * weight  # 1 - gain_v, without the cancellation
    return (
        r + gain_r * innovation,
        v + gain_v * innovation,
        a + gain_a * innovation,
        rr - gain_r * rv,
        rv * kept,
        ra - gain_r * va,
        vv * kept,
        va * kept,
        aa - gain_a * va,
    )
