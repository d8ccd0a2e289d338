"""Light travel times, clocks and both topologies of TDI, held against the truth: tally, metrics and curves."""

from collections.abc import Iterator

import numpy as np

from fusion import Ranges, TcbEstimate, Telemetry
from fusion.data import TCB_STEP_S, TcbSeries
from fusion.numerics import EMITTER, RECEIVER
from fusion.support import C_M_PER_S, Floats, Hertz, Mask, Seconds
from scenarios import Scenario
from sim import Truth
from validation.metrics.models import x2_secondary_asd
from validation.metrics.records import Errors, Timing
from validation.metrics.topologies import tally_topologies

#: Points in a plotted time series.
_POINTS = 1000
#: The delays in the order that turns X into Y, and Y into Z.
_TURNED = np.array([1, 2, 0, 5, 3, 4])
#: The standard deviation of the size of a unit Gaussian: each error here is one draw of the ground's errors.
_SIZE_SCATTER = float(np.sqrt(1 - 2 / np.pi))
#: The relative scatter of a sigma between seeds: from the geometry and the faults, and from a measured spectrum.
_SIGMA_SCATTER, _SIGNAL_SIGMA_SCATTER = 0.05, 0.15


def _errors(error: Seconds, sigma: Seconds, plotted: Mask) -> Errors:
    error, sigma = np.atleast_2d(error + 0 * sigma) * C_M_PER_S, np.atleast_2d(sigma) * C_M_PER_S
    sums = (np.nansum(rows**2, axis=1) for rows in (error, sigma, error / sigma))
    counts = np.full(len(error), float(error.shape[1])), np.isfinite(error).sum(axis=1).astype(float)
    largest = np.fmax.reduce(np.abs(error / sigma), axis=1, initial=np.nan)
    return Errors(*counts, *sums, largest, error[:, plotted], sigma[:, plotted])  # type: ignore[call-arg]


def _all_errors(found: TcbEstimate, true: TcbSeries, plotted: Mask) -> dict[str, Errors]:
    clock = found.clock_offset - true.clock_offset
    pairs = {
        "light_travel_time": (found.light_travel_time - true.light_travel_time, found.light_travel_time_sigma),
        "clock_difference": (clock[RECEIVER] - clock[EMITTER], found.clock_difference_sigma),
        "clock": (clock, found.clock_offset_sigma),
        "closure": (found.closure, found.closure_sigma),
    }
    return {name: _errors(*pair, plotted) for name, pair in pairs.items()}


def tally_timing(scenario: Scenario, telemetry: Telemetry, ranges: Ranges, truth: Truth, length: int) -> Timing:
    """Compare one window's result in TCB with the truth. ``length`` is that of the spectra's segments."""
    topologies = tally_topologies(scenario, telemetry, ranges, truth, length) if scenario.validation.tdi else {}
    if ranges.tcb is None or truth.tcb is None:
        return Timing(np.empty(0), {}, topologies)
    plotted = ranges.tcb.time / TCB_STEP_S % max(1, scenario.duration // (TCB_STEP_S * _POINTS)) == 0
    return Timing(ranges.tcb.time[plotted], _all_errors(ranges.tcb, truth.tcb, plotted), topologies)


def timing_rows(timing: Timing) -> Iterator[tuple[str, str, Floats, Floats | float]]:
    """Group, metric, its values by link or its single value, and their scatter."""
    for group, errors in timing.errors.items():
        over = None if group == "clock" else ()  # the three clocks share one error, and make one metric
        points, valid, *sums = (
            np.sum(rows, axis=over, keepdims=True)
            for rows in (errors.points, errors.valid, errors.squared, errors.variance, errors.sigmas_squared)
        )
        rms, sigma, sigmas = np.sqrt(np.array(sums) / valid)
        yield group, "rms", rms, _SIZE_SCATTER * sigma
        yield group, "sigma", sigma, _SIGMA_SCATTER * sigma
        yield group, "sigmas", sigmas, 0.0
        yield group, "max_sigmas", np.fmax.reduce(errors.largest_sigmas, axis=over, keepdims=True), 0.0
        yield group, "coverage", np.asarray(valid / points), 2 / points
    for name, topology in timing.topologies.items():
        if sums_of := topology.projection:
            amplitude, sigma = np.array([[sums_of.seen], [np.sqrt(sums_of.variance)]]) / sums_of.expected
            yield f"signal_{name}", "estimate", amplitude, 0.0
            yield f"signal_{name}", "error", amplitude - 1, _SIZE_SCATTER * sigma
            yield f"signal_{name}", "sigma", sigma, _SIGNAL_SIGMA_SCATTER * sigma
            yield f"signal_{name}", "sigmas", np.abs(amplitude - 1) / sigma, 0.0


def secondary_powers(scenario: Scenario, delays: Seconds, frequency: Hertz) -> Floats:
    """The secondary noise's PSD in X2, Y2 and Z2 [Hz²/Hz], averaged over the six delays of some windows [s]."""
    some = delays[:, :: max(1, delays.shape[1] // 24)]
    return np.array(
        [
            np.mean([x2_secondary_asd(scenario, frequency, arms) ** 2 for arms in turned.T], axis=0)
            for turned in (some, some[_TURNED], some[_TURNED][_TURNED])
        ]
    )


def timing_curves(timing: Timing) -> dict[str, tuple[Floats, str]]:
    """The plotted errors and their sigmas."""
    curves = {"tcb/time": (timing.time, "s")} if timing.errors else {}
    for name, errors in timing.errors.items():
        curves |= {f"tcb/{name}/error": (errors.plotted, "m"), f"tcb/{name}/sigma": (errors.plotted_sigma, "m")}
    return curves
