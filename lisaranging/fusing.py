"""The ``fuse`` command."""

from dataclasses import replace
from pathlib import Path

from fusion import Calibration, FusionSettings, InputError, Ranges, fuse
from fusion.data import Overrides, layered, override_layers
from fusion.readers import MeasurementOptions, OrbitSource, open_measurements, orbit_paths
from fusion.stages import Swaps
from fusion.support import Origin, PathLike, Progress, Section, package_versions, read_provenance, silent
from lisaranging.identity import digest, file_digest
from lisaranging.usercode import UserCode
from reports.pages import write_fusion_report
from validation.diagnostics import diagnose


class _Options(Section):
    fusion: FusionSettings = FusionSettings()
    input: MeasurementOptions = MeasurementOptions()


def _guard(out: Path, report: Path | None, inputs: list[Path], identity: str, force: bool) -> None:
    targets = [path.resolve() for path in (out, report) if path]
    if len({*targets}) < len(targets) or any(path.resolve() in targets for path in inputs):
        raise InputError("The output would overwrite an input, or the other output. Choose another name.")
    if any(path.is_dir() for path in targets):
        raise InputError("--out and --report name files, not folders.")
    try:
        same = out.exists() and read_provenance(out).get("identity") == identity
    except InputError:
        same = False
    ours = same and report is not None and report.exists() and identity.encode() in report.read_bytes()
    for path, replaceable in ((out, same), (report, ours)):
        if path and path.exists() and not (replaceable or force):
            raise InputError(f"{path} exists, and is not the result of this very fusion. Overwrite it with --force.")


def fuse_file(
    path: PathLike,
    out: PathLike,
    *,
    orbits: OrbitSource | None = None,
    calibration: PathLike | None = None,
    overrides: Overrides = (),
    stages: Swaps = (),
    report: PathLike | None = None,
    force: bool = False,
    progress: Progress = silent,
) -> Ranges:
    """Fuse one measurement file, ours or lisainstrument's, and write the ranges.

    ``overrides`` set ``fusion.*`` keys as in a scenario, and ``input.*`` keys, which replace what the file says of
    itself. ``calibration`` replaces the file's own. ``report`` names an HTML report, which needs no truth.
    """
    options = layered(_Options, override_layers(overrides), Origin("--set"))
    code = UserCode.load(stages=stages)
    known = Calibration.read(calibration) if calibration is not None else None
    progress("Reading", 0.0)
    found = open_measurements(path, orbits, options.input, known)
    inputs = [Path(name) for name in (path, *orbit_paths(orbits or ()), calibration) if name is not None]
    identity = digest(
        [file_digest(name) for name in inputs], options.model_dump(mode="json"), package_versions(), *code.names
    )
    _guard(Path(out), None if report is None else Path(report), inputs, identity, force)
    ranges = fuse(
        found.read(0, found.size),
        options.fusion,
        stages=code.stages,
        progress=progress,
    )
    checks = ranges.crosschecks
    checks = replace(checks, warnings=found.warnings + checks.warnings, notes=found.notes + checks.notes)
    ranges = replace(ranges, crosschecks=checks)
    source = {key: value for key, value in read_provenance(path).items() if key in ("seed", "engine")}
    provenance = (
        source
        | code.provenance
        | {"input": Path(path).name, "settings": options.model_dump(mode="json"), "identity": identity}
    )
    ranges.write(out, provenance)
    if report is not None:
        progress("Report", 0.0)
        write_fusion_report(Path(report), diagnose(ranges), provenance)
    return ranges
