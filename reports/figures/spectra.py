"""Spectra of one or more runs: the ranges' residuals, and TDI."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fusion import LINKS
from fusion.support import Floats
from reports.figures.choices import Names, Run, Runs, chosen_estimators, chosen_links, one_run, runs_with
from reports.style.lines import ASD_UNIT, TDI_UNIT, Look, estimator_look, look, model_look, plot_positive
from reports.style.panels import Panels, Place, Width, is_single
from reports.style.settings import styled
from validation import RunResults
from validation.results.labels import group_words

PAPER_ESTIMATORS = ("prnr", "kalman_first", "kalman_second", "sbr")
#: Aliased laser noise takes over above [Hz].
_TDI_TOP_HZ = 1.1


def overlaid(
    runs: dict[str, RunResults], estimators: Sequence[str], links: Sequence[str]
) -> Iterator[tuple[RunResults, str, str, Look]]:
    """Each run, estimator and link in one panel, with its look. A label names only what differs between them."""
    by_estimator = list(runs) == [""] and len(links) == 1
    plugins = [name for name in estimators if name.startswith("plugin_")]
    for number, (label, name, link) in enumerate(itertools.product(runs, estimators, links)):
        words = [label, group_words(name) * (len(estimators) > 1), f"Link {link}" * (len(links) > 1)]
        style = estimator_look(name, plugins) if by_estimator else look(number, ", ".join(filter(None, words)))
        yield runs[label], name, link, style


def _models(results: RunResults, estimators: Sequence[str], link: str) -> dict[str, Floats]:
    """The noise models that some estimators are held against."""
    corrected = bool(set(estimators) - {"prnr", "kalman_first"})
    models = {}
    if "prnr" in estimators:
        models["Ranging noise"] = results.curve("model/ranging")[LINKS.index(link)]
    if "kalman_first" in estimators:
        models["Right-handed modulation noise"] = results.curve("model/right")
    if "kalman_second" in estimators:
        models["Left-handed modulation noise"] = results.curve("model/left")
    if corrected:
        models[r"$\sqrt{2}$ × left-handed noise"] = np.sqrt(2) * results.curve("model/left")
    return models


def _agree(one: RunResults, values: Floats, other: RunResults, others: Floats) -> bool:
    """Whether two runs have the same model, to within its binning."""
    there = np.interp(one.curve("frequency"), other.curve("frequency"), others, np.nan, np.nan)
    both = (values > 0) & (there > 0)
    return bool(both.any() and np.median(np.abs(np.log(values[both] / there[both]))) < 0.05)


@styled
def asd_figure(
    run: Runs,
    links: Names | None = LINKS,
    estimators: Names | None = None,
    *,
    labels: Sequence[str] | None = None,
    ax: Place = None,
    width: Width | None = None,
) -> Figure:
    """The ASDs of the ranges' residuals beside the analytic noise models, with a panel for each link.

    Parameters
    ----------
    run : RunResults or path, or a list of them
        Several runs are overlaid, with the models that they share.
    links : list of int or str, optional
        Such as ``[12, 21]``. In a single ``ax``, the chosen links are overlaid, and of all six only the first is drawn.
    estimators : list of str, optional
        Such as ``["smoother"]``. By default all of one run, or the best estimate of several.
    {labels}
    {place}
    """
    runs, links = runs_with(run, "frequency", labels), chosen_links(links)
    names, first = chosen_estimators(estimators, runs, "asd/"), next(iter(runs.values()))
    groups = [links] if is_single(ax) and links != LINKS else [(link,) for link in links]
    panels = Panels(len(groups), ax, width, columns=3 if len(groups) > 4 else 2, height=2.2, sharex=True, sharey=True)
    for number, axes in panels:
        for results, name, link, style in overlaid(runs, names, groups[number]):
            plot_positive(axes, results.curve("frequency"), results.curve(f"asd/{name}")[LINKS.index(link)], style)
        models = [(results, _models(results, names, link)) for results in runs.values() for link in groups[number]]
        for place, (label, values) in enumerate(models[0][1].items()):
            if all(_agree(first, values, results, own[label]) for results, own in models):
                plot_positive(axes, first.curve("frequency"), values, model_look(label, place))
        lowest = min(results.curve("frequency")[0] for results in runs.values())
        axes.set(xscale="log", yscale="log", xlim=(lowest, first.curve("frequency")[-1]))
        axes.set(xlabel="Frequency [Hz]", ylabel=f"Residual ASD [{ASD_UNIT}]")
    return panels.finish([f"Link {group[0]}" * (len(group) == 1) for group in groups])


def _fit_tdi_axes(axes: Axes, variable: str, depth: float = 1e-4) -> None:
    points = np.concatenate([np.empty((0, 2)), *(np.asarray(line.get_xydata()) for line in axes.get_lines())])
    x, y = points[(points[:, 0] <= _TDI_TOP_HZ) & (points[:, 1] > 0)].T
    axes.set(xscale="log", yscale="log", xlabel="Frequency [Hz]", ylabel=f"{variable} ASD [{TDI_UNIT}]")
    if x.size > 1:
        axes.set(xlim=(x.min(), _TDI_TOP_HZ), ylim=(max(np.quantile(y, 0.005), depth * np.median(y)) / 3, y.max() * 2))


@styled
def tdi_figure(
    run: Runs,
    estimators: Names | None = None,
    *,
    labels: Sequence[str] | None = None,
    ax: Place = None,
    width: Width | None = None,
) -> Figure:
    """The ASD of TDI X2 with each estimate as its delays, beside the secondary noise.

    Parameters
    ----------
    run : RunResults or path, or a list of them
        It needs ``validation.tdi``. Several runs are overlaid.
    estimators : list of str, optional
        Whose delays to use; ``"truth"`` is one of them. By default all of one run, or the best estimate of several.
    {labels}
    {place}
    """
    runs = runs_with(run, "x2/truth", labels)
    names, first = chosen_estimators(estimators, runs, "x2/"), next(iter(runs.values()))
    panels = Panels(1, ax, width, height=2.5)
    for _, axes in panels:
        for results, name, _, style in overlaid(runs, names, [""]):
            plot_positive(axes, results.curve("frequency"), results.curve(f"x2/{name}"), style)
        floor = np.where(np.isfinite(first.curve("x2/truth")), first.curve("model/x2"), np.nan)
        if all(_agree(first, floor, each, each.curve("model/x2")) for each in runs.values()):
            plot_positive(axes, first.curve("frequency"), floor, model_look("Secondary noise"))
        _fit_tdi_axes(axes, "X2")
    return panels.finish()


@styled
def laser_noise_figure(
    run: Runs, *, labels: Sequence[str] | None = None, ax: Place = None, width: Width | None = None
) -> Figure:
    """The residual laser noise alone in X2, beside the budget's prediction and the secondary noise.

    Parameters
    ----------
    run : RunResults or path, or a list of them
        It needs ``validation.tdi``. Several runs are overlaid, with the secondary noise of the first.
    {labels}
    {place}
    """
    runs = runs_with(run, "laser_noise/measured", labels)
    first = next(iter(runs.values()))
    panels = Panels(1, ax, width, height=2.5)
    for _, axes in panels:
        for number, (label, results) in enumerate(runs.items()):
            frequency, measured = results.curve("frequency"), results.curve("laser_noise/measured")
            predicted = np.where(np.isfinite(measured), results.curve("laser_noise/predicted"), np.nan)
            plot_positive(axes, frequency, measured, look(2 * number, label or "Measured"))
            plot_positive(
                axes, frequency, predicted, look(2 * number + 1, f"{label}, predicted" if label else "Predicted")
            )
        floor = np.where(np.isfinite(first.curve("laser_noise/measured")), first.curve("model/x2"), np.nan)
        plot_positive(axes, first.curve("frequency"), floor, model_look("Secondary noise", 1))
        _fit_tdi_axes(axes, "X2", depth=0.0)
    return panels.finish()


@styled
def stage_one_figure(without: Run, with_stage_one: Run, *, ax: Place = None, width: Width | None = None) -> Figure:
    """The ASD of TDI X2 from the best estimate, in two runs that differ in ``fusion.compensate_delays``.

    Parameters
    ----------
    without, with_stage_one : RunResults or path
        The run without stage 1, and that with it.
    {place}
    """
    labels = "Without stage 1", "With stage 1"
    return tdi_figure([without, with_stage_one], labels=labels, ax=ax, width=width or "column")


@styled
def topology_figure(run: Run, *, ax: Place = None, width: Width | None = None) -> Figure:
    """X2, Y2 and Z2 in both topologies of TDI, beside the secondary noise and any gravitational waves alone.

    Parameters
    ----------
    run : RunResults or path
        It needs ``validation.tdi``. The main panel is that of X2.
    {place}
    """
    results = one_run(run, "tdi/alternative", "spectra of TDI in its two topologies")
    looks = {
        "tdi/alternative": look(0, "Alternative: on the clocks"),
        "tdi/baseline": look(1, "Baseline: on TCB"),
        "model/tdi": model_look("Secondary noise", 1),
        "model/signal": look(4, "The waves alone"),
    }
    shown = np.isfinite(results.curve("tdi/alternative")).any(axis=0)
    panels = Panels(3, ax, width, height=1.8, sharex=True)
    for row, axes in panels:
        for curve in (curve for curve in looks if curve in results.curves):
            plot_positive(axes, results.curve("frequency")[shown], results.curve(curve)[row, shown], looks[curve])
        _fit_tdi_axes(axes, f"{'XYZ'[row]}2")
    return panels.finish()
