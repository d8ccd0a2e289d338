"""TDIR's offsets less the true ones, chunk by chunk and from all chunks so far."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fusion import LINKS
from fusion.data import METHODS
from fusion.support import Floats
from reports.figures.choices import Names, Run, chosen, chosen_links, one_run
from reports.style.lines import band, changed, error_bars, link_look, model_look, plot_links, time_axis
from reports.style.panels import Panels, Place, Width
from reports.style.settings import styled
from validation import RunResults

#: An offset that errs by more than this gives a wrong SBR integer [m].
_HALF_SBR_CYCLE_M = 0.0625
#: Beyond so many chunks, error bars would hide the points, and a band stands in for them.
_MOST_BARS = 16


def _of_links(rows: Floats, links: tuple[str, ...]) -> Floats:
    return rows[[LINKS.index(link) for link in links]]


def _draw_chunks(axes: Axes, results: RunResults, prefix: str, links: tuple[str, ...]) -> None:
    """The residual of each chunk's own estimate, with error bars or a band."""
    time, errors, sigma = (results.curve(f"{prefix}/chunks/{name}") for name in ("time", "error", "sigma"))
    scale, label = time_axis(time)
    has_bars = time.size <= _MOST_BARS
    spacing = time[0] / scale / 12  # between the bars of one chunk's links
    for number, link in enumerate(links):
        k = LINKS.index(link)
        style = changed(link_look(link), linestyle="none")
        if has_bars:
            x = time / scale + spacing * (number - (len(links) - 1) / 2)
            axes.plot(x, errors[k], **style)
            error_bars(axes, x, errors[k] - sigma[k], errors[k] + sigma[k], style, "±1σ")
        else:
            axes.plot(time / scale, errors[k], **style, markersize=1.5)
    if not has_bars:
        largest = np.fmax.reduce(_of_links(sigma, links))
        band(axes, time / scale, -2 * largest, 2 * largest, "±2σ, largest link")
    axes.set(xlabel=label, ylabel="Offset residual [m]")


def _draw_cumulative(axes: Axes, results: RunResults, prefix: str, links: tuple[str, ...]) -> None:
    """The residual of the estimate from all chunks so far, beside half an SBR cycle."""
    time, errors, sigma = (results.curve(f"{prefix}/cumulative/{name}") for name in ("time", "error", "sigma"))
    scale, label = time_axis(time)
    largest = np.nan_to_num(np.fmax.reduce(_of_links(sigma, links)))
    if time.size <= _MOST_BARS:
        plot_links(axes, time / scale, errors, links, markevery=None)  # a marker on every point
    else:
        plot_links(axes, time / scale, errors, links)
    band(axes, time / scale, -2 * largest, 2 * largest, "±2σ, largest link")
    for sign in (1, -1):
        axes.axhline(sign * _HALF_SBR_CYCLE_M, **model_look("±6.25 cm, half an SBR cycle"))
    settled = slice(largest.size // 25, None)  # the first estimates do not set the scale
    largest_error = np.nanmax(np.abs(_of_links(errors, links)[:, settled]), initial=0.0)
    reach = max(2.5 * largest[settled].max(), 1.05 * largest_error, 1.5 * _HALF_SBR_CYCLE_M)
    axes.set(xlabel=label, ylabel="Cumulative residual [m]", ylim=(-reach, reach))


def _grid(results: RunResults, columns: dict[str, str], links: Names | None, ax: Place, width: Width | None) -> Figure:
    """The chunks above their cumulative estimates. ``columns`` holds the name of each column's curves by its title.

    In one column of a journal, only the first of the ``columns`` is drawn, unless there are just two.
    """
    titles = list(columns)
    if width == "column" and len(titles) > 2:
        titles = titles[:1]
    count = len(titles)
    shown = chosen_links(links)
    sharey = False if width == "column" else "row"
    panels = Panels(2 * count, ax, width, columns=count, height=1.8, main=count, sharex=True, sharey=sharey)
    for number, axes in reversed(list(panels)):  # the first column sets the shared scale
        row, column = divmod(number, count)
        draw = _draw_chunks if row == 0 else _draw_cumulative
        draw(axes, results, f"offsets/{columns[titles[column]]}", shown)
    return panels.finish(titles * 2)


def _chunk_title(results: RunResults, multiple: int) -> str:
    hours = multiple * float(results.curve("offsets/unit")) / 3600
    return f"{hours / 24:g}-day chunks" if hours >= 24 else f"{hours:g}-hour chunks"


@styled
def offset_figure(
    run: Run, method: str = "paper", *, links: Names | None = None, ax: Place = None, width: Width | None = None
) -> Figure:
    """TDIR's offset residuals in chunks of three sizes, and below them their cumulative estimates.

    Parameters
    ----------
    run : RunResults or path
        The main panel is the cumulative estimate from the shortest chunks. One column holds only that size.
    method : {"paper", "default"}
        TDIR's estimator.
    links : list of int or str, optional
        By default all six.
    {place}
    """
    (method,) = chosen([method], METHODS, "method")
    results = one_run(run, f"offsets/{method}/covariance")
    return _grid(results, {_chunk_title(results, n): f"{method}/{n}" for n in (1, 2, 3)}, links, ax, width)


@styled
def offset_methods_figure(
    run: Run, *, links: Names | None = None, ax: Place = None, width: Width | None = None
) -> Figure:
    """TDIR's offset residuals and their cumulative estimates, from the paper's estimator and from the default one.

    Parameters
    ----------
    run : RunResults or path
        The main panel is the cumulative estimate of the paper's estimator. A run of the paper's method has no other.
    links : list of int or str, optional
        By default all six.
    {place}
    """
    results = one_run(run, "offsets/unit")
    size = _chunk_title(results, 1)
    columns = {f"The paper's estimator, {size}": "paper/1", f"Default estimator, {size}": "default/1"}
    columns = {title: name for title, name in columns.items() if f"offsets/{name}/chunks/time" in results.curves}
    return _grid(results, columns, links, ax, width)
