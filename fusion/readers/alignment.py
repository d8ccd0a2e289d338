"""Whether some files belong to one record, and their times counted from one epoch."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from fusion.data import Anchors, CalibratedDelay, Telemetry
from fusion.numerics import DISTANT
from fusion.readers.measurement_file import About, MeasurementFile
from fusion.support import C_M_PER_S, Hertz, InputError, digest_of

#: Two time stamps that differ by less are the same [s]. A float64 near 2e9 s resolves a quarter of this.
SAME_TIME_S = 1e-6
#: Two copies of a number may differ by this share, which is the rounding of a change of units and back.
ROUNDING = 1e-14


def _constants(context: Telemetry) -> dict[str, tuple[Any, str]]:
    """By its name in a message, each constant that all files of a record share, with its unit."""
    return {
        "sampling rates": (context.fs, "Hz"),
        "code lengths": ((context.code_length or 0.0) * C_M_PER_S, "m"),
        "modulation frequencies": (context.modulation_frequency, "Hz"),
        "latencies": (context.latency, "s"),
    }


def _drifts_from_the_epoch(entry: CalibratedDelay) -> bool:
    """Whether a delay's value depends on the epoch of the file that states it."""
    return entry.epoch is None and bool(entry.drift or entry.drift_sigma)


def _pinned(context: Telemetry, name: str) -> dict[str, CalibratedDelay]:
    """One delay of a file's calibration by link, with the epoch of every drift spelled out."""
    return {
        link: entry.model_copy(update={"epoch": context.epoch}) if _drifts_from_the_epoch(entry) else entry
        for link, entry in context.calibration.delays.get(name, {}).items()
    }


def _difference(one: Telemetry, other: Telemetry) -> str | None:
    """The first thing in which two files differ although they must not, in words; None if there is none."""
    others = _constants(other)
    for what, (own, unit) in _constants(one).items():
        theirs, _ = others[what]
        if np.any(np.abs(own - theirs) > ROUNDING * np.abs(own)):
            return f"{what}: {np.asarray(own).tolist()} {unit} and {np.asarray(theirs).tolist()} {unit}"
    for name in one.calibration.delays | other.calibration.delays:
        is_alike = one.calibration.delays.get(name) == other.calibration.delays.get(name)
        if not is_alike and _pinned(one, name) != _pinned(other, name):
            return f"calibrations, in the delay '{name}'. One calibration for all can be given with --calibration"
    return None


def _require_alike(files: Sequence[MeasurementFile]) -> None:
    """Refuse files that cannot be of one instrument with one calibration."""
    first, *others = files
    for other in others:
        if difference := _difference(first.context, other.context):
            raise InputError(f"{first.name()} and {other.name()} have different {difference}.")
    by_kind = {file.context.anchors.physical: file for file in files if file.context.anchors}
    if len(by_kind) > 1:
        physical = by_kind[True].name()
        raise InputError(f"The anchors in {physical} are physical, and those in {by_kind[False].name()} are not.")


def _remarks_on(file: MeasurementFile, first: Telemetry) -> About:
    """What the user is told of a file whose statements yield to those of the record's ``first``."""
    warnings = []
    notes = []
    entries = (entry for by_link in file.context.calibration.delays.values() for entry in by_link.values())
    if file.context.epoch != first.epoch and any(map(_drifts_from_the_epoch, entries)):
        warnings.append(
            "The files count from different epochs, and a drift in their calibration names no epoch of its own. "
            "It was counted from the earliest."
        )
    if digest_of(file.context.noise) != digest_of(first.noise):
        notes.append("The files state different noise levels. Fusion has started from those of the first.")
    return About(warnings, notes)


def _moved_anchors(anchors: Anchors, modulation: Hertz, shift: Fraction) -> Anchors:
    """Anchors whose times grow by ``shift`` [s]. Their phase holds ``(ν_ij − ν_ji) t``, which must grow with them."""
    beatnotes = modulation - modulation[DISTANT]
    turn = np.array([float(Fraction(beatnote) * shift % 1) for beatnote in beatnotes])  # exact, however many cycles
    phase = (anchors.phase + turn[:, None]) % 1 if turn.any() else anchors.phase
    return replace(anchors, time=anchors.time + float(shift), phase=phase)


def _since_epoch_of(first: MeasurementFile, file: MeasurementFile) -> MeasurementFile:
    """A file with all its times counted from the epoch of another. That must be a whole number of samples away."""
    context = file.context
    epoch = first.context.epoch
    if context.epoch == epoch:
        return file
    samples = round((context.epoch - epoch) * context.fs)
    shift = samples / context.fs
    if abs(context.epoch - epoch - shift) > SAME_TIME_S:
        raise InputError(
            f"The samples of {file.name()} lie between those of {first.name()}: their epochs are "
            f"{(context.epoch - epoch) * context.fs:.6f} samples apart."
        )
    moved: dict[str, Any] = {"epoch": epoch, "first_sample": context.first_sample + samples}
    if anchors := context.anchors:
        moved["anchors"] = _moved_anchors(anchors, context.modulation_frequency, samples / Fraction(str(context.fs)))
    if monitors := context.monitors:
        moved["monitors"] = replace(monitors, time=monitors.time + shift)
    if ground := context.ground:
        moved["ground"] = replace(
            ground,
            orbit_time=ground.orbit_time + shift,
            correlation_time=ground.correlation_time + shift,
            tcb_epoch=None if ground.tcb_epoch is None else ground.tcb_epoch - shift,
        )
    correlations = file.stock_correlations
    if correlations:
        correlations = correlations._replace(time=correlations.time + shift)
    return replace(file, context=replace(context, **moved), stock_correlations=correlations)


def aligned(files: Sequence[MeasurementFile]) -> list[MeasurementFile]:
    """Files that are alike, in the order given, with the epoch of the one whose data begin first."""
    _require_alike(files)
    first = min(files, key=lambda file: (file.time(file.samples.start), file.context.epoch))
    told = [replace(file, about=file.about.merged(_remarks_on(file, first.context))) for file in files]
    return [_since_epoch_of(first, file) for file in told]
