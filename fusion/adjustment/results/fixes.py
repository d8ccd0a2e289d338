"""Which SBR integers are applied, and what each integer rests on."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from fusion.adjustment.model.assumptions.offsets import CalibrationHolds
from fusion.adjustment.model.inputs import AnchorsOf
from fusion.adjustment.model.unknowns import SbrInteger
from fusion.adjustment.results.posterior import Posterior
from fusion.adjustment.testing.solver import Solver
from fusion.data import Fix, FusionSettings
from fusion.numerics import LINKS, Key
from fusion.support import Mask, Seconds


def withheld_integers(solver: Solver, offset_left_in: Mask) -> dict[Key, str]:
    """The SBR integers that are not applied however likely they are, each with the reason.

    ``offset_left_in`` marks the links whose ranges keep an offset that contradicts the calibration.
    """
    withheld: dict[Key, str] = {}
    for link, anchors in zip(solver.layout.links, solver.model.anchors, strict=True):
        doubtful = link.history.is_doubtful(link.arcs.start)
        for arc, anchored in anchors.arcs.items():
            if not anchored.steady or AnchorsOf(link.k) in solver.loosened:
                withheld[SbrInteger(link.k, arc)] = AnchorsOf.no_sbr_because
            elif doubtful[arc]:
                withheld[SbrInteger(link.k, arc)] = "its PRN integer is doubtful"
            elif offset_left_in[link.k]:
                withheld[SbrInteger(link.k, arc)] = CalibrationHolds.no_sbr_because
    return withheld


def _sbr_fix(
    unknown: SbrInteger, solver: Solver, posterior: Posterior, settings: FusionSettings, reason: str, left_in: float
) -> Fix:
    """One phase arc's integer. It is withheld if there is a ``reason``. The smoother keeps the offset ``left_in`` [s].

    The data verify it if they would have revealed a calibration that is a cycle off, or if it rests on no calibration.
    """
    k = unknown.link
    arcs = solver.layout.links[k].arcs
    start = int(arcs.start[unknown.arc])
    stop = int(arcs.stop[unknown.arc])
    if (found := posterior.integers.get(unknown)) is None:
        return Fix(LINKS[k], start, stop, None, 0.0, False, note=reason, verified=False)

    if not reason and found.probability < settings.min_probability:
        reason = f"it is right with a probability of only {np.floor(found.probability * 1000) / 1000:.3f}"
    anchored_arcs = solver.model.anchors[k].arcs
    cycles = anchored_arcs[unknown.arc].cycles
    shift = float(left_in / solver.layout.record.period[k])
    measured = {"smoother": (found.value + cycles + shift, float(np.hypot(found.sigma, shift)))}
    if settings.self_calibration or len(anchored_arcs) > 1:
        measured["joint"] = (found.value + cycles, found.sigma)
    cycle = solver.layout.wavelength(k)
    checked = posterior.detectable[k] < cycle or CalibrationHolds(k) in solver.loosened
    return Fix(
        link=LINKS[k],
        start=start,
        stop=stop,
        integer=found.integer + cycles,
        probability=found.probability,
        trusted=not reason,
        measured=measured,
        note=reason,
        rms_error=(found.sigma**2 + (found.value - found.integer) ** 2) ** 0.5 if reason else 0.0,
        verified=bool(checked and not reason),
    )


def sbr_fixes(
    solver: Solver, posterior: Posterior, settings: FusionSettings, withheld: Mapping[Key, str], left_in: Seconds
) -> list[Fix]:
    """One fix for each phase arc that holds an anchor, with its samples counted from the epoch."""
    unknowns = [SbrInteger(anchors.k, arc) for anchors in solver.model.anchors for arc in anchors.arcs]
    return [
        _sbr_fix(unknown, solver, posterior, settings, withheld.get(unknown, ""), left_in[unknown.link])
        for unknown in unknowns
    ]


def verified_prn_fixes(fixes: Sequence[Fix], detectable: Seconds, code_length: float | None) -> list[Fix]:
    """The PRN integers by link and time, each marked as verified or not.

    One is verified if TDIR has measured it, or if the data would have revealed an offset of half a code length.
    """
    checked = dict(zip(LINKS, detectable < (code_length or 0.0) / 2, strict=True))
    in_order = sorted(fixes, key=lambda fix: (LINKS.index(fix.link), fix.start))
    return [
        replace(fix, verified=fix.trusted and bool("tdir" in fix.measured or checked[fix.link])) for fix in in_order
    ]
