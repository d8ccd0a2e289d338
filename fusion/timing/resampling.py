"""The hand-over to TDI in the baseline topology: beatnotes on TCB, and light travel times as the delays.

A clock's error of 1e-13 in rate puts a microhertz into a beatnote of 10 MHz, which is TDI's floor. So the clock
differences take their in-band part from the sidebands, and the delays are then made to reproduce the measured ranges
exactly. What the three clocks jitter in common, 0.2 mm over one arm, thereby goes into the delays and cancels too.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial
from scipy.interpolate import make_interp_spline
from scipy.ndimage import median_filter

from fusion.data import TCB_STEP_S, Flag, Ranges, TcbEstimate, Telemetry
from fusion.numerics import ADJACENT, DISTANT, EMITTER, RECEIVER, Delay, along_line, widened
from fusion.support import Floats, Hertz, InputError, Rates, Seconds, threaded

_MEDIAN_POINTS = 11


@dataclass(frozen=True)
class OnTcb:
    """Beatnotes by name [Hz], delays [s] and their rates [s/s]: shape (6, N), at the TCB times ``telemetry.time``."""

    beatnotes: dict[str, Hertz]
    delay: Seconds
    rate: Rates


def _on_samples(tcb: TcbEstimate, rows: Floats, time: Seconds) -> Floats:
    """Rows on the TCB grid at other times, which may differ from row to row."""
    places = np.broadcast_to((time - tcb.time[0]) / TCB_STEP_S, (len(rows), time.shape[-1]))
    return np.array([along_line(row, place) for row, place in zip(rows, places, strict=True)])


def _steady_offsets(tcb: TcbEstimate) -> Seconds:
    """The clock offsets, without the microseconds by which the common time steps from one window to the next."""
    rate = tcb.clock_rate.mean(axis=0)
    step = np.nan_to_num(np.diff(tcb.clock_offset.mean(axis=0)) - (rate[1:] + rate[:-1]) / 2 * TCB_STEP_S)
    common = np.concatenate([[0.0], np.cumsum(step)])
    return tcb.clock_offset - (common - common.mean())


def smooth_travel(grid: Seconds, row: Seconds, time: Seconds) -> tuple[Seconds, Rates]:
    """A light travel time on the TCB ``grid``, and its rate, at other times; as far as two points beyond its ends.

    The estimate steps by a part of its sigma where a link comes or goes. A running median keeps that out of the rate.
    """
    travel, rate = np.full((2, time.size), np.nan)
    if np.count_nonzero(known := np.isfinite(row)) > 1:
        nearest = np.clip(np.rint((time - grid[0]) / TCB_STEP_S).astype(int), 0, grid.size - 1)
        at, covered = grid[known], widened(known, 2)[nearest]
        middle, slope = (at[1:] + at[:-1]) / 2, np.diff(row[known]) / np.diff(at)
        degree = min(slope.size // _MEDIAN_POINTS, 3)
        trend = Polynomial.fit(middle, median_filter(slope, 5, mode="mirror"), degree, (at[0], at[-1]))
        rest = median_filter(slope - trend(middle), _MEDIAN_POINTS, mode="mirror")
        travel[covered] = make_interp_spline(at, row[known], k=1)(time[covered])
        rate[covered] = trend(time[covered]) + np.interp(time[covered], middle, rest)
    return travel, rate


def _travel_rate(range_rate: Rates, near: Rates, far: Rates) -> Rates:
    """``(1 - ḋ) (1 + δ̇_j(t - d)) = (1 - Ṙ) (1 + δ̇_i(t))``, solved for ``ḋ`` without forming the ones."""
    return (range_rate - near + far + near * range_rate) / (1 + far)


def in_band_clock_rates(residual: Rates) -> Rates:
    """Each clock's rate less the mean of the three [s/s], from what a smooth model leaves of the six range rates.

    Two links from one emitter hold its clock at nearly the same moment, so their difference is that of their receivers.
    A pair that is missing counts as zero.
    """
    ahead = residual[DISTANT[ADJACENT[DISTANT]]]
    np.subtract(residual, ahead, out=ahead)
    ahead[np.isnan(ahead)] = 0.0
    return np.eye(3)[RECEIVER].T / 3 @ ahead


def _checked(ranges: Ranges) -> TcbEstimate:
    if ranges.tcb is None:
        raise InputError(
            "These ranges hold no light travel times or clocks in TCB. They were fused without ground data, with "
            "fusion.tcb off, or by an earlier release. Fuse them again, or use to_pytdi, which needs none."
        )
    if np.isfinite(ranges.tcb.light_travel_time).sum(axis=1).max(initial=0) < 2:
        raise InputError("These ranges hold too few light travel times for TDI in TCB; see their warnings.")
    return ranges.tcb


def resample_to_tcb(telemetry: Telemetry, ranges: Ranges, treated: dict[str, Hertz], interpolation: str) -> OnTcb:
    """``ν(t) = (1 + δ̇_i(t)) ν_i(t + δ_i(t))`` for each treated beatnote, and the delays that go with them."""
    tcb, time, fs = _checked(ranges), telemetry.time, telemetry.fs
    grid_offset = _steady_offsets(tcb)
    travel, travel_rate = np.stack([smooth_travel(tcb.time, row, time) for row in tcb.light_travel_time], axis=1)
    offset, clock_rate = _on_samples(tcb, grid_offset, time), _on_samples(tcb, tcb.clock_rate, time)
    far_offset, far_rate = (_on_samples(tcb, rows[EMITTER], time - travel) for rows in (grid_offset, tcb.clock_rate))
    clocks = [Delay(-row - telemetry.latency, fs, interpolation=interpolation) for row in offset]
    jumped = np.bitwise_or.reduce(ranges.flags) & Flag.JUMP != 0

    def at_tcb(rows: Floats) -> Floats:
        result = np.empty(rows.shape)

        def move(k: int) -> None:
            result[k] = clocks[RECEIVER[k]](np.where(jumped, np.nan, rows[k]))

        threaded(move, range(6), time.size)
        return result

    delay = at_tcb(ranges.tdi_delay)
    delay -= offset[RECEIVER]
    delay += far_offset
    del offset, far_offset
    range_rate = at_tcb(ranges.tdi_delay_rate)
    residual = travel_rate
    for k in range(6):
        np.subtract(_travel_rate(range_rate[k], clock_rate[RECEIVER[k]], far_rate[k]), travel_rate[k], out=residual[k])
    residual[ranges.flags & Flag.NO_RATE.value != 0] = np.nan
    jitter = in_band_clock_rates(residual)
    clock_rate += jitter
    for link in range(6):
        far_rate[link] += Delay(travel[link], fs, interpolation=interpolation)(jitter[EMITTER[link]])
        range_rate[link] = _travel_rate(range_rate[link], clock_rate[RECEIVER[link]], far_rate[link])
    del travel, travel_rate, residual, jitter, far_rate

    beatnotes = {name: at_tcb(rows) for name, rows in treated.items()}
    for rows in beatnotes.values():
        for row, spacecraft in zip(rows, RECEIVER, strict=True):
            row += row * clock_rate[spacecraft]
    return OnTcb(beatnotes, delay, range_rate)
