"""The closure round the triangle, in which the clocks' offsets and the arms cancel."""

import numpy as np

from fusion.data import BLOCK_S, ClosurePoints, Grid, GroundData
from fusion.numerics import AROUND, DISTANT, EMITTER, RECEIVER, along_line, runs
from fusion.support import C_M_PER_S, Floats, Mask, Rates, Seconds
from fusion.timing.geometry import ARM, OrbitModel, light_travel_times
from fusion.timing.splitting import CONTRADICTION

#: A jump reaches the far spacecraft one arm later, so points keep this far from any break [s].
_CLEARANCE_S = 20.0
#: The error of the Sagnac term turns with the constellation, twice a year [1/s].
_TURNING = 4e-7
#: The clocks' common rate scales the Sagnac term, and is left out. It is taken to be known no better than this.
_COMMON_RATE = 1e-6
#: Each clock's own value of something, less the mean of the three, from its differences along the six links.
_PER_CLOCK = (np.eye(3)[RECEIVER] - np.eye(3)[EMITTER]) / 6


def _points(usable: Mask, grid: Grid) -> Floats:
    """The ends of each stretch in which all six links are usable, and the half hours within it."""
    clearance, step = round(_CLEARANCE_S * grid.fs), round(BLOCK_S * grid.fs)
    points = []
    for start, stop in runs(np.logical_and.reduce(usable)):
        first, last = start + clearance, stop - 1 - clearance
        if first < last:
            points += [first, *range(first + 1 + (-grid.first_sample - first - 1) % step, last, step), last]
    return np.array(points, float)


def _read(rows: Floats, places: Floats) -> Floats:
    return np.stack([along_line(row, place) for row, place in zip(rows, places.T, strict=True)], axis=1)


def _leaps(ground: GroundData, time: Seconds) -> Rates:
    """How fast the modelled closure strays from a cubic near these times [s/s].

    It does where one orbit determination gives way to the next, and where the orbits' states lie far apart.
    """
    low, high = np.searchsorted(ground.orbit_time, [time.min(), time.max()])
    nodes = slice(max(low - 8, 0), high + 8)
    known, closure = (
        ground.orbit_time[nodes],
        light_travel_times(ground.position[nodes], ground.velocity[nodes]) @ AROUND,
    )
    if known.size < 5:
        return np.ones(time.size)
    spacing = np.median(np.diff(known))
    for order in range(1, 5):  # divided differences, scaled to plain ones
        closure = np.diff(closure) * order * spacing / (known[order:] - known[:-order])
    near = np.abs(known[2:-2] - np.clip(time, known[2], known[-3])[:, None]) <= 3 * spacing
    return np.max(near * np.abs(closure), axis=1) / spacing


def measure_closure(
    shape: Seconds, ranges: Seconds, rate: Rates, usable: Mask, grid: Grid, ground: GroundData | None
) -> ClosurePoints:
    """``Σ ± [S_ij(t + δ_i) − d_ij (1 + δ̇_j)]`` at some moments ``t`` of TCB, with the light travel times ``d``.

    The provisional ``ranges`` [s] and their rates give the differences of the clocks ``δ``, and the time correlations
    their mean. There is no point where the orbits miss a measured arm by more than their stated errors allow.
    """
    points = _points(usable, grid)
    if ground is None or not points.size:
        return ClosurePoints.none()
    order, stamp = np.argsort(ground.correlation_time), (grid.first_sample + points) / grid.fs
    contacts, common = ground.correlation_time[order], ground.clock_offset[:, order].mean(axis=0)
    time = stamp - np.interp(stamp, contacts, common)
    orbits = OrbitModel.from_ground(ground, time)
    travel, places = np.nan_to_num(orbits.travel), np.tile(points[:, None], 6)
    for _ in range(2):
        measured = _read(ranges, places)
        places = points[:, None] + np.nan_to_num((measured - travel) @ _PER_CLOCK)[:, RECEIVER] * grid.fs
    clock_rate = (_read(rate, places) - orbits.rate) @ _PER_CLOCK
    modelled = orbits.travel * (1 + clock_rate[:, EMITTER])

    missed = np.abs((measured - modelled + (measured - modelled)[:, DISTANT])[:, :3]) / 2
    allowed = np.linalg.norm((ARM @ ARM.T @ orbits.errors)[:, :3], axis=2) / 2
    within = np.abs(places - points[:, None]).max(axis=1) < _CLEARANCE_S * grid.fs / 2
    kept = within & np.all(missed < CONTRADICTION * (allowed + 1e3 / C_M_PER_S), axis=1)
    common_rate = _COMMON_RATE + abs(common[-1] - common[0]) / max(contacts[-1] - contacts[0], 1.0)
    sigma = np.hypot(np.linalg.norm(AROUND @ orbits.errors, axis=1), common_rate * (travel @ AROUND))
    value = (_read(shape, places) - modelled) @ AROUND
    return ClosurePoints(grid.first_sample + places, value, sigma, sigma * _TURNING + _leaps(ground, time))[kept]
