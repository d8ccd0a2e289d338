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
_NO_RESULT = "There are no light travel times or clocks in TCB"


def _gather(time: Seconds, split: Split, orbits: OrbitModel, clocks: BlendedClocks) -> TcbEstimate:
    """Add what the error of the common time does to each result: it is the right value for a slightly wrong moment."""
    when = for_each(time, ALL)
    offset, rate = clocks(*when) + split.correction, clocks(*when, 1)
    sigma = np.hypot(np.linalg.norm(clocks.errors(*when), axis=2), np.hypot(STRAY_S, clocks.doubt / 2))
    unclear = clocks.maybe_jumped(time) & (np.isfinite(split.difference_sigma) @ np.eye(3)[RECEIVER] == 0)
    travel_sigma = np.hypot(split.travel_sigma, orbits.rate * sigma[:, RECEIVER])
    slipping = (rate[:, RECEIVER] - rate[:, EMITTER]) * np.maximum(sigma[:, RECEIVER], sigma[:, EMITTER])
    bridged = np.array([bridge_gaps(time, *link) for link in zip(split.travel.T, travel_sigma.T, strict=True)])
    return TcbEstimate(
        time=time,
        light_travel_time=bridged[:, 0],
        light_travel_time_sigma=bridged[:, 1],
        clock_offset=np.where(unclear, np.nan, offset).T,
        clock_offset_sigma=np.where(unclear, np.nan, sigma).T,
        clock_rate=rate.T,
        clock_difference_sigma=np.hypot(split.difference_sigma, slipping).T,
        closure=split.closure,
        closure_sigma=split.closure_sigma,
    )


def _warnings(time: Seconds, split: Split, clocks: BlendedClocks) -> list[str]:
    def span(where: Seconds) -> str:
        return f"between {where[0]:.0f} s and {where[-1]:.0f} s"

    warnings = []
    if (open_loop := np.abs(split.closure) > CONTRADICTION * split.closure_sigma).any():
        size, sigma = (np.median(rows[open_loop]) * C_M_PER_S for rows in (split.closure, split.closure_sigma))
        warnings.append(
            f"The six ranges miss closing around the triangle by {size:.3g} m, where {sigma:.2g} m is expected, "
            f"{span(time[open_loop])}. A range has an offset, or the orbits' velocities are worse than stated. "
            "The sigmas of the light travel times were enlarged to match."
        )
    if (missed := split.arm_misfit > 0).any():
        warnings.append(
            f"The orbits miss a measured arm by up to {split.arm_misfit.max() * C_M_PER_S / 1e3:.3g} km, more than "
            f"their stated errors allow, {span(time[missed])}. "
            "The sigmas of the light travel times were enlarged to match."
        )
    if clocks.doubt.any():
        which = ", ".join(itertools.compress(SPACECRAFT, clocks.doubt))
        warnings.append(
            f"The time correlations of spacecraft {which} step by {clocks.doubt.max():.3g} s, which no range can "
            "check. Those before or those after may be wrong, and the clocks' sigmas allow for both."
        )
    if clocks.excess_scatter > 1.5:
        warnings.append(
            f"The time correlations scatter about {clocks.excess_scatter:.2g} times as much as stated, or a "
            "clock's frequency has changed. "
            "The sigmas of the clocks and the light travel times were enlarged to match."
        )
    return warnings


def disentangle(ranges: Ranges, ground: GroundData, latency: float = 0.0) -> tuple[TcbEstimate, list[str]]:
    """Light travel times and clocks, with warnings. ``latency`` is how late the ranges are stamped [s]."""
    size = ranges.pseudorange.shape[1]
    time = tcb_grid(ranges.fs, ranges.first_sample, ranges.first_sample + size)
    if not time.size or size < 2:
        return TcbEstimate.unknown(time), [f"{_NO_RESULT}: the data are too short."]
    orbits, jumps, stamps = OrbitModel.from_ground(ground, time), jump_times(ranges), time[:, None] + latency
    # The ranges move by under 1e-5 s/s, so the time correlations alone find them well enough for the fit.
    order = np.argsort(ground.correlation_time)
    rough = np.transpose([np.interp(time, ground.correlation_time[order], row[order]) for row in ground.clock_offset])
    clocks = blend_clocks(ground, time, read_ranges(ranges, stamps + rough, jumps), orbits)
    split = split_ranges(time, read_ranges(ranges, stamps + clocks(*for_each(time, ALL)), jumps), orbits, clocks)
    if not (measured := np.isfinite(split.travel).any(axis=1)).any():
        return TcbEstimate.unknown(time), [f"{_NO_RESULT}: within the orbits' span, no arm is ranged both ways."]
    if (misfit := np.median(split.arm_doubt[measured])) > _OTHER_ORBITS_S:
        found = f"the orbits give the arms no better than to {misfit * C_M_PER_S / 1e3:.0f} km"
        return TcbEstimate.unknown(time), [f"{_NO_RESULT}: {found}, which is too coarse."]
    return _gather(time, split, orbits, clocks), _warnings(time, split, clocks)


def add_tcb(ranges: Ranges, telemetry: Telemetry, settings: FusionSettings) -> Ranges:
    """The ranges with their light travel times and clocks, or with a note on what is missing."""
    checks = ranges.crosschecks
    if not settings.tcb:
        return ranges
    if telemetry.ground is None:
        note = f"{_NO_RESULT}: they need MOC time correlations in the data, and an orbit determination (--orbits)."
        return replace(ranges, crosschecks=replace(checks, notes=[*checks.notes, note]))
    estimate, warnings = disentangle(ranges, telemetry.ground, telemetry.latency)
    return replace(ranges, tcb=estimate, crosschecks=replace(checks, warnings=checks.warnings + warnings))
