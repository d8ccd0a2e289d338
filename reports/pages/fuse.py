"""The report of a fusion, which needs no truth."""

import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fusion import LINKS, Fix
from fusion.support import Provenance
from reports.figures import diagnostics, timing
from reports.pages import tables
from reports.pages.answers import IntegerCount, integers_answer
from reports.pages.layout import Page, Section, first_of, picture, warnings_section
from validation.metrics.diagnostics import Diagnostics
from validation.metrics.measured_noise import noise_curves
from validation.results.expectations import show

_INNOVATIONS = "The PRNR less the best estimate, in block means. A trend or a step means that an offset is changing."
_CLOSURE = "What orbits and clocks leave of the six ranges' sum around the triangle."


def _count_integers(fixes: Sequence[Fix]) -> IntegerCount:
    return IntegerCount(total=len(fixes), trusted=sum(fix.trusted for fix in fixes))


def _answers(found: Diagnostics) -> dict[str, str]:
    checks = found.crosschecks
    worst = int(np.argmax(np.nan_to_num(found.sigma)))
    return {
        "Ranges": f"The median sigma is {show(found.sigma[worst], 'm')} on the worst link, {LINKS[worst]}.",
        "Integers": integers_answer(_count_integers(checks.prn_fixes), _count_integers(checks.sbr_fixes)),
        "Problems": first_of(checks.warnings, "warning") or "None.",
    }


def write_fusion_report(path: Path, found: Diagnostics, provenance: Provenance) -> None:
    """Report on a fusion from its own measurements."""
    checks = found.crosschecks
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        lead = picture(scratch, "sigma", "Reported sigma", "Of the best estimate.", diagnostics.sigma_figure(found))
        pictures = [
            picture(scratch, "innovations", "Innovations", _INNOVATIONS, diagnostics.innovation_figure(found)),
            picture(scratch, "flags", "Flags", "What was missing or rejected.", diagnostics.flag_figure(found)),
        ]
        if curves := noise_curves(checks.noise):
            figure = diagnostics.noise_figure(curves)
            pictures.append(picture(scratch, "noise", "Measured noise", diagnostics.NOISE_CAPTION, figure))
        if found.tcb:
            pictures.append(picture(scratch, "closure", "In TCB", _CLOSURE, timing.closure_figure(found.tcb)))
    Page(
        title=provenance["input"],
        about="Every figure here is measured from these data alone.",
        headline=f"{found.valid_fraction.mean():.1%} of the samples have a range. Warnings: {len(checks.warnings)}.",
        passed=not checks.warnings,
        answers=_answers(found),
        lead=lead,
        sections=[
            warnings_section(checks.warnings),
            Section("Notes", checks.notes),
            Section("By link", [tables.diagnostics(found), tables.trust_of_fusion(found)], open=True),
            Section("Crosschecks", pictures, open=True),
            Section("Every integer", [tables.fixes(found)]),
        ],
    ).write(path, provenance)
