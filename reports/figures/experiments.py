"""Figures of the paper's experiments that span many trials: the PRN ambiguity, and ranging without a PRNR."""

import numpy as np
from matplotlib.figure import Figure

from fusion import LINKS, InputError
from fusion.support import DURATION, PathLike
from reports.figures.choices import Names, Sweep, chosen, chosen_links, labelled
from reports.style.lines import changed, error_bars, length_unit, link_look, look, model_look, plot_curve
from reports.style.panels import Panels, Place, Width
from reports.style.settings import styled
from validation import SweepResults
from validation.claims.experiments import Study
from validation.metrics.availability import TDI_NEEDS_M
from validation.results.labels import group_words
from validation.results.points import Point
from validation.results.trends import over_trials

NO_PRN_CAPTION = (
    "The rms error over all links and trials of a record that begins after a long gap, with its standard error. "
    "Without a PRNR, tones let the anchors fix the SBR integers."
)
_NO_PRN_KEYS = "duration", "prn.enabled", "instrument.tones.amplitude"


@styled
def ambiguity_figure(
    study: PathLike | Study,
    methods: Names = ("gor", "tdir_paper"),
    *,
    links: Names | None = None,
    ax: Place = None,
    width: Width | None = None,
) -> Figure:
    """Histograms of the range errors on the paper's short datasets, with a panel for each method.

    Parameters
    ----------
    study : path
        The folder that :func:`lisaranging.paper` wrote.
    methods : list of {"gor", "tdir_paper", "tdir"}
        The first has the main panel.
    links : list of int or str, optional
        By default all six.
    {place}
    """
    errors = (study if isinstance(study, Study) else Study.read(study)).errors
    names = chosen(methods, list(errors), "method")
    shown = chosen_links(links)
    panels = Panels(len(names), ax, width, columns=len(names), height=2.0)
    for number, axes in panels:
        metres, unit = length_unit(errors[names[number]])
        rows = errors[names[number]] / metres
        edges = 1.05 * np.nanmax(np.abs(rows), initial=1.0 / metres) * np.linspace(-1, 1, 32)
        centres = (edges[1:] + edges[:-1]) / 2
        for link in shown:
            counts, _ = np.histogram(rows[LINKS.index(link)], edges)
            plot_curve(axes, centres, counts, changed(link_look(link), drawstyle="steps-mid"))
        axes.set(xlabel=f"Residual [{unit}]", ylabel="Datasets [count]", ylim=(0, None))
    return panels.finish([group_words(name) for name in names])


def shows_no_prn(results: SweepResults) -> bool:
    """Whether a sweep varies what ``no-prn`` does."""
    return set(results.points[0].values) == set(_NO_PRN_KEYS)


def _accuracy(point: Point) -> tuple[float, float]:
    """The rms over links and trials [m], and its standard error, which is taken to be that of one link."""
    found = np.array([over_trials(point, "best.rms", [link]) for link in LINKS])
    rms, error = np.sqrt(np.mean(found**2, axis=0))
    return rms, error


def _points_by_curve(results: SweepResults) -> dict[str, list[Point]]:
    """A sweep's points by the label of their curve. Those with both the PRNR and tones are left out."""
    curves: dict[str, list[Point]] = {}
    for point in results.points:
        has_prnr = point.values["prn.enabled"] == "true"
        amplitude = point.values["instrument.tones.amplitude"]
        if float(amplitude.split()[0]) == 0:
            curves.setdefault("With the PRNR" if has_prnr else "TDIR alone", []).append(point)
        elif not has_prnr:
            curves.setdefault(f"TDIR with tones of {amplitude}", []).append(point)
    return curves


@styled
def no_prn_figure(sweep: Sweep, *, ax: Place = None, width: Width | None = None) -> Figure:
    """The ranges' accuracy against the time since a long gap: with the PRNR, without it, and with tones in its place.

    Parameters
    ----------
    sweep : SweepResults or path
        A sweep of the scenario ``no-prn``.
    {place}
    """
    (results,) = labelled(sweep, SweepResults, None).values()
    if not shows_no_prn(results):
        raise InputError(f"This figure needs a sweep over {', '.join(_NO_PRN_KEYS)}, as in the scenario no-prn.")
    panels = Panels(1, ax, width, "column", height=2.3)
    axes = panels.only
    for number, (label, points) in enumerate(_points_by_curve(results).items()):
        hours = np.array([DURATION.parse(point.values["duration"]) for point in points]) / 3600
        rms, error = np.transpose([_accuracy(point) for point in points])
        style = look(number, label)
        axes.loglog(hours, rms, **style)
        error_bars(axes, hours, rms - error, rms + error, style, "±1 standard error")
    axes.axhline(TDI_NEEDS_M, **model_look(f"{TDI_NEEDS_M:g} m, for TDI", 2))
    axes.set(xlabel="Time since the gap [h]", ylabel="rms error [m]")
    axes.xaxis.set_major_formatter("{x:g}")
    return panels.finish()
