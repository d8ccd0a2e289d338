"""Which SBR integers are applied, and what each fix rests on."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fusion.adjustment.model.building import Model
from fusion.adjustment.results.posterior import Posterior
from fusion.adjustment.testing.integers import Candidate
from fusion.adjustment.testing.solver import Solver
from fusion.data import Fix, FusionSettings
from fusion.numerics import LINKS, Key
from fusion.support import C_M_PER_S, Mask, Seconds

_CONTRADICTED = "the data contradict the PRNR's calibration, as if its offset were miscalibrated or had changed"


def withheld_integers(model: Model, loosened: set[Key], offset_left_in: Mask) -> dict[Key, str]:
    """The integers that are not applied however likely they are, each with the reason."""
    withheld: dict[Key, str] = {}
    for link, anchored in zip(model.links, model.anchored, strict=True):
        doubtful = link.survey.is_doubtful(link.survey.arcs.start)
        for arc, each in anchored.items():
            key = "integer", link.k, arc
            if not each.steady or ("anchors", link.k) in loosened:
                withheld[key] = "its anchors disagree with the integrated rates"
            elif doubtful[arc]:
                withheld[key] = "its PRN integer is doubtful"
            elif offset_left_in[link.k]:
                withheld[key] = _CONTRADICTED
    return withheld


def _note(candidate: Candidate, settings: FusionSettings) -> str:
    if candidate.probability >= settings.min_probability:
        return ""
    return f"it is right with a probability of only {candidate.probability:.3f}"


def sbr_fixes(solver: Solver, posterior: Posterior, withheld: dict[Key, str], left_in: Seconds) -> list[Fix]:
    """One for each arc that holds an anchor. Samples count from the epoch; the smoother keeps the offsets ``left_in``.

    The data verify a fix if they would have revealed a calibration that is a cycle off, or if it rests on none.
    """
    model, settings, fixes = solver.model, solver.settings, []
    for link, anchored in zip(model.links, model.anchored, strict=True):
        k, arcs = link.k, link.survey.arcs
        checked = posterior.detectable[k] < model.record.period[k] * C_M_PER_S or ("calibration", k) in solver.loosened
        for arc, each in anchored.items():
            key, place = ("integer", k, arc), (LINKS[k], int(arcs.start[arc]), int(arcs.stop[arc]))
            if (found := posterior.integers.get(key)) is None:
                fixes.append(Fix(*place, None, 0.0, False, note=withheld[key], verified=False))
                continue
            note = withheld.get(key) or _note(found, settings)
            value, shift = found.value + each.cycles, float(left_in[k] / model.record.period[k])
            measured = {"smoother": (value + shift, float(np.hypot(found.sigma, shift)))}
            if settings.self_calibration or len(anchored) > 1:
                measured["joint"] = value, found.sigma
            rms_error = (found.sigma**2 + (found.value - found.integer) ** 2) ** 0.5 if note else 0.0
            integer, verified = found.integer + each.cycles, bool(checked and not note)
            fixes.append(Fix(*place, integer, found.probability, not note, measured, note, rms_error, verified))
    return fixes


def verify_prn_fixes(fixes: Sequence[Fix], detectable: Seconds, code_length: float | None) -> list[Fix]:
    """A PRN integer is verified if TDIR has measured it, or if the data would have revealed half a code length."""
    checked = dict(zip(LINKS, detectable < (code_length or 0.0) / 2, strict=True))
    return [replace(fix, verified=fix.trusted and bool("tdir" in fix.measured or checked[fix.link])) for fix in fixes]
