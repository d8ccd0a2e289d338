"""A calibration's delays as functions of time."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline, RegularGridInterpolator, make_lsq_spline

from fusion.data import CalibratedDelay, Calibration, Grid, Monitors
from fusion.numerics import DISTANT, LINKS
from fusion.support import Floats, InputError, Mask, Rates, Seconds
from fusion.treatment.onboard import Form

#: Delays vary over hours, so they are evaluated at nodes this far apart [s], and interpolated.
_NODE_SPACING_S = 60.0
#: A monitor's spline has at least this many readings for each sub-arc. With fewer in all, their mean is taken.
_READINGS_PER_SUB_ARC = 8
#: The spline runs on this far beyond the readings [s], and is then held: a cubic must not run through a long gap.
_MONITOR_MARGIN_S = 2 * _NODE_SPACING_S


def _smooth(time: Seconds, readings: Floats, nodes: Seconds, spacing: float) -> Floats:
    """A least-squares spline through a monitor's readings, with knots about ``spacing`` apart [s], at the ``nodes``."""
    known = np.isfinite(readings)
    time = time[known]
    readings = readings[known]
    if time.size < _READINGS_PER_SUB_ARC:
        return np.full(nodes.size, readings.mean() if time.size else np.nan)
    duration = time[-1] - time[0]
    degree = 3 if duration > spacing / 4 else 1
    sub_arcs = int(np.clip(round(duration / spacing), 1, time.size // _READINGS_PER_SUB_ARC))
    knots = np.quantile(time, np.linspace(0, 1, sub_arcs + 1))
    spline = make_lsq_spline(time, readings, np.pad(knots, degree, mode="edge"), degree)
    return spline(np.clip(nodes, time[0] - _MONITOR_MARGIN_S, time[-1] + _MONITOR_MARGIN_S))


def _smooth_monitors(monitors: Monitors | None, nodes: Seconds, spacing: float) -> dict[str, Floats]:
    """By name, the smoothed monitors of the ISI's carrier beatnote: shape (6, nodes)."""
    if monitors is None:
        raise InputError("The calibration has tables over frequency or amplitude, but the data have no monitors.")
    return {
        name: np.array([_smooth(monitors.time, row, nodes, spacing) for row in getattr(monitors, name)])
        for name in ("frequency", "amplitude")
    }


@dataclass(frozen=True)
class _TableReading:
    """What a calibration table gives on one link.

    Attributes
    ----------
    value
        The delay at each node [s].
    extrapolation
        The most that extrapolating adds to the value at the table's edge [s].
    outside
        By monitor, the nodes at which it lies outside the table.
    """

    value: Seconds
    extrapolation: float
    outside: dict[str, Mask]


def _read_table(entry: CalibratedDelay, monitors: Mapping[str, Floats], link: int) -> _TableReading:
    """Interpolate one link's table linearly at its smoothed monitors, and extrapolate it where they leave it."""
    names = [name for name in monitors if getattr(entry, name)]
    axes = [np.array(getattr(entry, name)) for name in names]
    asked = np.stack([monitors[name][link] for name in names], axis=1)
    if np.isnan(asked).any():
        raise InputError(f"The calibration of link {LINKS[link]} needs its monitors, which hold no readings.")
    held = np.clip(asked, [axis[0] for axis in axes], [axis[-1] for axis in axes])

    values = np.reshape(entry.table, [axis.size for axis in axes])
    table = RegularGridInterpolator(tuple(axes), values, bounds_error=False, fill_value=None)
    value = table(asked)
    return _TableReading(
        value=value,
        extrapolation=np.abs(value - table(held)).max(),
        outside=dict(zip(names, (asked != held).T, strict=True)),
    )


def _of_mosa(rows: Floats, distant: bool) -> Floats:
    """In the place of each link, the row of its own MOSA or that of its distant one."""
    return rows[DISTANT] if distant else rows


def _terms(form: Form, by_name: Mapping[str, Floats]) -> list[Floats]:
    """A form's weighted terms, from arrays with the link first. A delay that is not in ``by_name`` gives no term."""
    return [
        (_of_mosa(by_name[name], distant).T * weight).T
        for (name, distant), weight in form.weights.items()
        if name in by_name
    ]


class OnboardDelays:
    """A calibration evaluated along one span of telemetry.

    Each delay is a constant, a drift and a table over the monitors, which are smoothed over ``smoothing`` [s].

    Attributes
    ----------
    epoch
        The telemetry's epoch [s].
    varies
        Whether any delay has a drift or a table.
    """

    def __init__(
        self, calibration: Calibration, grid: Grid, epoch: float, monitors: Monitors | None, smoothing: float
    ) -> None:
        entries = [entry for links in calibration.delays.values() for entry in links.values()]
        has_tables = any(entry.table for entry in entries)
        self.epoch = epoch
        self.varies = has_tables or any(entry.drift for entry in entries)
        self._samples = grid

        time = grid.time
        node_count = int((time[-1] - time[0]) / _NODE_SPACING_S) + 4 if self.varies else 1
        self._nodes = np.linspace(time[0], time[-1] + 1, node_count)
        self._monitors = _smooth_monitors(monitors, self._nodes, smoothing) if has_tables else {}

        # By link and monitor, the nodes that lie outside any table.
        self._outside: dict[tuple[int, str], Mask] = {}
        # By the delay's name, arrays with the link first. Exact delays have no entry among the sigmas.
        self._values: dict[str, Seconds] = {}
        self._sigmas: dict[str, Seconds] = {}
        self._drift_sigmas: dict[str, Rates] = {}
        self._drift_epochs: dict[str, Seconds] = {}
        for name, links in calibration.delays.items():
            self._add_delay(name, list(links.values()))

    def _add_delay(self, name: str, entries: list[CalibratedDelay]) -> None:
        """Evaluate one delay at the nodes, from its entry for each link."""
        values = []
        sigmas = []
        for link, entry in enumerate(entries):
            value = entry.delay + entry.drift * (self._nodes - entry.since(self.epoch))
            sigma = entry.sigma
            if entry.table:
                reading = _read_table(entry, self._monitors, link)
                value = value + reading.value
                # Whatever the extrapolation adds is as uncertain as it is large.
                sigma = float(np.hypot(sigma, reading.extrapolation))
                for monitor, outside in reading.outside.items():
                    self._outside[link, monitor] = self._outside.get((link, monitor), False) | outside
            values.append(value)
            sigmas.append(sigma)

        self._values[name] = np.array(values)
        if any(sigmas):
            self._sigmas[name] = np.array(sigmas)
        self._drift_sigmas[name] = np.array([entry.drift_sigma for entry in entries])
        self._drift_epochs[name] = np.array([entry.since(self.epoch) for entry in entries])

    def value(self, form: Form, time: Seconds | None = None, derivative: int = 0) -> Floats:
        """A form [s], or its rate [s/s], at the given times or at every sample: shape (6, times).

        A form that is constant comes back as a read-only view, which takes no memory.
        """
        at_nodes = sum(_terms(form, self._values), np.zeros((6, self._nodes.size)))
        first = at_nodes[:, :1]
        if not self.varies or not np.ptp(at_nodes, axis=1).any():
            size = self._samples.size if time is None else time.size
            return np.broadcast_to(np.zeros((6, 1)) if derivative else first, (6, size))
        if time is None:
            time = self._samples.time
        change = CubicSpline(self._nodes, at_nodes - first, axis=1)(time, derivative)
        return change if derivative else change + first

    def rate(self, form: Form) -> Rates:
        """A form's time derivative at every sample [s/s]."""
        return self.value(form, derivative=1)

    def sigma(self, form: Form) -> Floats:
        """A form's standard uncertainty on each link [s], with independent errors in the delays."""
        variance = sum((term**2 for term in _terms(form, self._sigmas)), np.zeros(6))
        return np.sqrt(variance)

    def sigma_of(self, name: str) -> Floats | None:
        """One delay's standard uncertainty on each link [s]; None if it is exact."""
        return self._sigmas.get(name)

    def drift_of(self, form: Form) -> tuple[Rates, Seconds]:
        """By link, the uncertainty of a form's drift [s/s], and the epoch of its least certain part [s].

        Every part counts with a weight of one. Of equally uncertain parts, one with an epoch of its own is taken.
        """
        sigmas = [np.zeros(6)]
        epochs = [np.zeros(6)]
        for name, distant in form.weights:
            if name in self._drift_sigmas:
                sigmas.append(_of_mosa(self._drift_sigmas[name], distant))
                epochs.append(_of_mosa(self._drift_epochs[name], distant))
        sigma = np.array(sigmas)
        epoch = np.array(epochs)
        least_certain = np.lexsort((epoch != 0, sigma), axis=0)[-1]
        return np.linalg.norm(sigma, axis=0), epoch[least_certain, np.arange(6)]

    def extrapolated(self) -> tuple[Mask, list[str]]:
        """Which samples lie outside a table, and a warning for each link and monitor."""
        mask = np.zeros((6, self._samples.size), dtype=bool)
        warnings = []
        for (link, name), outside in sorted(self._outside.items()):
            if not outside.any():
                continue
            mask[link] |= np.interp(self._samples.time, self._nodes, outside) > 0
            first, last = np.flatnonzero(outside)[[0, -1]]
            warnings.append(
                f"Link {LINKS[link]}: the {name} monitor is outside its calibration table from "
                f"{self._nodes[first]:.0f} s (where it reads {self._monitors[name][link, first]:.4g}) to "
                f"{self._nodes[last]:.0f} s. The table was extrapolated, and sigma enlarged to match."
            )
        return mask, warnings
