"""How much of the time the ranges are there, and good enough for TDI."""

import numpy as np

from fusion import Flag, Ranges, Telemetry
from fusion.support import C_M_PER_S
from scenarios import Scenario
from validation.metrics.metric import Curves
from validation.metrics.records import Availability

#: The ranging accuracy that TDI needs, by the paper [m].
TDI_NEEDS_M = 10.0
#: A run is cut into about this many bins of time.
_BINS = 240
#: The states that a sample is counted in, in the order in which their counts are stored.
STATES = ("data", "valid", "sbr", "verified")


def _bin_length(scenario: Scenario) -> int:
    return max(scenario.size // _BINS, 1)


def tally_availability(scenario: Scenario, telemetry: Telemetry, ranges: Ranges) -> Availability:
    """Count one window's samples.

    A sample has data if it has a PRNR or a sideband. Its range is verified if three sigmas and the detectable offset
    together stay within what TDI needs, so that the calibration need not be believed.
    """
    valid = np.isfinite(ranges.pseudorange)
    detectable = np.array(ranges.crosschecks.detectable_offset)[:, None]
    largest_sigma = (TDI_NEEDS_M / C_M_PER_S - detectable) / 3
    in_state = {
        "data": np.isfinite(telemetry.prnr) | np.isfinite(telemetry.isi_sideband),
        "valid": valid,
        "sbr": valid & ((ranges.flags & Flag.NO_SBR.value) == 0),
        "verified": valid & (ranges.sigma <= largest_sigma),
    }
    length = _bin_length(scenario)
    size = valid.shape[1]
    # The bins are those of the whole run, so a window may begin inside one.
    edges = np.arange(-ranges.first_sample % length, size, length)
    starts = np.unique(np.append(0, edges))
    samples = 6 * np.diff(starts, append=size)
    counts = [np.add.reduceat(in_state[state].sum(axis=0), starts) for state in STATES]
    return Availability((ranges.first_sample + starts) // length, np.array([samples, *counts]))


def availability_curves(scenario: Scenario, found: Availability) -> Curves:
    """The middle of each bin [s], and the share of its samples in each state."""
    numbers, place = np.unique(found.block, return_inverse=True)  # two windows may each hold a part of one bin
    samples, *counts = (np.bincount(place, row) for row in found.counts)
    samples_per_link = samples / 6
    middle = numbers * _bin_length(scenario) + samples_per_link / 2
    fs = scenario.size / scenario.duration
    curves = {"availability/time": (middle / fs, "s")}
    for state, count in zip(STATES, counts, strict=True):
        curves[f"availability/{state}"] = (count / samples, "")
    return curves
