"""What was known when: the accuracy of the newest range against the time since the start, or since a gap."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fusion.support import Floats, Mask
from reports.figures.choices import Run, one_run
from reports.style.lines import changed, estimator_look, look, model_look, plot_positive
from reports.style.panels import Panels, Place, Width
from reports.style.settings import styled
from validation import RunResults


def _rms_by_time(results: RunResults, curve: str, chosen: Mask) -> tuple[Floats, Floats]:
    """The times since their origin [s] of some ``chosen`` points, and a curve's rms over the links and gaps at each."""
    values = results.curve(curve)[:, chosen]
    elapsed, place = np.unique(results.curve("as_of/elapsed")[chosen], return_inverse=True)
    counts = np.bincount(place, np.isfinite(values).sum(axis=0))
    squares = np.bincount(place, np.nansum(values**2, axis=0))
    return elapsed[counts > 0], np.sqrt(squares[counts > 0] / counts[counts > 0])


def _draw_accuracy(axes: Axes, results: RunResults, chosen: Mask) -> None:
    """Each estimate at some ``chosen`` points."""
    looks = {
        "as_of/error/prnr": estimator_look("prnr", []),
        "as_of/error/tdir": look(3, "TDIR alone"),
        "as_of/error/paper_filter": changed(estimator_look("kalman_second", []), label="The paper's filter"),
        "as_of/error/default": changed(estimator_look("smoother", []), label="Our estimate"),
        "as_of/sigma/default": model_look("Its sigma"),
    }
    for curve, style in looks.items():
        if curve in results.curves:
            plot_positive(axes, *_rms_by_time(results, curve, chosen), style)
    axes.set(xscale="log", yscale="log", ylabel="Error of the newest range, rms [m]")
    axes.set_xlim(10, max(100, axes.get_xlim()[1]))  # with two decades marked, the ticks between need no labels
    axes.tick_params(axis="x", which="minor", labelbottom=False)


@styled
def as_of_figure(run: Run, *, ax: Place = None, width: Width | None = None) -> Figure:
    """The error of the newest range that could have been given, against the time since the start and since a gap.

    It shows the PRNR, TDIR alone, the paper's filter and our estimate, each as the rms over the links and the gaps.

    Parameters
    ----------
    run : RunResults or path
        Of a scenario with ``validation.as_of``. The main panel is that from the start.
    {place}
    """
    results = one_run(run, "as_of/elapsed", "ranges as of each time; run it with validation.as_of=true")
    after_gap = results.curve("as_of/origin") > 0
    shown = {"Time since the start [s]": ~after_gap}
    if after_gap.any():
        shown["Time since the end of a gap [s]"] = after_gap
    default: Width = "page" if after_gap.any() else "column"
    panels = Panels(len(shown), ax, width, default, columns=2, height=2.4, sharey=True)
    for number, axes in panels:
        label = list(shown)[number]
        _draw_accuracy(axes, results, shown[label])
        axes.set_xlabel(label)
    return panels.finish()
