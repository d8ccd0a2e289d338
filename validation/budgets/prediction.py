"""What each source of error costs over a scenario's run, and its tolerance."""

import math
from dataclasses import dataclass, replace

import numpy as np

from fusion import InputError
from fusion.support import Floats
from scenarios import Scenario
from sim.orbits import orbit_table
from validation.budgets.phasors import Instrument
from validation.budgets.sources import LASER, Cost, error_costs, noise_costs
from validation.metrics.models import X2_BAND, x2_secondary_asd

#: Even in frequency from 10 mHz, so that X2's nulls are resolved [Hz].
FREQUENCY = np.concatenate(
    [
        np.geomspace(1e-7, 1e-4, 40, endpoint=False),
        np.geomspace(1e-4, 1e-2, 100, endpoint=False),
        np.arange(1e-2, 1.1, 1e-3),
    ]
)
#: The orbits are read at no more than this many instants of a run.
_MOST_INSTANTS = 12
#: Those instants lie at least this far apart [s].
_CLOSEST_S = 5 * 86400.0
#: No tolerance is given above this size. A delay error of 1000 km turns the phase at 1 Hz by 0.02 rad, and the first
#: order holds little further.
_LARGEST_TOLERANCE = 1e6
#: The frequency at which the table gives the ranges' ASD [Hz].
RANGE_ASD_AT_HZ = 1e-2


@dataclass(frozen=True)
class Source:
    """One row of a budget.

    Attributes
    ----------
    source
        Its scenario key.
    size, tolerance
        In ``unit``, as an rms over the links: what the scenario sets, and what alone would take the budget's share of
        the secondary noise. A tolerance above a million units is given as infinite.
    x2_share
        Its ASD in X2 over the secondary noise, rms over 0.01 to 1 Hz.
    smoother_rms, sbr_rms, range_asd
        Its cost in the two estimates of the ranges [m], and in their ASD at 10 mHz [m/√Hz]; rms over the links.
    with_laser
        Whether it leaves laser noise in X2. Its share then grows with the laser noise, and its tolerance shrinks.
    """

    source: str
    size: float
    unit: str
    x2_share: float
    tolerance: float
    smoother_rms: float
    sbr_rms: float
    range_asd: float
    with_laser: bool


def _instants(scenario: Scenario) -> Floats:
    """The middles of equal parts of the run, at which the instrument is evaluated [s]."""
    count = int(np.clip(scenario.duration // _CLOSEST_S, 1, _MOST_INSTANTS))
    return (np.arange(count) + 0.5) * scenario.duration / count


def _averaged(costs: tuple[Cost, ...]) -> Cost:
    """One source's costs at several instants, with their powers averaged."""
    powers = {
        name: np.mean([vars(each)[name] for each in costs], axis=0) for name in ("x2", "ranges", "smoother", "sbr")
    }
    return replace(costs[0], **powers)


def _of_the_laser(scenario: Scenario, costs: list[Cost]) -> Cost:
    """All laser noise that the other sources leave, for a laser noise of one."""
    noise_level = scenario.instrument.noise.laser
    total = np.sum([each.size**2 * each.x2 for each in costs if each.with_laser], axis=0)
    x2 = total / (noise_level**2 or 1.0)
    return Cost(LASER, noise_level, "Hz/sqrt(Hz)", x2, ranges=np.zeros_like(x2), smoother=0.0, sbr=0.0, with_laser=True)


def predict_costs(scenario: Scenario) -> tuple[Floats, dict[str, Cost]]:
    """The secondary noise's PSD in X2 [Hz²/Hz] and each source's cost, at ``FREQUENCY``, as means over the run."""
    orbits = orbit_table(scenario)
    secondary = []
    costs_by_instant = []
    for time in _instants(scenario):
        travel = np.array([spline(time) for spline in orbits.ppr])
        travel_rate = np.array([spline(time) for spline in orbits.ppr_rate])
        instrument = Instrument.at(scenario, time, travel, travel_rate, FREQUENCY)
        secondary.append(x2_secondary_asd(scenario, FREQUENCY, travel) ** 2)
        costs_by_instant.append([*noise_costs(scenario, instrument), *error_costs(scenario, instrument)])
    costs = [_averaged(of_one_source) for of_one_source in zip(*costs_by_instant, strict=True)]
    costs.append(_of_the_laser(scenario, costs))
    return np.mean(secondary, axis=0), {cost.source: cost for cost in costs}


def assess(cost: Cost, secondary: Floats, share: float) -> Source:
    """A source's row, with its tolerance for a ``share`` of the secondary noise's ASD.

    The share of a source with PSD ``S`` is ``√(∫ S / f² df / ∫ S_secondary / f² df)`` from 0.01 to 1 Hz. X2's floor
    rises with ``f``, and this weight gives every part of the band its say.
    """
    weight = ((X2_BAND[0] <= FREQUENCY) & (X2_BAND[1] >= FREQUENCY)) / FREQUENCY**2
    if not weight @ secondary:
        raise InputError("A budget is held against the readout and test-mass noise, and this scenario has neither.")
    per_unit = float(np.sqrt(weight @ cost.x2 / (weight @ secondary)))
    return Source(
        source=cost.source,
        size=cost.size,
        unit=cost.unit,
        x2_share=cost.size * per_unit,
        tolerance=share / per_unit if share < _LARGEST_TOLERANCE * per_unit else math.inf,
        smoother_rms=cost.size * math.sqrt(cost.smoother),
        sbr_rms=cost.size * math.sqrt(cost.sbr),
        range_asd=cost.size * math.sqrt(np.interp(RANGE_ASD_AT_HZ, FREQUENCY, cost.ranges)),
        with_laser=cost.with_laser,
    )
