"""How long self-calibration takes: in one run, and against the tones' amplitude."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from fusion import InputError
from fusion.support import Floats, in_common_unit
from reports.figures.choices import Sweeps, labelled
from reports.pages.tables import duration
from reports.style.lines import changed, error_bars, look, model_look
from reports.style.panels import Panels, Place, Width
from reports.style.settings import styled
from validation import RunResults, SweepResults
from validation.results.display import Table
from validation.results.points import Point

AMPLITUDE = "instrument.tones.amplitude"
FIX_TIME_CAPTION = (
    "The time until all six SBR integers are trusted, with no calibration of the PRNR's offsets. Markers are "
    "the mean and standard error of the trials, where all of them got there. Lines follow from TDIR's covariance."
)

#: The ticks of the right-hand axis [h].
_TICKS = {"1 h": 1.0, "6 h": 6.0, "1 day": 24.0, "1 week": 168.0, "1 month": 730.5, "1 year": 8766.0}
_PREDICTIONS = {
    "predicted_95": "Predicted, 95 % trusted",
    "right_95": "Predicted, 95 % right",
    "predicted": "Predicted, mean",
}


def fix_time_table(results: RunResults) -> Table:
    """The time to a fix, as measured and as predicted; no rows for a run without self-calibration."""
    labels = {"measured": "Measured"} | _PREDICTIONS
    found = {label: results.metrics.get(f"fix_time.{name}") for name, label in labels.items()}
    rows = [(label, duration(metric.value * 3600)) for label, metric in found.items() if metric]
    return Table("Self-calibration: time to fix all six SBR integers", ("", "Time"), rows)


def shows_fix_time(results: SweepResults) -> bool:
    """Whether a sweep varies the tones' amplitude alone, and predicts the time to a fix."""
    texts = [point.values.get(AMPLITUDE, "") for point in results.points]
    predicted = any("fix_time.predicted" in point.metrics for point in results.points)
    return predicted and len(set(texts)) == len(texts) > 1 and bool(in_common_unit(texts))


def _measured(point: Point) -> tuple[float, float]:
    """The trials' mean time to a fix [h] and its standard error; NaN unless every trial got there."""
    found = point.metrics.get("fix_time.measured")
    if found is None or found.count < point.trials:  # the mean of those that got there would flatter
        return np.nan, np.nan
    return found.mean, np.sqrt(found.size_variance / found.count)


def _predicted(point: Point, name: str) -> float:
    """One of the predictions of the time to a fix [h]; NaN if there is none."""
    found = point.metrics.get(f"fix_time.{name}")
    return found.mean if found else np.nan


def _amplitudes(points: Sequence[Point]) -> Floats:
    """The tones' amplitude at each point [Hz]."""
    common = in_common_unit(["0 Hz", *(point.values[AMPLITUDE] for point in points)])  # the first sets the unit
    assert common
    numbers, _ = common
    return np.array(numbers[1:])


def _draw_fix_times(axes: Axes, results: SweepResults, label: str, number: int, alone: bool) -> None:
    """One sweep's measured and predicted times. Unless it is ``alone``, only the predicted mean is drawn."""
    amplitudes = _amplitudes(results.points)
    points = [results.points[index] for index in np.argsort(amplitudes)]
    x = np.sort(amplitudes)
    for place, (name, words) in enumerate(_PREDICTIONS.items()):
        hours = np.array([_predicted(point, name) for point in points])
        if alone:
            axes.plot(x, hours, **model_look(words, place))
        elif name == "predicted":
            axes.plot(x, hours, **changed(look(number, f"{label}, predicted"), marker="none"))
    mean, error = np.transpose([_measured(point) for point in points])
    style = look(number, f"{label or 'Measured'}, {points[0].trials} runs each")
    axes.plot(x, mean, **changed(style, linestyle="none"))
    error_bars(axes, x, mean - error, mean + error, style, "±1 standard error")


@styled
def fix_time_figure(
    sweep: Sweeps, *, labels: Sequence[str] | None = None, ax: Place = None, width: Width | None = None
) -> Figure:
    """The time to a trusted fix of all six SBR integers against the tones' amplitude, with its prediction.

    Parameters
    ----------
    sweep : SweepResults or path, or a list of them
        With self-calibration, over ``instrument.tones.amplitude`` alone. Several are overlaid.
    {labels}
    {place}
    """
    sweeps = labelled(sweep, SweepResults, labels)
    if not all(map(shows_fix_time, sweeps.values())):
        raise InputError(f"This figure needs a sweep with self-calibration that varies {AMPLITUDE} alone.")
    panels = Panels(1, ax, width, "column", height=2.3)
    axes = panels.only
    for number, (label, results) in enumerate(sweeps.items()):
        _draw_fix_times(axes, results, label, number, alone=len(sweeps) == 1)
    amplitudes = np.concatenate([_amplitudes(results.points) for results in sweeps.values()])
    axes.set_xscale("symlog", linthresh=amplitudes[amplitudes > 0].min(), linscale=0.6)
    axes.set(yscale="log", xlabel="Amplitude of each tone [Hz]", ylabel="Time to fix all six integers [h]")
    axes.set_xlim(left=amplitudes.min())
    axes.xaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_major_formatter("{x:g}")
    in_words = axes.secondary_yaxis("right")
    in_words.set_ticks(list(_TICKS.values()), list(_TICKS))
    in_words.yaxis.set_minor_locator(NullLocator())
    return panels.finish()
