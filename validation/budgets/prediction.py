"""What each source of error costs over a scenario's run, and its tolerance."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fusion import InputError
from fusion.support import Floats
from scenarios import Scenario
from sim.orbits import orbit_table
from validation.budgets.constant_errors import error_costs
from validation.budgets.phasors import Instrument
from validation.budgets.sources import Cost, noise_costs
from validation.budgets.tdir import Information, subtracts_offsets
from validation.metrics.models import X2_BAND, x2_secondary_asd

#: Even in frequency from 10 mHz, so that X2's nulls are resolved [Hz].
FREQUENCY = np.concatenate(
    [
        np.geomspace(1e-11, 1e-7, 40, endpoint=False),
        np.geomspace(1e-7, 1e-4, 40, endpoint=False),
        np.geomspace(1e-4, 1e-2, 100, endpoint=False),
        np.arange(1e-2, 1.1, 1e-3),
    ]
)
#: The orbits are read at no more than this many instants of a run.
_MOST_INSTANTS = 12
#: Those instants lie at least this far apart [s], unless the frequency plan moves the beatnotes meanwhile.
_CLOSEST_S = 5 * 86400.0
_FEWEST_WITH_A_PLAN = 4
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
    plan = scenario.frequency_plan
    fewest = _FEWEST_WITH_A_PLAN if plan.file or any(plan.drifts.values()) else 1
    count = int(np.clip(scenario.duration // _CLOSEST_S, fewest, _MOST_INSTANTS))
    return (np.arange(count) + 0.5) * scenario.duration / count


def _averaged(costs: tuple[Cost, ...]) -> Cost:
    """One source's costs at several instants, with their powers averaged. Its size may change along the run too."""
    squares = np.array([each.size**2 for each in costs])
    weights = squares if squares.any() else None
    powers: dict[str, Any] = {
        name: np.average([vars(each)[name] for each in costs], axis=0, weights=weights)
        for name in ("x2", "ranges", "smoother", "sbr")
    }
    size = math.sqrt(squares.mean()) if np.ptp(squares) else costs[0].size
    return replace(costs[0], size=size, **powers)


def predict_costs(scenario: Scenario) -> tuple[Floats, dict[str, Cost]]:
    """The secondary noise's PSD in X2 [Hz²/Hz] and each source's cost, at ``FREQUENCY``, as means over the run."""
    orbits = orbit_table(scenario)
    variables = ("X2", "Y2", "Z2") if subtracts_offsets(scenario) else ("X2",)
    secondary = []
    costs_by_instant = []
    for time in _instants(scenario):
        travel = np.array([spline(time) for spline in orbits.ppr])
        travel_rate = np.array([spline(time) for spline in orbits.ppr_rate])
        michelson = [Instrument.at(scenario, time, travel, travel_rate, FREQUENCY, name) for name in variables]
        tdir = Information.of(scenario, michelson) if subtracts_offsets(scenario) else None
        secondary.append(x2_secondary_asd(scenario, FREQUENCY, travel) ** 2)
        noises = noise_costs(scenario, michelson[0])
        costs_by_instant.append([*noises, *error_costs(scenario, michelson[0], time, tdir)])
    costs = [_averaged(of_one_source) for of_one_source in zip(*costs_by_instant, strict=True)]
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
