"""What the windows of one record have found, taken together."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fusion.crosschecks import SELF_CALIBRATION, about_self_calibration, pool_self_calibration
from fusion.data import Crosschecks, FusionSettings, NoiseSpectra, OffsetBlocks
from fusion.integrity import OFFSET_WARNING, about_offsets
from fusion.numerics import LINKS

_MOST_REMARKS = 200


def pool_offsets(checks: Sequence[Crosschecks], settings: FusionSettings) -> tuple[Crosschecks, list[int]]:
    """TDIR's verdict on the whole run, and the windows that must be fused again to take it into account."""
    parts = [each.offsets for each in checks if each.offsets]
    if len(checks) == 1 or not parts:
        return checks[0], []
    offsets, allowed = OffsetBlocks.join(parts), np.max([each.calibration_sigma for each in checks], axis=0)
    if settings.self_calibration:
        found, again = pool_self_calibration([each.offsets for each in checks], offsets, settings)
        dropped = list(itertools.compress(LINKS, found.contradicted if found else ()))
        return Crosschecks(
            offsets=offsets, calibration_sigma=allowed.tolist(), flagged=dropped, self_calibration=found
        ), again
    flagged = list(itertools.compress(LINKS, offsets.fit().significant(allowed, settings.offset_threshold)))
    again = [n for n, each in enumerate(checks) if settings.correct_offsets or set(flagged) - set(each.flagged)]
    return Crosschecks(offsets=offsets, calibration_sigma=allowed.tolist(), flagged=flagged), again


def _capped(remarks: list[str]) -> list[str]:
    unique = list(dict.fromkeys(remarks))
    return unique[:_MOST_REMARKS] + [f"And {len(unique) - _MOST_REMARKS} more."] * (len(unique) > _MOST_REMARKS)


def join_crosschecks(checks: Sequence[Crosschecks], pooled: Crosschecks, settings: FusionSettings) -> Crosschecks:
    """The findings of the whole record, from those of its windows and from :func:`pool_offsets`."""
    if len(checks) == 1:
        return checks[0]
    told = tuple(f"Link {link}: {OFFSET_WARNING}" for link in pooled.flagged)
    warnings = [warning for each in checks for warning in each.warnings if not warning.startswith(told)]
    notes = [note for each in checks for note in each.notes]
    if pooled.self_calibration:  # the whole record's offsets take the place of each window's
        told = tuple(f"Link {link}: {SELF_CALIBRATION} {verb}" for link in LINKS for verb in ("finds", "dropped"))
        dropped, found = about_self_calibration(pooled.self_calibration, settings)
        warnings = dropped + [warning for warning in warnings if not warning.startswith(told)]
        notes = found + [note for note in notes if not note.startswith(told)]
    return replace(
        pooled,
        prn_fixes=[fix for each in checks for fix in each.prn_fixes],
        sbr_fixes=[fix for each in checks for fix in each.sbr_fixes],
        warnings=_capped(about_offsets(pooled, settings.correct_offsets) + warnings),
        noise=NoiseSpectra.join(spectra) if (spectra := [each.noise for each in checks if each.noise]) else None,
        notes=_capped(notes),
    )
