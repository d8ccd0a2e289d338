"""Whether a window's constants still hold in a later solution, and new ones that join those which are kept.

New data move every constant of a record a little. A window is finished again only if that matters.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fusion.adjustment.results.nodes import Constants, LinkConstants, RangeNodes
from fusion.crosschecks import integer_variance
from fusion.numerics import Span
from fusion.reduction import REACH
from fusion.support import Floats, Seconds, Variances

#: A range may stay as it is while it lies within this many sigmas of the latest solution. That adds 5 % to its error.
_KEPT_SIGMAS = 1 / 3
#: It may also stay only while its sigma is within this factor of the latest one.
_KEPT_SIGMA_RATIO = 1.2


def _clipped(spans: Sequence[Span], samples: Span) -> list[Span]:
    """Those of some spans that reach into ``samples``, cut to them."""
    first, last = samples
    return [(max(start, first), min(stop, last)) for start, stop in spans if start < last and stop > first]


def _decisions(constants: Constants, samples: Span) -> list[Any]:
    """All that is either so or not for some samples: the arcs, SBR, jumps, rejections, flags and PRN integers."""
    decisions: list[Any] = [constants.checks.flagged]
    for link in constants.links:
        for arcs in (link.arcs, link.arcs[link.arcs.has_sbr]):
            decisions.append(_clipped(list(zip(arcs.start.tolist(), arcs.stop.tolist(), strict=True)), samples))
        decisions += [_clipped(link.jumps, samples), _clipped(link.rejected, samples), link.wrong_rates]
    for carried in constants.carried_fixes:
        variance = integer_variance(carried.fix, constants.code_length)
        decisions.append((carried.fix.integer is None, carried.change, variance))
    return decisions


def _at(samples: Floats, nodes: Floats, values: Floats) -> Floats:
    """Values that run straight between some ``nodes``, at other samples; NaN if there is no node."""
    return np.interp(samples, nodes, values) if nodes.size else np.full(samples.shape, np.nan)


def _is_near(old: Seconds, new: Seconds, variance: Variances) -> bool:
    """Whether some values are missing at the same places, and elsewhere within what the ``variance`` lets pass."""
    is_far = np.abs(new - old) > _KEPT_SIGMAS * np.sqrt(variance)
    return np.array_equal(np.isnan(old), np.isnan(new)) and not is_far.any()


def _link_holds(old: LinkConstants, new: LinkConstants, core: Span, fs: float) -> bool:
    """Whether one link's ranges and sigmas within a ``core`` hardly differ between two sets of constants."""
    samples = np.clip(np.concatenate([old.nodes.sample, new.nodes.sample, core]), core[0], core[1] - 1)
    old_range, new_range = (_at(samples, each.nodes.sample, each.nodes.best) for each in (old, new))
    old_variance, variance = (_at(samples, each.nodes.sample, each.nodes.best_variance) for each in (old, new))
    sigma_has_moved = np.abs(np.log(variance / old_variance)) > 2 * np.log(_KEPT_SIGMA_RATIO)

    # Where the rates are missing, the range is a line through a minute of the PRNR.
    old_removed, removed = (_at(samples, each.prnr.sample, each.prnr.removed) for each in (old, new))
    of_a_line = new.noise.prnr_rms**2 / (2 * REACH * fs) + _at(samples, new.prnr.sample, new.prnr.variance)
    is_near = _is_near(old_range, new_range, variance) and _is_near(old_removed, removed, of_a_line)
    return is_near and not sigma_has_moved.any()


def still_hold(old: Constants, new: Constants, core: Span, fs: float) -> bool:
    """Whether the best estimate that ``old`` constants have given a window's ``core`` may stand beside ``new`` ones."""
    if _decisions(old, core) != _decisions(new, core):
        return False
    return all(_link_holds(*pair, core, fs) for pair in zip(old.links, new.links, strict=True))


def lag_at(border: int, old: Constants, new: Constants) -> Seconds:
    """By link, how far the ranges from a window's ``old`` constants lie above those from its new ones at a sample."""

    def added(constants: Constants) -> Seconds:
        return np.ravel([_at(np.array([border]), link.nodes.sample, link.nodes.best) for link in constants.links])

    return np.nan_to_num(added(old) - added(new))


def _tilted(nodes: RangeNodes, line: Seconds) -> RangeNodes:
    """Nodes whose best estimate has a ``line`` added, as far as sigma lets that pass. The smoother moves with it."""
    limit = _KEPT_SIGMAS * np.sqrt(nodes.best_variance)
    shift = np.clip(line, -limit, limit)
    return replace(nodes, best=nodes.best + shift, smoother=nodes.smoother + shift)


def meeting_neighbours(constants: Constants, core: Span, at_start: Seconds, at_stop: Seconds) -> Constants:
    """Constants with a line added on each link, which runs between two lags [s] at the ends of the window's ``core``.

    Those are the lags of neighbours that keep earlier constants. Without the line, the ranges would step there.
    """
    links = []
    for k, link in enumerate(constants.links):
        share = (link.nodes.sample - core[0]) / (core[1] - core[0])
        links.append(replace(link, nodes=_tilted(link.nodes, (1 - share) * at_start[k] + share * at_stop[k])))
    return replace(constants, links=links)
