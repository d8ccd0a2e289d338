"""Measurement files: our own, and those that lisainstrument 1.9 to 2.3 writes."""

import ast
import json
import re
from dataclasses import replace
from typing import Annotated, Any

import h5py
import numpy as np
from pydantic import Field

from fusion.data import Calibration, GroundData, NoiseLevels, PerLink, Telemetry
from fusion.numerics import LINKS, SPACECRAFT
from fusion.readers.orbits import read_orbit_file
from fusion.support import (
    C_M_PER_S,
    DELAY_ASD,
    Floats,
    Frequency,
    InputError,
    PathLike,
    Section,
    TimeOrLength,
    open_hdf5,
    with_unit,
)

#: lisainstrument's name for each series, with a place for its name of the interferometer.
_SERIES = {
    "prnr": "mprs",
    "isi_carrier": "{isi}_carriers",
    "isi_sideband": "{isi}_usbs",
    "rfi_carrier": "{rfi}_carriers",
    "rfi_sideband": "{rfi}_usbs",
    "tmi_carrier": "tmi_carriers",
}
_INTERFEROMETERS = {1: {"isi": "isi", "rfi": "rfi"}, 2: {"isi": "sci", "rfi": "ref"}}
#: Version 1 starts with no light on the arms. The longest chain of locks, and one more arm, fill in this time [s].
_ARMS_FILL_S = 45.0
#: What the time correlations may hide of a clock's offset from proper time, plus the interpolator's reach [s].
_CLOCK_SLACK_S = 6.0
#: Version 1 does not record the time correlations' noise. This is its default [s/√Hz].
_DEFAULT_CORRELATION_ASD = 0.42


class MeasurementOptions(Section):
    """Replacements for what a measurement file says of itself."""

    code_length: Annotated[TimeOrLength, Field(ge=0)] | None = None
    """The PRN code's length; 0 if the PRNR is not wrapped."""
    sampling_rate: Annotated[Frequency, Field(gt=0)] | None = None
    """Of all series."""
    modulation_frequency: PerLink[Annotated[Frequency, Field(gt=0)] | None] = dict.fromkeys(LINKS)
    """By MOSA."""
    ranging_noise: PerLink[Annotated[float, *with_unit(DELAY_ASD), Field(ge=0)] | None] = dict.fromkeys(LINKS)
    """The PRNR's white ASD, such as `0.9 m/sqrt(Hz)`."""
    time_correlation: Annotated[TimeOrLength, Field(ge=0)] | None = None
    """Standard deviation of one MOC time correlation."""
    orbit_sigma: Annotated[TimeOrLength, Field(ge=0)] = 50e3 / C_M_PER_S
    """Standard deviation, in each direction, of the positions given with `--orbits`."""


def _metadata(file: h5py.File) -> dict[str, Any]:
    """Version 2 keeps JSON; version 1 keeps attributes, with dictionaries as their Python text."""
    if "metadata_json" in file.attrs:
        return json.loads(file.attrs["metadata_json"])

    def decode(value: Any) -> Any:
        try:
            return ast.literal_eval(re.sub(r"np\.\w+\(([^()]*)\)", r"\1", value)) if isinstance(value, str) else value
        except (ValueError, SyntaxError):
            return value

    return {key: decode(value) for key, value in file.attrs.items()}


def _rows(file: h5py.File, name: str, keys: tuple[str, ...], size: int) -> Floats:
    """A group of datasets, or a compound one; a constant is stored as a single value."""
    if name not in file:
        raise InputError(f"the dataset '{name}' is missing.")
    source = file[name] if isinstance(file[name], h5py.Group) else file[name][()]
    for key in keys:
        if key not in (source if isinstance(source, h5py.Group) else source.dtype.names or ()):
            raise InputError(f"the dataset '{name}/{key}' is missing.")
    rows = [np.asarray(source[key][()], dtype=float) for key in keys]
    if any(row.shape not in ((size,), (1,), ()) for row in rows):
        raise InputError(
            f"unequal lengths: '{name}' has {[row.size for row in rows]} samples, and the file states {size}."
        )
    return np.array([np.broadcast_to(row, size) for row in rows])


def _ground(
    orbits: PathLike, epoch: float | None, offset: float, sigma: float, clocks: tuple[Floats, ...]
) -> GroundData:
    """``epoch`` is on the orbit file's own time scale; without one, the data begin ``offset`` into the orbits."""
    start, time, position, velocity = read_orbit_file(orbits)
    covariance = np.broadcast_to(np.eye(3) * (sigma * C_M_PER_S) ** 2, (time.size, 3, 3, 3))
    return GroundData(time - (offset if epoch is None else epoch - start), position, velocity, covariance, *clocks)


def _read_stock(file: h5py.File, notes: list[str]) -> tuple[Telemetry, tuple[Floats, ...] | None, str | None]:
    """The telemetry; the time correlations' times, values and sigmas; and the orbit file that it was made from."""
    version, meta = str(file.attrs["version"]), _metadata(file)
    number = tuple(int(part) for part in re.findall(r"\d+", version)[:2])
    if not (1, 9) <= number <= (2, 3):
        raise InputError(f"it was written by lisainstrument {version}, and this release reads 1.9 to 2.3.")
    names, size, fs = _INTERFEROMETERS[number[0]], int(meta["size"]), 1 / float(meta["dt"])
    series = {name: _rows(file, source.format(**names), LINKS, size) for name, source in _SERIES.items()}

    def levels(key: str, indices: tuple[str, ...] = LINKS) -> Floats:
        return np.array([float(meta[key][index]) for index in indices])

    clocks = None
    if "moc_time_correlations" in file:
        count, step = int(meta["telemetry_size"]), float(meta["telemetry_dt"])
        asd = np.full(3, _DEFAULT_CORRELATION_ASD)
        if "moc_time_correlation_asds" in meta:
            asd = levels("moc_time_correlation_asds", SPACECRAFT)
        time = meta["telemetry_t0"] - meta["t0"] + step * np.arange(count)
        clocks = time, _rows(file, "moc_time_correlations", SPACECRAFT, count), asd / np.sqrt(2 * step)
    if number[0] == 1:
        ends = _CLOCK_SLACK_S + (np.abs(clocks[1]).max() if clocks else 0.0)
        start = ends + _ARMS_FILL_S + np.size(meta["aafilter_coeffs"]) * float(meta["physics_dt"])
        for rows in series.values():
            rows[:, : round(start * fs)] = rows[:, -round(ends * fs) :] = np.nan
        notes.append(
            f"The first {start:.0f} s and the last {ends:.0f} s hold the simulation's transients, and were left out."
        )

    isi, rfi, tmi = (levels(f"electro_delays_{name}s") for name in (names["isi"], names["rfi"], "tmi"))
    delays = {"qpr_carrier": isi, "qpr_sideband": isi, "rfi_carrier": rfi, "rfi_sideband": rfi, "tmi_carrier": tmi}
    stated = {name: dict(zip(LINKS, row.tolist(), strict=True)) for name, row in delays.items() if row.any()}
    notes.append("The ranges keep the anti-aliasing filter's delay, like the file's own beatnotes and iprs.")
    telemetry = Telemetry(
        fs=fs,
        code_length=float(meta["prn_ambiguity"] or 0) / C_M_PER_S or None,
        modulation_frequency=levels("modulation_freqs"),
        noise=NoiseLevels(levels("ranging_asds"), levels("modulation_asds"), levels("clock_asds", SPACECRAFT)),
        calibration=Calibration.model_validate({"delays": stated}),
        epoch=float(meta["t0"]),
        **series,  # type: ignore[arg-type]
    )
    return telemetry, clocks, meta.get("orbit_file")


def _with_options(telemetry: Telemetry, options: MeasurementOptions) -> Telemetry:
    def merged(stated: Floats, given: dict[str, float | None]) -> Floats:
        return np.array([old if new is None else new for old, new in zip(stated, given.values(), strict=True)])

    ground = telemetry.ground
    if ground and options.time_correlation is not None:
        ground = replace(ground, clock_sigma=np.full(3, options.time_correlation))
    return replace(
        telemetry,
        fs=options.sampling_rate or telemetry.fs,
        code_length=telemetry.code_length if options.code_length is None else options.code_length or None,
        modulation_frequency=merged(telemetry.modulation_frequency, options.modulation_frequency),
        noise=replace(telemetry.noise, ranging=merged(telemetry.noise.ranging, options.ranging_noise)),
        ground=ground,
    )


def _check_wrapping(telemetry: Telemetry) -> None:
    """A wrong code length would give plausible ranges that are far off."""
    finite = telemetry.prnr[np.isfinite(telemetry.prnr)]
    if not finite.size:
        return
    period, (low, high) = telemetry.code_length, np.quantile(finite, [0.01, 0.99])
    if period is None and low >= 0 and high < 0.5:
        raise InputError("The PRNR never exceeds half a second, so it is wrapped. Give its --code-length.")
    if period is not None and (low < -0.01 * period or high > 1.01 * period):
        found = f"{low * C_M_PER_S:.4g} m to {high * C_M_PER_S:.4g} m"
        raise InputError(f"The PRNR runs from {found}, so it is not wrapped at {period * C_M_PER_S:.6g} m.")


def read_measurements(
    path: PathLike, orbits: PathLike | None = None, options: MeasurementOptions | None = None
) -> tuple[Telemetry, list[str]]:
    """Read a telemetry file or a lisainstrument file, with orbits from a lisaorbits file; return it with notes."""
    notes: list[str] = []
    options, named = options or MeasurementOptions(), None
    with open_hdf5(path) as file:
        ours = "format" in file.attrs
        if not ours and not ("version" in file.attrs and ("metadata_json" in file.attrs or "physics_dt" in file.attrs)):
            raise InputError("this is neither a lisaranging telemetry file nor a lisainstrument measurement file.")
        if not ours:
            telemetry, clocks, named = _read_stock(file, notes)
    if ours:
        telemetry = Telemetry.read(path)
        clocks = (
            (known.correlation_time, known.clock_offset, known.clock_sigma) if (known := telemetry.ground) else None
        )
    if orbits is not None and clocks is not None:
        ground = _ground(orbits, None if ours else telemetry.epoch, telemetry.epoch, options.orbit_sigma, clocks)
        if not ground.orbit_time[0] <= telemetry.time[0] <= telemetry.time[-1] <= ground.orbit_time[-1]:
            span = f"{ground.orbit_time[0]:.6g} s to {ground.orbit_time[-1]:.6g} s from the data's start"
            raise InputError(f"The data lie outside the span of the orbits {orbits}, which is {span}.")
        telemetry = replace(telemetry, ground=ground)
    telemetry = _with_options(telemetry, options)
    _check_wrapping(telemetry)
    if telemetry.code_length and telemetry.ground is None:
        lacking = "MOC time correlations, which the file lacks" if clocks is None else "orbits: give --orbits"
        origin = f" (the file was simulated with {named})" if named and clocks is not None else ""
        raise InputError(f"The PRNR in {path} is wrapped, and resolving its ambiguity needs {lacking}{origin}.")
    return telemetry, notes
