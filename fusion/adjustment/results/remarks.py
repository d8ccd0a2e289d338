"""What the adjustment found, in words."""

from collections.abc import Iterator, Sequence

import numpy as np

from fusion.adjustment.model.building import Model
from fusion.adjustment.summaries.links import LinkSurvey
from fusion.adjustment.testing.residual_tests import Finding
from fusion.data import Crosschecks, Fix, FusionSettings, SelfCalibration
from fusion.integrity import Step, listed
from fusion.numerics import LINKS
from fusion.support import C_M_PER_S, DAY_S, Floats, Mask

_ALONE = {
    "step": "the PRNR's offset steps by {size:.3g} m near {time:.0f} s, as far as the data can tell",
    "bridge": "the range misses its bridge by {size:.3g} m at {time:.0f} s, as if a clock had jumped in the gap",
    "drift": "the PRNR's offset drifts by {daily:.3g} m/day. The ranges are free of that drift",
    "rate bias": "the sidebands' rates err by {size:.3g} m/s, beyond their stated bias. That was corrected",
}
_RIVALS = {
    "step": "a step of the PRNR's offset by {size:.3g} m near {time:.0f} s",
    "bridge": "a jump of the range by {size:.3g} m near {time:.0f} s",
    "drift": "a drift of the PRNR's offset by {daily:.3g} m/day",
    "slope": "an error of {size:.3g} m/s in the sidebands' rates from {time:.0f} s",
    "rate bias": "an error of {size:.3g} m/s in the sidebands' rates",
}
_OF_ALL_LINKS = {
    "time tag": "The phase anchors' time tags seem to be wrong. Their error was estimated, which widens sigma.",
    "path": "TDIR and the anchors disagree, as if an optical path or a carrier's delay were miscalibrated. "
    "TDIR was trusted only to half a cycle.",
}


def about_findings(findings: Sequence[Finding], model: Model) -> list[str]:
    """A warning for each assumption that was given up, but for the calibrations and what costs no precision."""
    alone, general = [], []
    rivals: dict[str, list[str]] = {}
    for each in findings:
        kind, time = each.label[0], model.places.get(each.label, 0.0) / model.record.fs
        values = {"size": each.size, "daily": each.size * DAY_S, "time": time}
        if kind in _OF_ALL_LINKS:
            general.append(_OF_ALL_LINKS[kind])
        elif each.alone and kind in _ALONE:
            alone.append(f"Link {LINKS[each.label[1]]}: {_ALONE[kind].format(**values)}.")
        elif kind in _RIVALS:
            rivals.setdefault(LINKS[each.label[1]], []).append(_RIVALS[kind].format(**values))
    open_ones = [
        f"Link {link}: the data contradict the model, and {listed(texts)} is one explanation. Sigma allows for it."
        for link, texts in rivals.items()
    ]
    return [*general, *alone, *open_ones]


def about_steps(surveys: Sequence[LinkSurvey], every_step: Sequence[Step], fs: float) -> Iterator[str]:
    """Each link's jumps and lasting steps, but for those of a clock's frequency."""
    for link, survey in zip(LINKS, surveys, strict=True):
        for cause, what in (
            (
                "prnr",
                "and the range does not. The step was taken out, and sigma covers a calibration before or after it",
            ),
            ("either", "or the range does. Nothing shows whether a clock has jumped, so sigma holds both"),
        ):
            steps = [step for step in survey.steps if step.cause == cause]
            if sizes := [f"{step.size * C_M_PER_S:.3g} m near {step.stop / fs:.0f} s" for step in steps]:
                yield f"Link {link}: the PRNR steps by {listed(sizes)}, {what}."
        retuned = [step.start for step in every_step if step.rate and LINKS[step.link] == link]
        if times := [f"{b / fs:.0f} s" for a, b in survey.jumps if not any(a <= at < b for at in retuned)]:
            verb = "may jump" if any(step.cause == "either" for step in survey.steps) else "jumps"
            yield f"Link {link}: the pseudorange {verb} near {listed(times)}; a new phase arc begins there."


def about_fixes(fixes: Sequence[Fix], what: str, fs: float) -> Iterator[str]:
    """One sentence for each link that has such fixes, with the first one's reason."""
    for link in LINKS:
        if own := [fix for fix in fixes if fix.link == link]:
            times = listed([f"{fix.start / fs:.0f} s" for fix in own])
            yield f"Link {link}: {what} from {times}: {own[0].note}."


def about_calibration(checks: Crosschecks, offset: Floats, sigma: Floats, settings: FusionSettings) -> Iterator[str]:
    """A warning for each flagged link, with TDIR's own estimate if that alone shows it, else the adjustment's [m]."""
    fit = checks.offsets.fit() if checks.offsets else None
    by_tdir = fit.significant(np.array(checks.calibration_sigma), settings.offset_threshold) if fit else [False] * 6
    for k, link in enumerate(LINKS):
        if link not in checks.flagged:
            continue
        consequence = "It was subtracted" if checks.subtracted[k] else "It was not subtracted, so sigma includes it"
        if fit and by_tdir[k]:
            found = f"TDIR finds a PRNR offset of {fit.offset[k] * C_M_PER_S:.2f} ± {fit.sigma[k] * C_M_PER_S:.2f} m"
        else:
            found = "the anchors or the closure contradict the calibration, so the PRNR's offset is taken for unknown: "
            found += f"{offset[k]:.2f} ± {sigma[k]:.2f} m"
        yield f"Link {link}: {found}. {consequence}."


def _offset(found: SelfCalibration, k: int, settings: FusionSettings) -> str:
    digits = 4 if found.sigma[k] * C_M_PER_S < 0.01 else 2
    text = f"{found.offset[k] * C_M_PER_S:.{digits}f} ± {found.sigma[k] * C_M_PER_S:.{digits}f} m"
    if abs(found.drift[k]) > settings.offset_threshold * found.drift_sigma[k]:
        text += f" at {found.time[k]:.0f} s, drifting by {found.drift[k] * C_M_PER_S * DAY_S:.4g} m/day"
    return text


def about_self_calibration(
    found: SelfCalibration, has_prnr: Mask, settings: FusionSettings
) -> tuple[list[str], list[str]]:
    """A warning for each calibration that was dropped and each offset that is unknown, and a note for each offset."""
    warnings, notes = [], []
    for k, link in enumerate(LINKS):
        start = f"Link {link}: self-calibration"
        if not has_prnr[k]:
            continue
        if np.isnan(found.offset[k]):
            warnings.append(f"{start} could not measure the PRNR's offset, so it is still in the ranges.")
        elif found.contradicted[k]:
            warnings.append(
                f"{start} dropped the calibration, which the data contradict. "
                f"It finds a PRNR offset of {_offset(found, k, settings)}, which was subtracted."
            )
        else:
            source = "with trusted integers" if found.fixed[k] else "without a trusted integer"
            notes.append(f"{start} finds a PRNR offset of {_offset(found, k, settings)}, {source}. It was subtracted.")
    return warnings, notes
