"""One append: keep the new telemetry, fuse what it touches, and replace the result in one step."""

import functools
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from pathlib import Path

import h5py

from fusion.data import Crosschecks, Ranges, TcbEstimate, store_ranges, with_series
from fusion.l1 import L1Window
from fusion.operations.keeping import growing_windows, keep_ground_data, keep_windows
from fusion.operations.ledger import Delivery, Entry, Ledger, remove_unlisted, telemetry_name
from fusion.operations.passes import Fused, NamedParts, Passes
from fusion.operations.revision import revision_of
from fusion.readers import MeasurementFile, Measurements, common
from fusion.screening import admit
from fusion.support import InputError, Part, Progress, Provenance, create_hdf5, link_parts
from fusion.windows import Recipe, StoredRanges, Window, Workers, fuse_whole
from fusion.windows.tasks import Failure

#: So much of each new file is screened on its own [s].
_SCREENED_S = 1800.0


def parts_folder(out: Path) -> Path:
    """The folder beside a growing result that holds its parts."""
    return out.resolve().with_name(f"{out.resolve().name}.parts")


@dataclass(frozen=True)
class Append:
    """New data for the result ``out``, whose folder of parts the caller has locked.

    Attributes
    ----------
    record, deliveries
        All data so far, and the files among them that are new.
    earlier, earlier_ranges
        The result's ledger, which is empty if no append has made it; and its ranges, if it has any.
    recipe, code
        How a window is fused, with its margins; and a hash of the code and the settings.
    write_l1
        Is given the windows' parts of an L1 file and the record's findings, if the recipe asks for such a file.
    """

    out: Path
    record: Measurements
    deliveries: list[Delivery]
    earlier: Ledger
    earlier_ranges: Ranges | None
    recipe: Recipe
    code: str
    provenance: Provenance
    write_l1: Callable[[Iterable[L1Window], Crosschecks], None]
    progress: Progress

    @property
    def _folder(self) -> Path:
        return parts_folder(self.out)

    @functools.cached_property
    def _new_files(self) -> list[MeasurementFile]:
        return [file for file in self.record.files if file.path.name not in self.earlier.telemetry]

    @property
    def _arrivals(self) -> list[range]:
        """The samples of each new file, counted from the epoch."""
        return [file.samples for file in self._new_files]

    def _screen_new_files(self) -> None:
        """Refuse a file in other units, signs or order. Among sound data it would pass for a gap, and be kept."""
        for file in (file for file in self._new_files if file.size > 1):
            samples = file.samples[: round(_SCREENED_S * self.record.grid.fs)]
            telemetry = with_series(
                self.record.context, samples.start - self.record.grid.first_sample, file.read(samples)
            )
            try:
                admit(telemetry)
            except InputError as error:
                if not Failure.of(error, telemetry).empty:
                    raise InputError(f"Nothing was appended, since {file.name()} cannot be fused. {error}") from None

    def run(self, duration: float | None, workers: AbstractContextManager[Workers]) -> Ranges:
        """Append, in windows of a ``duration`` [s] or the default one. A record of one window needs no ``workers``."""
        self._screen_new_files()
        windows = growing_windows(self.record.grid, duration)
        entries = keep_windows(self.record, windows, self._arrivals, self.earlier, self._folder)
        if len(windows) == 1:
            return self._whole(windows[0], entries)
        with workers as started:
            passes = Passes(self.record, windows, self.recipe, self.code, self._folder, started, self.progress)
            if self.recipe.settings.method == "paper":
                fused = passes.in_turn(entries)
            else:
                entries, outcomes = passes.first(entries)
                self._refuse_new_failures(entries, outcomes)
                fused = passes.adjust_and_finish(entries, outcomes)
        return self._in_parts(windows, fused)

    def _refuse_new_failures(self, entries: Sequence[Entry], outcomes: Sequence[object]) -> None:
        """Refuse a delivery that cannot be fused. Once kept, it would stand in the way of a corrected one."""
        for entry, outcome in zip(entries, outcomes, strict=True):
            _, start, stop, _ = entry.samples
            is_touched = any(common(range(start, stop), samples) for samples in self._arrivals)
            if self.earlier.deliveries and is_touched and isinstance(outcome, Failure) and not outcome.empty:
                fs = self.record.grid.fs
                raise InputError(
                    f"Nothing was appended, since the data from {start / fs:.0f} s to {stop / fs:.0f} s cannot be "
                    f"fused. {outcome.reason}"
                )

    def _whole(self, window: Window, entries: list[Entry]) -> Ranges:
        """Fuse a record of one window anew. The result holds its own series."""
        checks, ranges, l1 = fuse_whole(self.recipe, self.record.read(window.first, window.last), window, self.progress)
        revision = self._revision([ranges])
        ranges = replace(ranges, crosschecks=self._told(checks, revision))
        if l1:
            self.write_l1([l1], ranges.crosschecks)
        self._commit(functools.partial(store_ranges, ranges), entries, revision)
        return ranges

    def _in_parts(self, windows: Sequence[Window], fused: Fused) -> Ranges:
        """Make the result of a record of several windows, whose series stay in their parts."""
        self.progress("Joining", 0.0)
        grid = self.record.grid
        finished = NamedParts(self._folder, [entry.ranges for entry in fused.entries])
        parts = [
            Part(finished.part(number, "ranges"), window.last - window.first, slice(*window.core))
            for number, window in enumerate(windows)
        ]
        standing = {entry.ranges for entry in self.earlier.windows}
        renewed = (part for part, entry in zip(parts, fused.entries, strict=True) if entry.ranges not in standing)
        revision = self._revision(
            StoredRanges.read(part.path).crop(part.used.start, part.used.stop) for part in renewed
        )
        checks = self._told(fused.checks, revision)
        if self.recipe.l1:
            self.write_l1(finished.each("l1", len(windows)), checks)

        def store(file: h5py.File) -> None:
            file.attrs.update(fs=grid.fs, epoch=self.record.context.epoch, first_sample=grid.first_sample)
            link_parts(parts, file, without="tcb")
            checks.store(file)
            cores = [entry.samples[1:3] for entry in fused.entries]
            if in_tcb := [tcb.crop(grid.fs, *core) for tcb, core in zip(fused.tcb, cores, strict=True) if tcb]:
                TcbEstimate.join(in_tcb).store(file)

        self._commit(store, fused.entries, revision)
        return StoredRanges.read(self.out)

    def _revision(self, renewed: Iterable[Ranges]) -> Crosschecks:
        return revision_of(self.earlier_ranges, renewed, self.record.context) if self.earlier_ranges else Crosschecks()

    def _told(self, checks: Crosschecks, revision: Crosschecks) -> Crosschecks:
        """The record's findings, after what the user is told of the revision and of the files."""
        about = self.record.about
        warnings = revision.warnings + about.warnings + checks.warnings
        return replace(checks, warnings=warnings, notes=revision.notes + about.notes + checks.notes)

    def _commit(self, store: Callable[[h5py.File], None], entries: list[Entry], revision: Crosschecks) -> None:
        """Write the result among the parts, and then give it its name. Until that moment the earlier one is whole."""
        ledger = Ledger(
            deliveries=self.earlier.deliveries + self.deliveries,
            about=self.record.about,
            telemetry=[*(telemetry_name(entry.data) for entry in entries), keep_ground_data(self.record, self._folder)],
            epoch=self.record.context.epoch,
            code=self.code,
            windows=entries,
            revision=revision.warnings + revision.notes,
        )
        unnamed = self._folder / "result.tmp"
        with create_hdf5(unnamed, "ranges", self.provenance) as file:
            store(file)
            ledger.store(file)
        unnamed.replace(self.out.resolve())
        remove_unlisted(self._folder, ledger)
