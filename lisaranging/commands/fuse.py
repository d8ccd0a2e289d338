"""The ``fuse`` command."""

import contextlib
import functools
import glob
import shutil
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, StrictInt

from fusion import Calibration, Crosschecks, FusionSettings, InputError, Ranges, Telemetry
from fusion.data import Overrides, layered, override_layers
from fusion.l1 import L1_BYTES, LASER_FREQUENCY_HZ, write_l1
from fusion.readers import MeasurementOptions, OrbitSource, open_measurements, orbit_paths
from fusion.stages import Swaps
from fusion.support import (
    Duration,
    Origin,
    PathLike,
    Progress,
    Provenance,
    Section,
    package_versions,
    read_provenance,
    silent,
)
from fusion.windows import (
    BORDER_STEP_S,
    Checkpoints,
    Recipe,
    StoredRanges,
    UnusableRecordError,
    Window,
    cut_windows,
    fuse_whole,
    fuse_windows,
    in_process,
    threads_for_windows,
    usual_window,
)
from lisaranging.commands.docstrings import documented
from lisaranging.commands.l1_checks import check_ground, check_l1
from lisaranging.parallel.remote import Cluster
from lisaranging.parallel.usercode import UserCode
from lisaranging.store.folders import guard_file, has_room_for_drafts, locked, require_space
from lisaranging.store.identity import code_digest, digest, file_digest
from validation.metrics.diagnostics import diagnose

#: What one sample of all six links takes on disk [byte]: the ranges with every estimate, once in the windows' files and
#: once in the joined one.
_RANGES_BYTES = 2 * 470


class _Streaming(Section):
    window: Annotated[Duration, Field(ge=BORDER_STEP_S, multiple_of=BORDER_STEP_S)] | None = None
    """By default a day, or what holds as many samples as a day at 4 Hz."""
    windows_at_once: Annotated[StrictInt, Field(ge=1)] | None = None
    """By default one for every three cores."""


class _Options(Section):
    fusion: FusionSettings = FusionSettings()
    input: MeasurementOptions = MeasurementOptions()
    streaming: _Streaming = _Streaming()


def _guard_outputs(out: Path, beside: list[Path], inputs: list[Path], provenance: Provenance, force: bool) -> None:
    """Refuse to let the ranges or the files ``beside`` them overwrite an input, each other or a different result."""
    targets = [path.resolve() for path in (out, *beside)]
    if len(set(targets)) < len(targets) or any(path.resolve() in targets for path in inputs):
        raise InputError("The output would overwrite an input, or the other output. Choose another name.")
    if any(path.is_dir() for path in targets):
        raise InputError("--out and --report name files, not folders.")
    guard_file(out, provenance, force)
    for path in beside:
        if force or not path.exists():
            continue
        is_same_result = out.exists() and provenance["identity"].encode() in path.read_bytes()
        if not is_same_result:
            raise InputError(f"{path} exists, and is not the result of this very fusion. Overwrite it with --force.")


def _provenance(path: PathLike, inputs: list[Path], options: _Options, code: UserCode) -> Provenance:
    """How the fusion of a measurement file was made. Its ``identity`` covers the contents of all ``inputs``."""
    settings = options.model_dump(mode="json", exclude={"streaming": {"windows_at_once"}})
    identity = digest([file_digest(name) for name in inputs], settings, package_versions(), *code.names)
    inherited = {key: value for key, value in read_provenance(path).items() if key in ("seed", "engine")}
    return inherited | code.provenance | {"input": Path(path).name, "settings": settings, "identity": identity}


def _recipe(settings: FusionSettings, l1: bool, code: UserCode, files: Sequence[str] = ()) -> Recipe:
    """How each window is fused. A cluster's worker passes its copies of ``files``, of which a fusion has none."""
    return Recipe(settings, code.stages, l1=l1)


def _checkpoints(stage: Path, samples: int, l1: bool, provenance: Provenance) -> Checkpoints:
    """The store of a long file's windows. A disk that cannot hold what is still to be written is refused."""
    per_sample = _RANGES_BYTES + (L1_BYTES if l1 else 0)
    already_written = sum(part.stat().st_size for part in stage.glob("*.h5"))
    needed = per_sample * samples - already_written
    require_space(stage.parent, needed, "Choose an --out on a larger disk.")
    return Checkpoints(stage, provenance, has_room_for_drafts(stage, samples, needed))


@contextlib.contextmanager
def _scratch(out: Path, attempt: str, force: bool) -> Iterator[Path]:
    """A hidden folder beside the output, which outlives an interruption."""
    stage = out.with_name(f".{out.name}.unfinished-{attempt}")
    stage.mkdir(parents=True, exist_ok=True)
    try:
        with locked(stage):
            for leftover in list(stage.glob(".*.tmp")):
                leftover.unlink()
            yield stage
    except UnusableRecordError:
        shutil.rmtree(stage)
        raise
    for unfinished in out.parent.glob(f".{glob.escape(out.name)}.unfinished-*") if force else [stage]:
        shutil.rmtree(unfinished)


@documented
def fuse_file(
    path: PathLike,
    out: PathLike,
    *,
    orbits: OrbitSource | None = None,
    calibration: PathLike | None = None,
    overrides: Overrides = (),
    stages: Swaps = (),
    report: PathLike | None = None,
    l1: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    client: Any = None,
    force: bool = False,
    progress: Progress = silent,
) -> Ranges:
    """Fuse one measurement file of any length, ours or lisainstrument's, and write the ranges.

    A long file is fused in windows, and an interrupted call resumes. With ``fusion.self_calibration``, the calibration
    that it finds is written beside ``out``, as ``NAME.calibration.yaml``.

    Parameters
    ----------
    path : path
        The measurement file.
    out : path
        The file of ranges to write.
    orbits : path or list of paths, optional
        A lisaorbits file, or the three spacecraft's OEM files. They replace the file's own orbit determination.
    calibration : path, optional
        A calibration file, in place of the measurement file's own.
    overrides : list of str or mapping, optional
        Values for ``fusion.*`` as in a scenario, for ``streaming.window`` and ``streaming.windows_at_once``, and for
        ``input.*``, which replace what the file says of itself.
    {stages}
    report : path, optional
        An HTML report to write, which needs no truth.
    {l1}
    {cluster}
    {force}
    {progress}

    Returns
    -------
    fusion.Ranges
        Those of a long file read each series from ``out`` when it is first used, so ``crop`` them first.

    Raises
    ------
    InputError
        If a file cannot be read or fused, or an output holds a different result.
    """
    options = layered(_Options, override_layers(overrides), Origin("--set"))
    code = UserCode.load(stages=stages)
    cluster = Cluster.choose(client, scheduler, workers)

    progress("Reading", 0.0)
    given_calibration = None if calibration is None else Calibration.read(calibration)
    measurements = open_measurements(path, orbits, options.input, given_calibration)
    grid = replace(measurements.context.grid, size=measurements.size)
    inputs = [Path(name) for name in (path, *orbit_paths(orbits or ()), calibration) if name is not None]
    provenance = _provenance(path, inputs, options, code)

    out = Path(out)
    calibration_out = out.with_name(f"{out.stem}.calibration.yaml")
    report_files = [] if report is None else [Path(report)]
    beside = [*report_files, calibration_out] if options.fusion.self_calibration else report_files
    _guard_outputs(out, beside, inputs, provenance, force)
    if l1 is not None:
        check_ground(measurements.context.ground, grid)
        taken = [*inputs, out, calibration_out, *report_files]
        check_l1(Path(l1), options.fusion, grid.size, taken, provenance, force)

    def load(window: Window) -> Telemetry:
        return measurements.read(window.first, window.last)

    def with_readers_remarks(checks: Crosschecks) -> Crosschecks:
        return replace(
            checks, warnings=measurements.warnings + checks.warnings, notes=measurements.notes + checks.notes
        )

    def write_l1_if_wanted(parts: Iterable[Any], checks: Crosschecks) -> None:
        if l1 is not None:
            progress("L1 file", 0.0)
            write_l1(Path(l1), parts, grid, checks, provenance, measurements.laser_frequency or LASER_FREQUENCY_HZ)

    settings = options.fusion
    if measurements.is_unfiltered:
        settings = settings.model_copy(update={"tdir_ambiguity": False})
    recipe = _recipe(settings, l1 is not None, code)
    windows = cut_windows(grid.size, options.streaming.window or usual_window(grid.fs), grid.fs, grid.first_sample)
    if len(windows) == 1:
        checks, ranges, l1_part = fuse_whole(recipe, load(windows[0]), windows[0], progress)
        checks = with_readers_remarks(checks)
        ranges = replace(ranges, crosschecks=checks)
        ranges.write(out, provenance)
        write_l1_if_wanted([l1_part], checks)
    else:
        if cluster:
            pool = cluster.workers(functools.partial(_recipe, settings, recipe.l1), code)
        else:
            pool = in_process(recipe, options.streaming.windows_at_once or threads_for_windows())
        attempt = digest(provenance["identity"], code_digest(), code.digest(), recipe.l1)
        with _scratch(out, attempt, force) as stage:
            store = _checkpoints(stage, measurements.size, recipe.l1, provenance)
            checks = fuse_windows(recipe, grid, windows, load, store, pool, progress)
            checks = with_readers_remarks(checks)
            write_l1_if_wanted(store.each("l1", len(windows)), checks)
            progress("Joining", 0.0)
            store.join("ranges", len(windows), stage / "ranges.h5", checks)
            (stage / "ranges.h5").replace(out)
        ranges = StoredRanges.read(out)

    if checks.self_calibration:
        known = measurements.context.calibration if options.fusion.compensate_delays else Calibration()
        checks.self_calibration.update(known).write(calibration_out, provenance)
    if report is not None:
        from reports.pages.fuse import write_fusion_report  # matplotlib takes half a second

        progress("Report", 0.0)
        write_fusion_report(Path(report), diagnose(ranges), provenance)
    return ranges
