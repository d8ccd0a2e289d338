"""From the fused pseudoranges and the ground data to light travel times and clocks in TCB."""

import itertools
from dataclasses import replace

import numpy as np

from fusion.data import FusionSettings, GroundData, Ranges, TcbEstimate, Telemetry, tcb_grid
from fusion.numerics import EMITTER, RECEIVER, SPACECRAFT
from fusion.support import C_M_PER_S, Seconds
from fusion.timing.blending import BlendedClocks, blend_clocks
from fusion.timing.bridging import bridge_gaps
from fusion.timing.clock_fit import STRAY_S
from fusion.timing.clocks import ALL, for_each
from fusion.timing.geometry import OrbitModel
from fusion.timing.sampling import jump_times, read_ranges
from fusion.timing.splitting import CONTRADICTION, Split, split_ranges

#: Orbits that miss a measured arm by more than this are those of another time or another mission [s].
_OTHER_ORBITS_S = 2e6 / C_M_PER_S
#: Time correlations get a warning if they scatter by more than this many times their stated sigma.
_NOTABLE_EXCESS = 1.5

_NO_RESULT = "There are no light travel times or clocks in TCB"


def _gather(time: Seconds, split: Split, orbits: OrbitModel, clocks: BlendedClocks) -> TcbEstimate:
    """Put the fitted clocks and the split together, and bridge the gaps of the light travel times.

    An error of a clock makes each result the right value for a slightly wrong time. So the result's rate times that
    error is added to its sigma.
    """
    when = for_each(time, ALL)
    offset = clocks(*when) + split.correction
    rate = clocks(*when, derivative=1)
    fit_sigma = np.linalg.norm(clocks.errors(*when), axis=2)
    sigma = np.hypot(fit_sigma, np.hypot(STRAY_S, clocks.unchecked_jump / 2))

    # While a clock may or may not have jumped, only a range can tell its offset.
    tied_links = np.isfinite(split.difference_sigma) @ np.eye(3)[RECEIVER]
    unclear = clocks.maybe_jumped(time) & (tied_links == 0)

    difference_rate = rate[:, RECEIVER] - rate[:, EMITTER]
    time_sigma = np.maximum(sigma[:, RECEIVER], sigma[:, EMITTER])
    difference_sigma = np.hypot(split.difference_sigma, difference_rate * time_sigma)

    unbridged_sigma = np.hypot(split.travel_sigma, orbits.rate * sigma[:, RECEIVER])
    travel = np.empty((6, time.size))
    travel_sigma = np.empty((6, time.size))
    for link in range(6):
        travel[link], travel_sigma[link] = bridge_gaps(time, split.travel[:, link], unbridged_sigma[:, link])

    return TcbEstimate(
        time=time,
        light_travel_time=travel,
        light_travel_time_sigma=travel_sigma,
        clock_offset=np.where(unclear, np.nan, offset).T,
        clock_offset_sigma=np.where(unclear, np.nan, sigma).T,
        clock_rate=rate.T,
        clock_difference_sigma=difference_sigma.T,
        closure=split.closure,
        closure_sigma=split.closure_sigma,
    )


def _warnings(time: Seconds, split: Split, clocks: BlendedClocks) -> list[str]:
    """A warning for each way in which the data contradict the stated errors."""

    def span(where: Seconds) -> str:
        return f"between {where[0]:.0f} s and {where[-1]:.0f} s"

    warnings = []
    open_loop = np.abs(split.closure) > CONTRADICTION * split.closure_sigma
    if open_loop.any():
        size = np.median(split.closure[open_loop]) * C_M_PER_S
        sigma = np.median(split.closure_sigma[open_loop]) * C_M_PER_S
        warnings.append(
            f"The six ranges miss closing around the triangle by {size:.3g} m, where {sigma:.2g} m is expected, "
            f"{span(time[open_loop])}. A range has an offset, or the orbits' velocities are worse than stated. "
            "The sigmas of the light travel times were enlarged to match."
        )
    missed = split.arm_misfit > 0
    if missed.any():
        warnings.append(
            f"The orbits miss a measured arm by up to {split.arm_misfit.max() * C_M_PER_S / 1e3:.3g} km, more than "
            f"their stated errors allow, {span(time[missed])}. "
            "The sigmas of the light travel times were enlarged to match."
        )
    unchecked = clocks.unchecked_jump
    if unchecked.any():
        which = ", ".join(itertools.compress(SPACECRAFT, unchecked))
        warnings.append(
            f"The time correlations of spacecraft {which} step by {unchecked.max():.3g} s, which no range can "
            "check. Those before or those after may be wrong, and the clocks' sigmas allow for both."
        )
    if clocks.excess_scatter > _NOTABLE_EXCESS:
        warnings.append(
            f"The time correlations scatter about {clocks.excess_scatter:.2g} times as much as stated, or a "
            "clock's frequency has changed. "
            "The sigmas of the clocks and the light travel times were enlarged to match."
        )
    return warnings


def _rough_offsets(ground: GroundData, time: Seconds) -> Seconds:
    """The clocks' offsets [s], straight between the time correlations: shape (time, spacecraft)."""
    return np.transpose([np.interp(time, ground.correlation_time, row) for row in ground.clock_offset])


def disentangle(ranges: Ranges, ground: GroundData, latency: float = 0.0) -> tuple[TcbEstimate, list[str]]:
    """Light travel times and clocks, with warnings. ``latency`` is how late the ranges are stamped [s]."""
    size = ranges.pseudorange.shape[1]
    time = tcb_grid(ranges.fs, ranges.first_sample, ranges.first_sample + size)
    if not time.size or size < 2:
        return TcbEstimate.unknown(time), [f"{_NO_RESULT}: the data are too short."]
    orbits = OrbitModel.from_ground(ground, time)
    jumps = jump_times(ranges)
    late_time = time[:, None] + latency

    # The ranges move by under 1e-5 s/s, so the time correlations alone find them well enough for the fit.
    rough_readings = read_ranges(ranges, late_time + _rough_offsets(ground, time), jumps)
    clocks = blend_clocks(ground, time, rough_readings, orbits)
    readings = read_ranges(ranges, late_time + clocks(*for_each(time, ALL)), jumps)
    split = split_ranges(time, readings, orbits, clocks)

    measured = np.isfinite(split.travel).any(axis=1)
    if not measured.any():
        return TcbEstimate.unknown(time), [f"{_NO_RESULT}: within the orbits' span, no arm is ranged both ways."]
    arm_error = np.median(split.arm_error[measured])
    if arm_error > _OTHER_ORBITS_S:
        found = f"the orbits give the arms no better than to {arm_error * C_M_PER_S / 1e3:.0f} km"
        return TcbEstimate.unknown(time), [f"{_NO_RESULT}: {found}, which is too coarse."]
    return _gather(time, split, orbits, clocks), _warnings(time, split, clocks)


def add_tcb(ranges: Ranges, telemetry: Telemetry, settings: FusionSettings) -> Ranges:
    """The ranges with their light travel times and clocks, or with a note on what is missing."""
    if not settings.tcb:
        return ranges
    checks = ranges.crosschecks
    if telemetry.ground is None:
        note = f"{_NO_RESULT}: they need MOC time correlations in the data, and an orbit determination (--orbits)."
        return replace(ranges, crosschecks=replace(checks, notes=[*checks.notes, note]))
    estimate, warnings = disentangle(ranges, telemetry.ground, telemetry.latency)
    return replace(ranges, tcb=estimate, crosschecks=replace(checks, warnings=checks.warnings + warnings))
