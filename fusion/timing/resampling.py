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
from fusion.support import Floats, Hertz, InputError, Mask, Rates, Seconds, threaded
from fusion.timing.sampling import jumped_samples

#: The slopes of a light travel time pass running medians over this many points of the TCB grid: the short one before
#: a trend is fitted to them, and the long one after it is taken out. The trend has a degree for each long one.
_SHORT_MEDIAN = 5
_LONG_MEDIAN = 11


@dataclass(frozen=True)
class OnTcb:
    """Beatnotes by name [Hz], delays [s] and their rates [s/s]: shape (6, N), at the TCB times ``telemetry.time``."""

    beatnotes: dict[str, Hertz]
    delay: Seconds
    rate: Rates


@dataclass(frozen=True)
class _ToTcb:
    """Reads series at ``t + δ_i(t)``, with one operator for each spacecraft. It leaves out the ``jumped`` samples."""

    operators: list[Delay]
    jumped: Mask

    def __call__(self, rows: Floats) -> Floats:
        """Six series, each moved from its receiver's clock to TCB."""
        result = np.empty(rows.shape)

        def move(link: int) -> None:
            result[link] = self.operators[RECEIVER[link]](np.where(self.jumped, np.nan, rows[link]))

        threaded(move, range(6), rows.shape[1])
        return result


def _at_times(tcb: TcbEstimate, row: Floats, time: Seconds) -> Floats:
    """A series on the TCB grid, interpolated linearly at other times [s]."""
    return along_line(row, (time - tcb.time[0]) / TCB_STEP_S)


def _steady_offsets(tcb: TcbEstimate) -> Seconds:
    """The clock offsets [s], without the microseconds by which the common time steps from one window to the next."""
    common_rate = tcb.clock_rate.mean(axis=0)
    expected_change = (common_rate[1:] + common_rate[:-1]) / 2 * TCB_STEP_S
    steps = np.nan_to_num(np.diff(tcb.clock_offset.mean(axis=0)) - expected_change)
    stepped = np.concatenate([[0.0], np.cumsum(steps)])
    return tcb.clock_offset - (stepped - stepped.mean())


def smooth_travel(grid: Seconds, row: Seconds, time: Seconds) -> tuple[Seconds, Rates]:
    """A light travel time on the TCB ``grid``, and its rate, at other times; as far as two points beyond its ends.

    The estimate steps by a part of its sigma where a link comes or goes. A running median keeps that out of the rate.
    """
    travel = np.full(time.size, np.nan)
    rate = np.full(time.size, np.nan)
    known = np.isfinite(row)
    if np.count_nonzero(known) < 2:
        return travel, rate

    known_time = grid[known]
    middle = (known_time[1:] + known_time[:-1]) / 2
    slope = np.diff(row[known]) / np.diff(known_time)
    degree = min(slope.size // _LONG_MEDIAN, 3)
    robust_slope = median_filter(slope, _SHORT_MEDIAN, mode="mirror")
    trend = Polynomial.fit(middle, robust_slope, degree, domain=(known_time[0], known_time[-1]))
    rest = median_filter(slope - trend(middle), _LONG_MEDIAN, mode="mirror")

    nearest = np.clip(np.rint((time - grid[0]) / TCB_STEP_S).astype(int), 0, grid.size - 1)
    covered = widened(known, 2)[nearest]
    travel[covered] = make_interp_spline(known_time, row[known], k=1)(time[covered])
    rate[covered] = trend(time[covered]) + np.interp(time[covered], middle, rest)
    return travel, rate


def _travel_rate(range_rate: Rates, receiver_rate: Rates, emitter_rate: Rates) -> Rates:
    """The rate ``ḋ`` of a light travel time [s/s], from that of the range ``R`` and those of the two clocks ``δ``.

    It solves ``(1 - ḋ) (1 + δ̇_j(t - d)) = (1 - Ṙ) (1 + δ̇_i(t))`` without forming the ones, which would cost digits.
    """
    return (range_rate - receiver_rate + emitter_rate + receiver_rate * range_rate) / (1 + emitter_rate)


def in_band_clock_rates(residual: Rates) -> Rates:
    """Each clock's rate less the mean of the three [s/s], from what a smooth model leaves of the six range rates.

    Two links from one emitter hold its clock at nearly the same time, so their difference is that of their receivers.
    A pair that is missing counts as zero.
    """
    same_emitter = DISTANT[ADJACENT[DISTANT]]
    difference = residual[same_emitter]
    np.subtract(residual, difference, out=difference)
    difference[np.isnan(difference)] = 0.0
    return np.eye(3)[RECEIVER].T / 3 @ difference


def _matching_rates(
    ranges: Ranges, to_tcb: _ToTcb, time: Seconds, travel: Seconds, travel_rate: Rates, interpolation: str
) -> tuple[Rates, Rates]:
    """The rates of the delays and those of the three clocks [s/s], which together give the measured range rates.

    The fitted clocks gain the in-band jitter that the range rates show against the smooth ``travel_rate``.
    """
    tcb = _checked(ranges)
    range_rate = to_tcb(ranges.tdi_delay_rate)
    clock_rate = np.array([_at_times(tcb, row, time) for row in tcb.clock_rate])
    emitter_rate = [_at_times(tcb, tcb.clock_rate[EMITTER[link]], time - travel[link]) for link in range(6)]

    residual = np.empty(range_rate.shape)
    for link in range(6):
        measured = _travel_rate(range_rate[link], clock_rate[RECEIVER[link]], emitter_rate[link])
        np.subtract(measured, travel_rate[link], out=residual[link])
    residual[(ranges.flags & Flag.NO_RATE.value) != 0] = np.nan
    jitter = in_band_clock_rates(residual)

    clock_rate += jitter
    delay_rate = residual  # its memory is free again
    for link in range(6):
        emitter_rate[link] += Delay(travel[link], ranges.fs, interpolation=interpolation)(jitter[EMITTER[link]])
        delay_rate[link] = _travel_rate(range_rate[link], clock_rate[RECEIVER[link]], emitter_rate[link])
    return delay_rate, clock_rate


def _matching_delays(ranges: Ranges, to_tcb: _ToTcb, time: Seconds, travel: Seconds) -> Seconds:
    """The delays ``R_ij(t + δ_i(t)) - δ_i(t) + δ_j(t - d_ij)`` [s], which give back the measured TDI delays ``R``."""
    tcb = _checked(ranges)
    offset = _steady_offsets(tcb)
    delay = to_tcb(ranges.tdi_delay)
    for link in range(6):
        delay[link] -= _at_times(tcb, offset[RECEIVER[link]], time)
        delay[link] += _at_times(tcb, offset[EMITTER[link]], time - travel[link])
    return delay


def _checked(ranges: Ranges) -> TcbEstimate:
    """The ranges' light travel times and clocks. Raises :class:`InputError` if they are too few for TDI."""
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
    tcb = _checked(ranges)
    time = telemetry.time
    operators = [
        Delay(-_at_times(tcb, offset, time) - telemetry.latency, telemetry.fs, interpolation=interpolation)
        for offset in _steady_offsets(tcb)
    ]
    to_tcb = _ToTcb(operators, jumped_samples(ranges))

    travel, travel_rate = np.stack([smooth_travel(tcb.time, row, time) for row in tcb.light_travel_time], axis=1)
    delay_rate, clock_rate = _matching_rates(ranges, to_tcb, time, travel, travel_rate, interpolation)
    delay = _matching_delays(ranges, to_tcb, time, travel)
    del travel, travel_rate  # the beatnotes need the room

    beatnotes = {name: to_tcb(rows) for name, rows in treated.items()}
    for rows in beatnotes.values():
        for link in range(6):
            rows[link] += rows[link] * clock_rate[RECEIVER[link]]
    return OnTcb(beatnotes, delay, delay_rate)
