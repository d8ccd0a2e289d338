"""The closure round the triangle, in which the clocks' offsets and the arms cancel."""

import numpy as np

from fusion.data import BLOCK_S, ClosurePoints, Grid, GroundData
from fusion.numerics import AROUND, DISTANT, EMITTER, RECEIVER, runs
from fusion.support import C_M_PER_S, Floats, Mask, Rates, Seconds
from fusion.timing.clocks import CLOCK_DIFFERENCE
from fusion.timing.geometry import ARM, OrbitModel, light_travel_times
from fusion.timing.sampling import read_links
from fusion.timing.splitting import CONTRADICTION

# Where the closure is measured.
#: A jump reaches the far spacecraft one arm later, so points keep this far from any break [s].
_CLEARANCE_S = 20.0
#: In the test of a measured arm against the orbits, this is added to their stated error [s].
_ARM_MARGIN_S = 1e3 / C_M_PER_S

# Its errors.
#: The error of the Sagnac term turns with the constellation, twice a year [1/s].
_TURNING = 4e-7
#: The clocks' common rate scales the Sagnac term, and is left out. It is taken to be known no better than this [s/s].
_COMMON_RATE = 1e-6

#: Takes the clocks' differences along the six links to each clock less the mean of the three: shape (link, spacecraft).
_PER_CLOCK = CLOCK_DIFFERENCE / 6


def _points(usable: Mask, grid: Grid) -> Floats:
    """The samples near the ends of each span in which all six links are usable, and at the blocks' borders in it."""
    clearance = round(_CLEARANCE_S * grid.fs)
    block = round(BLOCK_S * grid.fs)
    points = []
    for start, stop in runs(np.logical_and.reduce(usable)):
        first = start + clearance
        last = stop - 1 - clearance
        if first < last:
            next_border = first + block - (grid.first_sample + first) % block
            points += [first, *range(next_border, last, block), last]
    return np.array(points, float)


def _leaps(ground: GroundData, time: Seconds) -> Rates:
    """How fast the modelled closure strays from a cubic near these times [s/s].

    It does where one orbit determination gives way to the next, and where the orbits' states lie far apart. The measure
    is the largest fourth difference within three states, over their spacing.
    """
    low, high = np.searchsorted(ground.orbit_time, [time.min(), time.max()])
    nodes = slice(max(low - 8, 0), high + 8)
    node_time = ground.orbit_time[nodes]
    if node_time.size < 5:
        return np.ones(time.size)

    spacing = np.median(np.diff(node_time))
    difference = light_travel_times(ground.position[nodes], ground.velocity[nodes]) @ AROUND
    for order in range(1, 5):  # divided differences, scaled to plain ones
        difference = np.diff(difference) * order * spacing / (node_time[order:] - node_time[:-order])

    centres = node_time[2:-2]
    near = np.abs(centres - np.clip(time, centres[0], centres[-1])[:, None]) <= 3 * spacing
    return np.where(near, np.abs(difference), 0.0).max(axis=1) / spacing


def _arms_agree(misfit: Seconds, orbits: OrbitModel) -> Mask:
    """The points at which the orbits' errors allow for all three arms' ``misfit`` [s], of shape (point, link)."""
    arm_misfit = np.abs((misfit + misfit[:, DISTANT])[:, :3]) / 2
    arm_sigma = np.linalg.norm((ARM @ ARM.T @ orbits.errors)[:, :3], axis=2) / 2
    return np.all(arm_misfit < CONTRADICTION * (arm_sigma + _ARM_MARGIN_S), axis=1)


def measure_closure(
    shape: Seconds, ranges: Seconds, rate: Rates, usable: Mask, grid: Grid, ground: GroundData | None
) -> ClosurePoints:
    """The closure ``Σ ± [S_ij(t + δ_i) − d_ij (1 + δ̇_j)]`` [s] at some times ``t`` of TCB.

    ``S`` is the ``shape``, and ``d`` are the orbits' light travel times. The provisional ``ranges`` [s] and their rates
    give the differences of the clocks ``δ``, and the time correlations their mean. There is no point where the orbits
    miss a measured arm by more than their stated errors allow.
    """
    points = _points(usable, grid)
    if ground is None or not points.size:
        return ClosurePoints.none()

    # Each point is a time stamp of the three clocks' mean.
    contacts = ground.correlation_time
    common_offset = ground.clock_offset.mean(axis=0)
    stamp = (grid.first_sample + points) / grid.fs
    time = stamp - np.interp(stamp, contacts, common_offset)
    orbits = OrbitModel.from_ground(ground, time)
    travel = np.nan_to_num(orbits.travel)

    # Each link is read on its receiver's clock. The ranges give that clock, and depend a little on where they are read.
    places = np.tile(points[:, None], 6)
    for _ in range(2):
        measured = read_links(ranges, places)
        clock_offset = np.nan_to_num((measured - travel) @ _PER_CLOCK)
        places = points[:, None] + clock_offset[:, RECEIVER] * grid.fs
    clock_rate = (read_links(rate, places) - orbits.rate) @ _PER_CLOCK
    modelled = orbits.travel * (1 + clock_rate[:, EMITTER])

    common_rate = _COMMON_RATE + abs(common_offset[-1] - common_offset[0]) / max(contacts[-1] - contacts[0], 1.0)
    sigma = np.hypot(np.linalg.norm(AROUND @ orbits.errors, axis=1), common_rate * (travel @ AROUND))
    closure = ClosurePoints(
        sample=grid.first_sample + places,
        value=(read_links(shape, places) - modelled) @ AROUND,
        sigma=sigma,
        drift=sigma * _TURNING + _leaps(ground, time),
    )
    clear_of_breaks = np.abs(places - points[:, None]).max(axis=1) < _CLEARANCE_S * grid.fs / 2
    return closure[clear_of_breaks & _arms_agree(measured - modelled, orbits)]
