"""How long self-calibration takes: in one run, and against the tones' amplitude."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from fusion import InputError
from fusion.support import Floats, PathLike, in_common_unit
from reports.style import COLUMN, panels, styled
from reports.tables import duration
from validation import RunResults, SweepResults
from validation.display import Table
from validation.points import Point

AMPLITUDE = "instrument.tones.amplitude"
FIX_TIME_CAPTION = (
    "The time until all six SBR integers are trusted, with no calibration of the PRNR's offsets. Markers are "
    "the mean and standard error of the trials, where all of them got there. Lines follow from TDIR's covariance."
)

_TICKS = {"1 h": 1.0, "6 h": 6.0, "1 day": 24.0, "1 week": 168.0, "1 month": 730.5, "1 year": 8766.0}
_LINES = {
    "predicted_95": ("Predicted, 95 % trusted", "--"),
    "predicted": ("Predicted, mean", "-"),
    "right_95": ("Predicted, 95 % right", ":"),
}


def fix_time_table(results: RunResults) -> Table:
    """The time to a fix, as measured and as predicted; no rows for a run without self-calibration."""
    labels = {"measured": "Measured"} | {name: label for name, (label, _) in _LINES.items()}
    found = {label: results.metrics.get(f"fix_time.{name}") for name, label in labels.items()}
    rows = [(label, duration(metric.value * 3600)) for label, metric in found.items() if metric]
    return Table("Self-calibration: time to fix all six SBR integers", ("", "Time"), rows)


def shows_fix_time(results: SweepResults) -> bool:
    """Whether a sweep varies the tones' amplitude alone, and predicts the time to a fix."""
    texts = [point.values.get(AMPLITUDE, "") for point in results.points]
    predicted = any("fix_time.predicted" in point.metrics for point in results.points)
    return predicted and len(set(texts)) == len(texts) > 1 and bool(in_common_unit(texts))


def _measured(point: Point) -> tuple[float, float]:
    found = point.metrics.get("fix_time.measured")
    if found is None or found.count < point.trials:  # the mean of those that got there would flatter
        return np.nan, np.nan
    return found.mean, np.sqrt(found.size_variance / found.count)


@styled
def fix_time_figure(sweep: PathLike | SweepResults) -> Figure:
    """The time to a trusted fix of all six SBR integers against the tones' amplitude, with its prediction."""
    results = sweep if isinstance(sweep, SweepResults) else SweepResults.read(sweep)
    if not shows_fix_time(results):
        raise InputError(f"This figure needs a sweep with self-calibration that varies {AMPLITUDE} alone.")
    values, unit = in_common_unit([point.values[AMPLITUDE] for point in results.points])  # type: ignore[misc]
    points, x = [results.points[n] for n in np.argsort(values)], np.sort(values)
    figure, grid = panels(1, 1, COLUMN, 2.9)
    axes = grid[0, 0]
    for name, (label, dashes) in _LINES.items():
        hours: Floats = np.array([each.mean if (each := p.metrics.get(f"fix_time.{name}")) else np.nan for p in points])
        axes.plot(x, hours, dashes, color="#332288", label=label)
    mean, error = np.transpose([_measured(point) for point in points])
    axes.plot(x, mean, "o", color="#CC6677", markersize=3.5, label=f"Measured, {points[0].trials} runs each")
    axes.vlines(x, mean - error, mean + error, color="#CC6677")
    axes.set_xscale("symlog", linthresh=x[x > 0].min(), linscale=0.6)
    axes.set(yscale="log", xlabel=f"Amplitude of each tone [{unit}]", ylabel="Time to fix all six integers [h]")
    axes.set_xlim(left=x[0])
    axes.xaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_major_formatter("{x:g}")
    spans = axes.secondary_yaxis("right")
    spans.set_ticks(list(_TICKS.values()), list(_TICKS))
    spans.yaxis.set_minor_locator(NullLocator())
    axes.legend(loc="lower left")
    return figure
