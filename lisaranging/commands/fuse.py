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

#: Bytes per sample of all six links: the ranges with every estimate, in the windows' files and in the joined one.
_BYTES = 2 * 470


class _Streaming(Section):
    window: Annotated[Duration, Field(ge=BORDER_STEP_S, multiple_of=BORDER_STEP_S)] | None = None
    """By default a day, or what holds as many samples as a day at 4 Hz."""
    windows_at_once: Annotated[StrictInt, Field(ge=1)] | None = None
    """By default one for every three cores."""


class _Options(Section):
    fusion: FusionSettings = FusionSettings()
    input: MeasurementOptions = MeasurementOptions()
    streaming: _Streaming = _Streaming()


def _guard(out: Path, beside: list[Path], inputs: list[Path], provenance: Provenance, force: bool) -> None:
    targets = [path.resolve() for path in (out, *beside)]
    if len({*targets}) < len(targets) or any(path.resolve() in targets for path in inputs):
        raise InputError("The output would overwrite an input, or the other output. Choose another name.")
    if any(path.is_dir() for path in targets):
        raise InputError("--out and --report name files, not folders.")
    guard_file(out, provenance, force)
    for path in beside:
        if path.exists() and not (force or (out.exists() and provenance["identity"].encode() in path.read_bytes())):
            raise InputError(f"{path} exists, and is not the result of this very fusion. Overwrite it with --force.")


def _recipe(settings: FusionSettings, l1: bool, code: UserCode, files: Sequence[str] = ()) -> Recipe:
    return Recipe(settings, code.stages, l1=l1)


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
    options, out = layered(_Options, override_layers(overrides), Origin("--set")), Path(out)
    code, cluster = UserCode.load(stages=stages), Cluster.choose(client, scheduler, workers)
    progress("Reading", 0.0)
    found = open_measurements(
        path, orbits, options.input, None if calibration is None else Calibration.read(calibration)
    )
    inputs = [Path(name) for name in (path, *orbit_paths(orbits or ()), calibration) if name is not None]
    settings = options.model_dump(mode="json", exclude={"streaming": {"windows_at_once"}})
    identity = digest([file_digest(name) for name in inputs], settings, package_versions(), *code.names)
    measured = out.with_name(f"{out.stem}.calibration.yaml")
    beside = [] if report is None else [Path(report)]
    source = {key: value for key, value in read_provenance(path).items() if key in ("seed", "engine")}
    provenance = source | code.provenance | {"input": Path(path).name, "settings": settings, "identity": identity}
    _guard(out, beside + [measured] * options.fusion.self_calibration, inputs, provenance, force)
    grid, recipe = replace(found.context.grid, size=found.size), _recipe(options.fusion, l1 is not None, code)
    if l1 is not None:
        check_ground(found.context.ground, grid)
        check_l1(Path(l1), options.fusion, grid.size, [*inputs, out, measured, *beside], provenance, force)
    spans = cut_windows(grid.size, options.streaming.window or usual_window(grid.fs), grid.fs, grid.first_sample)

    def told(checks: Crosschecks) -> Crosschecks:
        return replace(checks, warnings=found.warnings + checks.warnings, notes=found.notes + checks.notes)

    def load(window: Window) -> Telemetry:
        return found.read(window.first, window.last)

    def hand_over(parts: Iterable[Any], checks: Crosschecks) -> None:
        if l1 is not None:
            progress("L1 file", 0.0)
            write_l1(Path(l1), parts, grid, told(checks), provenance, found.laser_frequency or LASER_FREQUENCY_HZ)

    if len(spans) == 1:
        checks, ranges, part = fuse_whole(recipe, load(spans[0]), spans[0], progress)
        ranges = replace(ranges, crosschecks=told(checks))
        ranges.write(out, provenance)
        hand_over([part], checks)
    else:
        if cluster:
            place = cluster.workers(functools.partial(_recipe, options.fusion, recipe.l1), code)
        else:
            place = in_process(recipe, options.streaming.windows_at_once or threads_for_windows())
        with _scratch(out, digest(identity, code_digest(), code.digest(), recipe.l1), force) as stage:
            needed = (_BYTES + L1_BYTES * recipe.l1) * found.size - sum(
                part.stat().st_size for part in stage.glob("*.h5")
            )
            require_space(out.parent, needed, "Choose an --out on a larger disk.")
            store = Checkpoints(stage, provenance, has_room_for_drafts(stage, found.size, needed))
            checks = fuse_windows(recipe, grid, spans, load, store, place, progress)
            hand_over(store.each("l1", len(spans)), checks)
            progress("Joining", 0.0)
            store.join("ranges", len(spans), stage / "ranges.h5", told(checks))
            (stage / "ranges.h5").replace(out)
        ranges = StoredRanges.read(out)
    if checks.self_calibration:
        known = found.context.calibration if options.fusion.compensate_delays else Calibration()
        checks.self_calibration.update(known).write(measured, provenance)
    if report is not None:
        from reports.pages.fuse import write_fusion_report  # matplotlib takes half a second

        progress("Report", 0.0)
        write_fusion_report(Path(report), diagnose(ranges), provenance)
    return ranges
