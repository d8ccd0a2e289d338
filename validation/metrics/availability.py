"""How much of the time the ranges are there, and good enough for TDI."""

import numpy as np

from fusion import Flag, Ranges, Telemetry
from fusion.support import C_M_PER_S, Floats
from scenarios import Scenario
from validation.metrics.records import Availability

#: The ranging accuracy that TDI needs, by the paper [m].
TDI_NEEDS_M = 10.0
#: A run is cut into about this many blocks.
_BLOCKS = 240
STATES = ("data", "valid", "sbr", "verified")


def _block_length(scenario: Scenario) -> int:
    return max(scenario.size // _BLOCKS, 1)


def tally_availability(scenario: Scenario, telemetry: Telemetry, ranges: Ranges) -> Availability:
    """Count one window's samples.

    A sample has data if it has a PRNR or a sideband. Its range is verified if three sigmas and the detectable offset
    together stay within what TDI needs, so that the calibration need not be believed.
    """
    valid, detectable = np.isfinite(ranges.pseudorange), np.array(ranges.crosschecks.detectable_offset)[:, None]
    states = (
        np.isfinite(telemetry.prnr) | np.isfinite(telemetry.isi_sideband),
        valid,
        valid & (ranges.flags & Flag.NO_SBR.value == 0),
        valid & (ranges.sigma <= (TDI_NEEDS_M / C_M_PER_S - detectable) / 3),
    )
    length, size = _block_length(scenario), valid.shape[1]
    starts = np.unique(np.append(0, np.arange(-ranges.first_sample % length, size, length)))
    counts = [np.add.reduceat(state.sum(axis=0), starts) for state in states]
    return Availability((ranges.first_sample + starts) // length, np.array([6 * np.diff(starts, append=size), *counts]))


def availability_curves(scenario: Scenario, found: Availability) -> dict[str, tuple[Floats, str]]:
    """The middle of each block [s], and the share of its samples in each state."""
    blocks, place = np.unique(found.block, return_inverse=True)
    samples, *counts = (np.bincount(place, row) for row in found.counts)
    time = (blocks * _block_length(scenario) + samples / 12) / (scenario.size / scenario.duration)
    shares = {f"availability/{name}": (count / samples, "") for name, count in zip(STATES, counts, strict=True)}
    return {"availability/time": (time, "s"), **shares}
