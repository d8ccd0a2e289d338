"""A metric over two swept keys, as a map with contours."""

from collections.abc import Iterable, Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, ListedColormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator
from scipy.special import ndtri

from fusion import LINKS, InputError
from fusion.support import Floats
from reports.figures.choices import Sweep, chosen, labelled
from reports.figures.sweeps import axis_of
from reports.pages.tables import point_words
from reports.style.lines import length_unit, thickness
from reports.style.panels import Panels, Place, Width
from reports.style.scales import Scale
from reports.style.settings import is_users, plain, styled
from scenarios.metrics import metric_kind
from validation import SweepResults
from validation.results.expectations import show
from validation.results.labels import metric_words
from validation.results.trends import metric_groups, over_trials, swept_keys

_SUCCESS_LEVELS = (0.5, 0.9, 0.99, 0.999)
#: Predicted failure rates below this are drawn as this.
_RAREST = 1e-12
#: How far along successive contours their labels stand, so that they do not meet.
_LABEL_PLACES = (0.35, 0.85, 0.6, 0.15)


def _grid(results: SweepResults, metric: str, links: Sequence[str], x: str, y: str) -> tuple[Floats, Floats, Floats]:
    """The places along both keys, and the metric by ``y`` and ``x``. Any further key is held at its first value."""
    held = {key: value for key, value in results.points[0].values.items() if key not in (x, y)}
    points = [point for point in results.points if held.items() <= point.values.items()]
    places = [[axis_of(key, results.points)[1][point.values[key]] for point in points] for key in (x, y)]
    (xs, column), (ys, row) = (np.unique(each, return_inverse=True) for each in places)
    values = np.full((ys.size, xs.size), np.nan)
    values[row, column] = [over_trials(point, metric, links)[0] for point in points]
    return xs, ys, values


def _edges(places: Floats, scale: Scale) -> Floats:
    """Of the cells around some places."""
    flat = np.log(places) if scale.log else places
    middles = (flat[1:] + flat[:-1]) / 2
    edges = np.concatenate([[2 * flat[0] - middles[0]], middles, [2 * flat[-1] - middles[-1]]])
    return np.exp(edges) if scale.log else edges


def _contours(
    axes: Axes, scales: Sequence[Scale], grid: Sequence[Floats], levels: dict[float, str], label: str
) -> None:
    """Lines that run straight between the points as the axes show them."""
    xs, ys, values = grid
    inside = sorted(level for level in levels if np.any(values < level) and np.any(values > level))
    if not inside or any(scale.names for scale in scales):
        return
    dashes = "--" if label == "Predicted" else "-"
    flat = [np.log10(places) if scale.log else places for places, scale in zip((xs, ys), scales, strict=True)]

    def in_data(point: Iterable[Any]) -> tuple[Any, ...]:
        return tuple(10**row if scale.log else row for row, scale in zip(point, scales, strict=True))

    onto_axes = axes.transLimits + axes.transAxes
    lines = axes.contour(
        *flat, values, inside, colors="black", linestyles=dashes, linewidths=thickness(1), transform=onto_axes
    )
    places = []
    for number, (level, pieces) in enumerate(zip(inside, lines.allsegs, strict=True)):
        vertices, longest = np.concatenate(pieces), max(pieces, key=len)
        # The figure's CSV file takes the contours from these lines, which are in the keys' own units.
        axes.plot(*in_data(vertices.T), visible=False, gid=f"{label}, {levels[level]}", scalex=False, scaley=False)
        along = _LABEL_PLACES[(number + 2 * (label == "Predicted")) % len(_LABEL_PLACES)] * (len(longest) - 1)
        places.append(in_data([np.interp(along, np.arange(len(longest)), row) for row in longest.T]))
    axes.clabel(lines, fmt=levels, fontsize="small", manual=places, inline_spacing=2)
    axes.plot([], [], color="black", linestyle=dashes, label=label)


def _light_colours() -> Colormap:
    """The user's colour map, or one that gets darker in greyscale too and leaves black lines legible."""
    if is_users("image.cmap"):
        return mpl.colormaps[mpl.rcParams["image.cmap"]]
    return ListedColormap(mpl.colormaps["YlOrRd"](np.linspace(0, 0.7, 256)))


def _log(values: Floats) -> Floats:
    return np.log10(np.where(values > 0, values, np.nan))


def _failure_contours(
    axes: Axes, scales: Sequence[Scale], grids: dict[str, tuple[Floats, ...]], levels: Sequence[float], trials: int
) -> None:
    """Interpolated as Gaussian tails are. Counts give no level beyond one failure in all trials."""

    def sigmas(success: Floats | float) -> Floats:
        return np.log(-ndtri(np.clip(1 - np.asarray(success), _RAREST, 1 - 1e-6) / 2))

    for label, (xs, ys, success) in grids.items():
        counted = label != "Predicted"
        kept = {
            float(sigmas(level)): f"{100 * level:g} %" for level in levels if not counted or (1 - level) * trials >= 1
        }
        _contours(
            axes, scales, (xs, ys, sigmas(np.minimum(success, 1 - 0.25 / trials) if counted else success)), kept, label
        )


@styled
def map_figure(
    sweep: Sweep,
    metric: str,
    x: str | None = None,
    y: str | None = None,
    levels: Sequence[float] | None = None,
    *,
    ax: Place = None,
    width: Width | None = None,
) -> Figure:
    """A metric over two swept keys, with contours. A success rate is drawn as its failures, beside their prediction.

    Parameters
    ----------
    sweep : SweepResults or path
        It must vary two keys. Any further one is held at its first value.
    metric : str
        Such as ``"best.rms"`` or ``"gor.success"`` for the worst link, or ``"best.rms.12"`` for one. A metric with a
        unit is the rms over the trials, and any other their mean.
    x, y : str, optional
        The two keys; by default the first two.
    levels : list of float, optional
        Of the contours, in the metric's own unit: metres for a length, and 0.999 for a success rate of 99.9 %.
    {place}
    """
    (results,) = labelled(sweep, SweepResults, None).values()
    keys, groups = swept_keys(results), metric_groups(results)
    if len(keys) < 2 or (x is not None and x == y):
        raise InputError(f"A map needs two different swept keys, and this sweep varies {', '.join(keys) or 'none'}.")
    x = x or next(key for key in keys if key != y)
    x, y = chosen([x, y or next(key for key in keys if key != x)], keys, "swept key")
    group, name, link = [*metric.split(".", 2), "", ""][:3]
    chosen([name], groups[chosen([group], list(groups), "group of metrics")[0]], "metric")
    links, metric = chosen([link], LINKS, "link") if link else LINKS, f"{group}.{name}"
    scales = [axis_of(key, results.points)[0] for key in (x, y)]
    xs, ys, values = _grid(results, metric, links, x, y)
    trials, is_success = results.points[0].trials, name in ("success", "predicted_success")

    own_unit = metric_kind(group, name).unit
    metres, unit = length_unit(values) if own_unit == "m" else (1.0, own_unit)
    shown, words = values / metres, metric_words(metric) + (f" [{unit}]" if unit else "")
    logarithmic = Scale.spanning("", shown).log
    norm = LogNorm() if logarithmic else Normalize()
    if is_success:
        lowest = 0.5 / trials if name == "success" else 1e-6
        shown, words, norm = (
            np.maximum(1 - values, lowest),
            f"{words.partition(':')[0]}: failure rate",
            LogNorm(lowest, 1),
        )

    panels = Panels(1, ax, width, "column", height=2.4)
    for _, axes in panels:
        edges = [_edges(places, scale) for places, scale in zip((xs, ys), scales, strict=True)]
        cells = axes.pcolormesh(*edges, shown, norm=norm, cmap=_light_colours())
        panels.figure.colorbar(cells, ax=axes, label=plain(words))
        for scale, own, which in zip(scales, edges, ("x", "y"), strict=True):
            Scale(scale.label, (own[0], own[-1]), scale.log, scale.names).apply(axes, which)  # type: ignore[arg-type]
        axes.grid(False)
        if is_success:
            grids = {"Measured": (xs, ys, values)} if name == "success" else {}
            grids["Predicted"] = _grid(results, f"{group}.predicted_success", links, x, y)
            _failure_contours(axes, scales, grids, _SUCCESS_LEVELS if levels is None else levels, trials)  # type: ignore[arg-type]
        elif np.isfinite(shown).any():
            ticks = LogLocator(numticks=6) if logarithmic else MaxNLocator(5)
            marks = (
                ticks.tick_values(np.nanmin(shown), np.nanmax(shown)) if levels is None else np.divide(levels, metres)
            )
            flatten = _log if logarithmic else np.asarray
            texts = {float(flatten(np.array(mark))): show(mark * metres, own_unit) for mark in marks}
            _contours(axes, scales, (xs, ys, flatten(shown)), texts, "Contours")
    held = point_words(results.points[0], [key for key in keys if key not in (x, y)])
    where = f"Link {link}" if link else "Worst link" if f"{metric}.12" in results.points[0].metrics else ""
    return panels.finish([plain(", ".join(filter(None, (where, held))))])
