"""The telemetry that a growing result keeps, a part for each window. A late file is fused together with it."""

import functools
from collections.abc import Sequence
from dataclasses import astuple, replace
from pathlib import Path

from fusion.data import Grid, Telemetry
from fusion.operations.ledger import Delivery, Entry, Ledger, telemetry_name
from fusion.readers import MeasurementFile, MeasurementOptions, Measurements, common, open_files
from fusion.support import InputError, digest_of
from fusion.windows import BORDER_STEP_S, Window, cut_windows, usual_window

#: New data complete the margin of the last window, which is then fused again. So a usual window is cut into this many.
_SHORTENING = 4


def growing_windows(grid: Grid, duration: float | None) -> list[Window]:
    """The windows of a record that grows, of a ``duration`` [s]. By default it is whole while it fits a usual one."""
    if duration is None:
        usual = usual_window(grid.fs)
        whole = cut_windows(grid.size, usual, grid.fs, grid.first_sample)
        if len(whole) == 1:
            return whole
        duration = max(usual / _SHORTENING // BORDER_STEP_S, 1) * BORDER_STEP_S
    return cut_windows(grid.size, duration, grid.fs, grid.first_sample, from_epoch=True)


def _name_at(out: Path, deliveries: Sequence[Delivery], time: float) -> str:
    """The result, with the delivered files that hold its data at a ``time`` with the epoch [s], or else the nearest."""
    distances = [max(each.start - time, time - each.stop, 0.0) for each in deliveries]
    least = min(distances)
    names = [each.name for each, distance in zip(deliveries, distances, strict=True) if distance == least]
    return f"{out} (from {', '.join(dict.fromkeys(names))})"


def open_kept_telemetry(out: Path, folder: Path, ledger: Ledger, options: MeasurementOptions) -> list[MeasurementFile]:
    """The parts in a ``folder`` that keep the telemetry of the result ``out``."""
    paths = [folder / name for name in ledger.telemetry]
    if missing := [path for path in paths if not path.is_file()]:
        raise InputError(
            f"{out} keeps its telemetry in the folder {folder}, where {missing[0].name} is missing. "
            "Copy or move the file and the folder together, and keep their names."
        )
    alias = functools.partial(_name_at, out, ledger.deliveries)
    return [replace(file, about=ledger.about, alias=alias) for file in open_files(paths, options)]


def _keep(telemetry: Telemetry, digest: str, folder: Path) -> None:
    if not (folder / telemetry_name(digest)).exists():
        telemetry.write(folder / telemetry_name(digest))


def keep_ground_data(record: Measurements, folder: Path) -> str:
    """Write the record's ground data, with its last sample so that they count as that recent. Returns the name."""
    last_sample = record.read(record.grid.size - 1, record.grid.size)
    digest = digest_of(last_sample)
    _keep(last_sample, digest, folder)
    return telemetry_name(digest)


def keep_windows(
    record: Measurements, windows: Sequence[Window], arrivals: Sequence[range], earlier: Ledger, folder: Path
) -> list[Entry]:
    """Write the telemetry of the windows that are new, or that the samples ``arrivals`` since the epoch change.

    Returns each window's entry, which is its ``earlier`` one if its telemetry is the same.
    """
    known = {tuple(entry.samples): entry for entry in earlier.windows if earlier.epoch == record.context.epoch}
    entries = []
    for window in windows:
        since_epoch = window.moved(record.grid.first_sample)
        samples = astuple(since_epoch)
        entry = known.get(samples)
        if entry is None or any(common(range(since_epoch.first, since_epoch.last), each) for each in arrivals):
            telemetry = replace(record.read(window.first, window.last), ground=None)
            data = digest_of(telemetry, samples)
            _keep(telemetry.crop(*window.core), data, folder)
            if entry is None or entry.data != data:
                entry = Entry(list(samples), data)
        entries.append(entry)
    return entries
