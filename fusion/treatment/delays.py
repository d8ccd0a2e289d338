"""A calibration's delays as functions of time."""

import numpy as np
from scipy.interpolate import CubicSpline, RegularGridInterpolator, make_lsq_spline

from fusion.data import CalibratedDelay, Calibration, Grid, Monitors
from fusion.numerics import DISTANT, LINKS, runs
from fusion.support import Floats, InputError, Mask, Rates, Seconds
from fusion.treatment.onboard import Form

#: Delays vary over hours, so they are evaluated this often [s] and interpolated.
_GRID_STEP = 60.0


def _smooth(time: Seconds, readings: Floats, grid: Seconds, spacing: float) -> Floats:
    """A least-squares spline through a monitor's readings, evaluated on the grid."""
    known = np.isfinite(readings)
    time, readings = time[known], readings[known]
    if time.size < 8:
        return np.full(grid.size, readings.mean() if time.size else np.nan)
    degree = 3 if time[-1] - time[0] > spacing / 4 else 1
    pieces = int(np.clip(round((time[-1] - time[0]) / spacing), 1, time.size // 8))
    knots = np.pad(np.quantile(time, np.linspace(0, 1, pieces + 1)), degree, mode="edge")
    margin = 2 * _GRID_STEP  # a cubic may run on for a moment, but not through a long gap at either end
    return make_lsq_spline(time, readings, knots, degree)(np.clip(grid, time[0] - margin, time[-1] + margin))


class OnboardDelays:
    """A calibration evaluated along one stretch of telemetry."""

    def __init__(
        self, calibration: Calibration, grid: Grid, epoch: float, monitors: Monitors | None, smoothing: float
    ) -> None:
        self._samples, self.epoch, time = grid, epoch, grid.time
        entries = [entry for links in calibration.delays.values() for entry in links.values()]
        self.varies = any(entry.drift or entry.table for entry in entries)
        steps = int((time[-1] - time[0]) / _GRID_STEP) + 4 if self.varies else 1
        self._grid = np.linspace(time[0], time[-1] + 1, steps)
        self._monitors: dict[str, Floats] = {}
        self._outside: dict[tuple[int, str], Mask] = {}
        self._values: dict[str, Floats] = {}
        self._sigmas: dict[str, Floats] = {}
        self._drifts: dict[str, Floats] = {}
        if any(entry.table for entry in entries):
            self._read_monitors(monitors, smoothing)
        for name, links in calibration.delays.items():
            values, sigmas = zip(*(self._evaluate(*item) for item in enumerate(links.values())), strict=True)
            self._values[name] = np.array(values)
            self._drifts[name] = np.array([[entry.drift_sigma, entry.since(epoch)] for entry in links.values()])
            if any(sigmas):
                self._sigmas[name] = np.array(sigmas)

    def _read_monitors(self, monitors: Monitors | None, smoothing: float) -> None:
        if monitors is None:
            raise InputError("The calibration has tables over frequency or amplitude, but the data have no monitors.")
        for name in ("frequency", "amplitude"):
            rows = getattr(monitors, name)
            self._monitors[name] = np.array([_smooth(monitors.time, row, self._grid, smoothing) for row in rows])

    def _evaluate(self, link: int, entry: CalibratedDelay) -> tuple[Floats, float]:
        value = entry.delay + entry.drift * (self._grid - entry.since(self.epoch))
        if not entry.table:
            return value, entry.sigma
        axes = {name: np.array(axis) for name in self._monitors if (axis := getattr(entry, name))}
        asked = np.stack([self._monitors[name][link] for name in axes], axis=1)
        if np.isnan(asked).any():
            raise InputError(f"The calibration of link {LINKS[link]} needs its monitors, which hold no readings.")
        held = np.clip(asked, [axis[0] for axis in axes.values()], [axis[-1] for axis in axes.values()])
        for name, outside in zip(axes, (asked != held).T, strict=True):
            self._outside[link, name] = self._outside.get((link, name), False) | outside
        values = np.reshape(entry.table, [axis.size for axis in axes.values()])
        table = RegularGridInterpolator(tuple(axes.values()), values, bounds_error=False, fill_value=None)
        looked_up = table(asked)
        # Whatever the extrapolation adds is as uncertain as it is large.
        return value + looked_up, float(np.hypot(entry.sigma, np.abs(looked_up - table(held)).max()))

    def _terms(self, form: Form, source: dict[str, Floats]) -> list[Floats]:
        return [
            (source[name][DISTANT if distant else slice(None)].T * weight).T
            for (name, distant), weight in form.weights.items()
            if name in source
        ]

    def value(self, form: Form, time: Seconds | None = None, derivative: int = 0) -> Floats:
        """A form [s], or its rate [s/s], at the given times or at every sample: shape (6, times)."""
        size = self._samples.size if time is None else time.size
        total = sum(self._terms(form, self._values), np.zeros((6, self._grid.size)))
        if not self.varies or not np.ptp(total, axis=1).any():
            return np.broadcast_to(total[:, :1] * (derivative == 0), (6, size))
        time = self._samples.time if time is None else time
        change = CubicSpline(self._grid, total - total[:, :1], axis=1)(time, derivative)
        return change if derivative else change + total[:, :1]

    def rate(self, form: Form) -> Rates:
        """A form's time derivative at every sample [s/s]."""
        return self.value(form, derivative=1)

    def sigma(self, form: Form) -> Floats:
        """A form's standard uncertainty on each link [s], with independent errors in the delays."""
        return np.sqrt(sum((term**2 for term in self._terms(form, self._sigmas)), np.zeros(6)))

    def drift_of(self, form: Form) -> tuple[Rates, Seconds]:
        """By link, the uncertainty of a form's drift [s/s], and the epoch of its least certain part [s]."""
        parts = [
            self._drifts[name][DISTANT if distant else slice(None)]
            for name, distant in form.weights
            if name in self._drifts
        ]
        sigma, epoch = np.transpose([np.zeros((6, 2)), *parts], (2, 0, 1))
        return np.linalg.norm(sigma, axis=0), epoch[np.lexsort((epoch != 0, sigma), axis=0)[-1], np.arange(6)]

    def sigma_of(self, name: str) -> Floats | None:
        """The same for one delay; None if it is exact."""
        return self._sigmas.get(name)

    def extrapolated(self) -> tuple[Mask, list[str]]:
        """Which samples lie outside a table, and a warning for each link and monitor."""
        mask, warnings = np.zeros((6, self._samples.size), dtype=bool), []
        for (link, name), outside in sorted(self._outside.items()):
            if spans := runs(outside):
                mask[link] |= np.interp(self._samples.time, self._grid, outside) > 0
                reading = self._monitors[name][link, spans[0][0]]
                warnings.append(
                    f"Link {LINKS[link]}: the {name} monitor is outside its calibration table from "
                    f"{self._grid[spans[0][0]]:.0f} s (where it reads {reading:.4g}) to "
                    f"{self._grid[spans[-1][1] - 1]:.0f} s. The table was extrapolated, and sigma enlarged to match."
                )
        return mask, warnings
