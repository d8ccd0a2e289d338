"""Least squares for the clocks' cubics, and the search for their jumps."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from fusion.support import DAY_S, Floats, Seconds
from fusion.timing.clocks import CUBIC_PARAMETERS, Jump, jump_design

# Priors.
#: What a clock may do before any measurement, as the coefficients of days⁰ to days³ [s]: a rate of 1e-6, a drift of
#: 1e-13 /s and a quadratic drift of 2e-22 /s². The last two are several times those of lisainstrument's clocks.
_CUBIC_PRIOR = np.array([1e3, 1e-6 * DAY_S, 1e-13 * DAY_S**2 / 2, 2e-22 * DAY_S**3 / 3])
#: The prior standard deviation of a jump's size [s].
_JUMP_PRIOR_S = 1e3

# The search for jumps.
#: A jump must lower χ² by this much; by chance, one of 33 time correlations' candidates does so in 3000 fits.
_JUMP_GAIN = 19.5
#: The search ends at this many jumps.
_MOST_JUMPS = 100
#: A jump belongs to one clock if it keeps a size of this many sigmas while another clock may step at the same time.
#: A clock that has not jumped does so once in 370 tests.
_OWN_JUMP_SIGMAS = 3


@dataclass(frozen=True)
class Equations:
    """Observations ``cubic @ coefficients + jumps = value ± sigma`` of the clocks, one in each row.

    Attributes
    ----------
    time
        When each was made [s].
    cubic
        The derivatives by the cubics' coefficients: shape (equation, 12).
    sign
        How an earlier jump of each clock enters: shape (equation, spacecraft).
    value, sigma
        An offset [s] or a rate [s/s], less the part that is not fitted.
    shared
        How errors of unit variance that many equations share enter each: shape (equation, error). There may be none.
    """

    time: Seconds
    cubic: Floats
    sign: Floats
    value: Floats
    sigma: Floats
    shared: Floats

    def __add__(self, other: "Equations") -> "Equations":
        """These equations, followed by the other ones. The two share no error."""
        return Equations(
            time=np.concatenate([self.time, other.time]),
            cubic=np.concatenate([self.cubic, other.cubic]),
            sign=np.concatenate([self.sign, other.sign]),
            value=np.concatenate([self.value, other.value]),
            sigma=np.concatenate([self.sigma, other.sigma]),
            shared=block_diag(self.shared, other.shared),
        )


@dataclass(frozen=True)
class Solution:
    """A least-squares fit of the clocks.

    Attributes
    ----------
    value, root
        The parameters [s], and a root of their covariance.
    residual
        By equation, in sigmas.
    basis
        The equations' rows of an orthonormal basis of the whitened design: shape (equation, parameter).
    """

    value: Floats
    root: Floats
    residual: Floats
    basis: Floats


def solve(equations: Equations, jumps: list[Jump]) -> Solution:
    """Fit the cubics and the sizes of some jumps by QR decomposition, with each parameter in units of its prior.

    The errors that the equations share are fitted too, but are not among the parameters that are returned.
    """
    count = CUBIC_PARAMETERS + len(jumps)
    shared_prior = np.ones(equations.shared.shape[1])
    prior = np.concatenate([np.tile(_CUBIC_PRIOR, 3), np.full(len(jumps), _JUMP_PRIOR_S), shared_prior])
    design = np.hstack([equations.cubic, jump_design(jumps, equations.time, equations.sign), equations.shared])
    whitened_design = design * prior / equations.sigma[:, None]
    whitened_value = equations.value / equations.sigma

    orthonormal, triangle = np.linalg.qr(np.vstack([whitened_design, np.eye(prior.size)]))
    basis = orthonormal[: equations.time.size]
    projected = whitened_value @ basis
    root = (prior[:, None] * np.linalg.inv(triangle))[:count]
    return Solution(value=root @ projected, root=root, residual=whitened_value - basis @ projected, basis=basis)


def _step_gains(equations: Equations, solution: Solution, spacecraft: int) -> tuple[Seconds, Floats]:
    """The times of one clock's equations, latest first [s], and by how much a step between each two would lower χ².

    A further column ``c`` of the whitened design lowers χ² by ``(c·r)² / (c·c - |Qᵀc|²)``, with the residuals ``r``
    and the basis ``Q``. A step's column holds all later equations, so running sums give every candidate at once.
    """
    rows = np.flatnonzero(equations.sign[:, spacecraft])
    rows = rows[np.argsort(-equations.time[rows], kind="stable")]
    time = equations.time[rows]
    column = equations.sign[rows, spacecraft] / equations.sigma[rows]

    along_residual = np.cumsum(column * solution.residual[rows])
    along_basis = np.cumsum(column[:, None] * solution.basis[rows], axis=0)
    power = np.cumsum(column**2)
    unexplained = np.maximum(power - np.sum(along_basis**2, axis=1), 1e-12 * power)  # rounding may leave nothing
    gain = along_residual**2 / unexplained
    room_for_step = np.diff(time) < 0
    return time, np.where(room_for_step, gain[:-1], 0.0)


def _likeliest_jump(equations: Equations, solution: Solution) -> Jump | None:
    """The step, of any clock at any time, that lowers χ² the most; None if none lowers it enough."""
    best_gain = _JUMP_GAIN
    best = None
    for spacecraft in range(3):
        time, gain = _step_gains(equations, solution, spacecraft)
        if gain.size and gain.max() > best_gain:
            place = int(gain.argmax())
            best_gain = gain[place]
            best = Jump(spacecraft, after=time[place + 1], before=time[place])
    return best


def _with_rivals(equations: Equations, found: list[Jump]) -> list[Jump]:
    """The jumps ``found``, and each step of another clock at the same time that would do as well as one of them."""
    jumps = found.copy()
    for parameter, jump in enumerate(found, start=CUBIC_PARAMETERS):
        for shift in (1, 2):
            rival = replace(jump, spacecraft=(jump.spacecraft + shift) % 3)
            if rival in jumps:
                continue
            both = solve(equations, [*jumps, rival])
            if abs(both.value[parameter]) < _OWN_JUMP_SIGMAS * np.linalg.norm(both.root[parameter]):
                jumps.append(rival)
    return jumps


def find_jumps(equations: Equations) -> list[Jump]:
    """Add steps until none helps. Where another clock's step would do as well, both are kept, and sigma holds both."""
    jumps: list[Jump] = []
    while len(jumps) < _MOST_JUMPS:
        jump = _likeliest_jump(equations, solve(equations, jumps))
        if jump is None or jump in jumps:
            break
        jumps.append(jump)
    return _with_rivals(equations, jumps)
