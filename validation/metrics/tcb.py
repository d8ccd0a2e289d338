"""Light travel times, clocks and both topologies of TDI, held against the truth: tally, metrics and curves."""

from collections.abc import Iterator

import numpy as np

from fusion import Ranges, TcbEstimate, Telemetry
from fusion.data import TCB_STEP_S, TcbSeries
from fusion.numerics import EMITTER, RECEIVER
from fusion.support import C_M_PER_S, Floats, Mask, Seconds
from scenarios import Scenario
from sim import Truth
from validation.metrics.metric import Curves, Row
from validation.metrics.records import Errors, Projection, Timing
from validation.metrics.scatter import SIZE_SCATTER
from validation.metrics.topologies import tally_topologies

#: Points in a plotted time series.
_POINTS = 1000
#: The relative scatter between seeds of a sigma in TCB, which follows the geometry and the faults.
_SIGMA_SCATTER = 0.05
#: The relative scatter between seeds of the sigma of the waves' amplitude, which comes from a measured spectrum.
_SIGNAL_SIGMA_SCATTER = 0.15


def _errors(error: Seconds, sigma: Seconds, plotted: Mask) -> Errors:
    """The sums over one result's errors, by row. A point without a finite sigma counts as missing."""
    error_m = np.atleast_2d(np.where(np.isfinite(sigma), error, np.nan)) * C_M_PER_S
    sigma_m = np.atleast_2d(sigma) * C_M_PER_S
    in_sigmas = error_m / sigma_m
    rows, points = error_m.shape
    return Errors(
        points=np.full(rows, float(points)),
        valid=np.isfinite(error_m).sum(axis=1).astype(float),
        squared=np.nansum(error_m**2, axis=1),
        variance=np.nansum(sigma_m**2, axis=1),
        sigmas_squared=np.nansum(in_sigmas**2, axis=1),
        largest_sigmas=np.fmax.reduce(np.abs(in_sigmas), axis=1, initial=np.nan),
        plotted=error_m[:, plotted],
        plotted_sigma=sigma_m[:, plotted],
    )


def _all_errors(found: TcbEstimate, true: TcbSeries, plotted: Mask) -> dict[str, Errors]:
    """The errors of all results in TCB, by group of metrics. The true closure is zero."""
    travel = found.light_travel_time - true.light_travel_time
    clock = found.clock_offset - true.clock_offset
    return {
        "light_travel_time": _errors(travel, found.light_travel_time_sigma, plotted),
        "clock_difference": _errors(clock[RECEIVER] - clock[EMITTER], found.clock_difference_sigma, plotted),
        "clock": _errors(clock, found.clock_offset_sigma, plotted),
        "closure": _errors(found.closure, found.closure_sigma, plotted),
    }


def tally_timing(scenario: Scenario, telemetry: Telemetry, ranges: Ranges, truth: Truth, length: int) -> Timing:
    """Compare one window's result in TCB with the truth. ``length`` is that of the spectra's segments."""
    topologies = tally_topologies(scenario, telemetry, ranges, truth, length) if scenario.validation.tdi else {}
    if ranges.tcb is None or truth.tcb is None:
        return Timing(np.empty(0), {}, topologies)
    stride = max(1, scenario.duration // (TCB_STEP_S * _POINTS))
    plotted = (ranges.tcb.time / TCB_STEP_S) % stride == 0
    return Timing(ranges.tcb.time[plotted], _all_errors(ranges.tcb, truth.tcb, plotted), topologies)


def _error_rows(group: str, errors: Errors) -> Iterator[Row]:
    """The metrics of one result in TCB. Each of its errors is one draw of the ground's errors."""
    pooled_axes = None if group == "clock" else ()  # the three clocks share one error, and make one metric

    def pooled(sums: Floats) -> Floats:
        return np.sum(sums, axis=pooled_axes, keepdims=True)

    points = pooled(errors.points)
    valid = pooled(errors.valid)
    sigma = np.sqrt(pooled(errors.variance) / valid)
    yield Row(group, "rms", np.sqrt(pooled(errors.squared) / valid), SIZE_SCATTER * sigma)
    yield Row(group, "sigma", sigma, _SIGMA_SCATTER * sigma)
    yield Row(group, "sigmas", np.sqrt(pooled(errors.sigmas_squared) / valid))
    yield Row(group, "max_sigmas", np.fmax.reduce(errors.largest_sigmas, axis=pooled_axes, keepdims=True))
    yield Row(group, "coverage", valid / points, 2 / points)


def _signal_rows(group: str, sums: Projection) -> Iterator[Row]:
    """The least-squares amplitude of the waves' template in TDI, which ought to be one."""
    amplitude = np.array([sums.seen / sums.expected])
    sigma = np.array([np.sqrt(sums.variance) / sums.expected])
    yield Row(group, "estimate", amplitude)
    yield Row(group, "error", amplitude - 1, SIZE_SCATTER * sigma)
    yield Row(group, "sigma", sigma, _SIGNAL_SIGMA_SCATTER * sigma)
    yield Row(group, "sigmas", np.abs(amplitude - 1) / sigma)


def timing_rows(timing: Timing) -> Iterator[Row]:
    """The metrics of the results in TCB, and of the waves' amplitude in each topology of TDI."""
    for group, errors in timing.errors.items():
        yield from _error_rows(group, errors)
    for name, topology in timing.topologies.items():
        if topology.projection:
            yield from _signal_rows(f"signal_{name}", topology.projection)


def timing_curves(timing: Timing) -> Curves:
    """The plotted errors of the results in TCB, and their sigmas."""
    if not timing.errors:
        return {}
    curves = {"tcb/time": (timing.time, "s")}
    for name, errors in timing.errors.items():
        curves[f"tcb/{name}/error"] = (errors.plotted, "m")
        curves[f"tcb/{name}/sigma"] = (errors.plotted_sigma, "m")
    return curves
