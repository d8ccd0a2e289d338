"""Measurement files, ours and lisainstrument's, read a stretch at a time."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated

import h5py
import numpy as np
from pydantic import Field, StrictBool

from fusion.data import (
    SERIES,
    CalibratedDelay,
    Calibration,
    GroundData,
    PerLink,
    Telemetry,
    stored_context,
    with_series,
)
from fusion.numerics import LINKS
from fusion.readers.ephemeris import FEWEST_STATES, spline
from fusion.readers.orbits import OrbitSource, orbit_paths, read_orbits
from fusion.readers.stock import StockFile, is_stock, read_rows
from fusion.support import (
    C_M_PER_S,
    DELAY_ASD,
    Duration,
    FileStamp,
    Floats,
    Frequency,
    InputError,
    PathLike,
    Section,
    TimeOrLength,
    check_header,
    open_hdf5,
    require_unchanged,
    with_unit,
)

#: A cubic between states this far apart follows an orbit to a millimetre [s].
_ORBIT_STEP_S = 5000.0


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
    calibrate_biases: StrictBool = False
    """Take the `ranging_biases` that a lisainstrument file states as the calibration's `prn_offset`."""
    tcb_epoch: Duration | None = None
    """For an L1 file: the data's epoch, in TCB since the LISA epoch."""
    laser_frequency: Annotated[Frequency, Field(gt=0)] | None = None
    """For an L1 file; by default the file's own, or 281.6 THz."""


@dataclass(frozen=True)
class Measurements:
    """A file of ``size`` samples, of which those in ``valid`` are measurements.

    ``context`` is its first sample, with the calibration, ground data, anchors and monitors of all of them.
    """

    path: Path
    datasets: dict[str, str]
    size: int
    valid: range
    context: Telemetry
    warnings: list[str]
    notes: list[str]
    stamp: FileStamp | None = None
    laser_frequency: float | None = None

    def read(self, first: int, stop: int) -> Telemetry:
        """The samples ``first`` to ``stop``."""
        span = slice(first, stop)
        try:
            with open_hdf5(self.path) as file:
                series = {name: read_rows(file, path, LINKS, self.size, span) for name, path in self.datasets.items()}
        finally:  # another file would also explain a failure
            require_unchanged(self.path, self.stamp, self.path, "Run the command again once the file is complete.")
        for rows in series.values():
            rows[:, : max(self.valid.start - first, 0)] = rows[:, max(self.valid.stop - first, 0) :] = np.nan
        return with_series(self.context, first, series)


def _ground(
    source: OrbitSource, found: Measurements, absolute: bool, sigma: float, clocks: tuple[Floats, ...]
) -> GroundData:
    """The data's epoch is on lisaorbits' time scale if ``absolute``, and else counts from the orbits' start."""
    orbits, context = read_orbits(source), found.context
    start, stop = context.first_sample / context.fs, (context.first_sample + found.size - 1) / context.fs
    offset = orbits.elapsed(context.epoch) if absolute else context.epoch
    if not 0 <= offset + start <= offset + stop <= orbits.span:
        span = f"{-offset:.6g} s to {orbits.span - offset:.6g} s from the data's start"
        names = ", ".join(map(str, orbit_paths(source)))
        raise InputError(f"The data lie outside the span of the orbits {names}, which is {span}.")
    time, position, velocity = orbits.covering(offset + start, offset + stop, "The data", fewest=2)
    time = time - offset
    if time.size >= FEWEST_STATES:
        steps = np.arange(start // _ORBIT_STEP_S - 5, stop // _ORBIT_STEP_S + 7)
        path, time = spline(time, position), np.unique(np.clip(steps * _ORBIT_STEP_S, time[0], time[-1]))
        position, velocity = path(time), path(time, 1)
    covariance = np.broadcast_to(np.eye(3) * (sigma * C_M_PER_S) ** 2, (time.size, 3, 3, 3))
    tcb_epoch = orbits.lisa_time(context.epoch if absolute else orbits.epochs[-1] + offset)
    return GroundData(time, position, velocity, covariance, clocks[0], clocks[1], clocks[2], tcb_epoch=tcb_epoch)


def _with_options(telemetry: Telemetry, options: MeasurementOptions) -> Telemetry:
    def merged(stated: Floats, given: dict[str, float | None]) -> Floats:
        return np.array([old if new is None else new for old, new in zip(stated, given.values(), strict=True)])

    ground = telemetry.ground
    if ground and options.time_correlation is not None:
        ground = replace(ground, clock_sigma=np.full(3, options.time_correlation))
    if ground and options.tcb_epoch is not None:
        ground = replace(ground, tcb_epoch=options.tcb_epoch)
    return replace(
        telemetry,
        fs=options.sampling_rate or telemetry.fs,
        code_length=telemetry.code_length if options.code_length is None else options.code_length or None,
        modulation_frequency=merged(telemetry.modulation_frequency, options.modulation_frequency),
        noise=replace(telemetry.noise, ranging=merged(telemetry.noise.ranging, options.ranging_noise)),
        ground=ground,
    )


def _first_samples(file: h5py.File, datasets: dict[str, str], size: int) -> dict[str, Floats]:
    return {name: read_rows(file, source, LINKS, size, slice(1)) for name, source in datasets.items()}


def _open_ours(file: h5py.File, path: Path) -> Measurements:
    check_header(file.attrs, "telemetry", path)
    datasets, size = {name: name for name in SERIES}, file["prnr"][LINKS[0]].size
    context = Telemetry(**stored_context(file), **_first_samples(file, datasets, size))  # type: ignore[arg-type]
    return Measurements(path, datasets, size, range(size), context, [], [])


def _open_stock(file: h5py.File, path: Path, stock: StockFile) -> Measurements:
    size, (start, end) = int(stock.meta["size"]), stock.transients(stock.clocks(file))
    context = Telemetry(**stock.context(), **_first_samples(file, stock.datasets, size))  # type: ignore[arg-type]
    notes = [f"The first {start:.0f} s and the last {end:.0f} s hold the simulation's transients, and were left out."]
    notes = notes if start else []
    if context.latency:
        notes.append("The ranges keep the anti-aliasing filter's delay, like the file's own beatnotes and iprs.")
    valid = range(round(start * context.fs), size - round(end * context.fs))
    return Measurements(path, stock.datasets, size, valid, context, stock.warnings(), notes)


def _with_biases(found: Measurements, biases: Floats, calibrate: bool) -> Measurements:
    if not biases.any():
        return found
    sizes = ", ".join(f"{link}: {bias * C_M_PER_S:.4g} m" for link, bias in zip(LINKS, biases, strict=True) if bias)
    stated, delays = f"The file states ranging_biases ({sizes}).", found.context.calibration.delays
    if not calibrate:
        warning = (
            f"{stated} Unless a calibration or TDIR removes them, they stay in the ranges, and sigma leaves them out. "
            "To subtract them, use --set input.calibrate_biases=true."
        )
        return replace(found, warnings=[*found.warnings, warning])
    if any(entry != CalibratedDelay() for entry in delays.get("prn_offset", {}).values()):
        raise InputError(f"{stated} The calibration has a prn_offset too. Drop it, or input.calibrate_biases.")
    calibration = Calibration.model_validate({"delays": delays | {"prn_offset": dict(zip(LINKS, biases, strict=True))}})
    context = replace(found.context, calibration=calibration)
    return replace(found, context=context, notes=[*found.notes, f"{stated} They were used as calibration."])


def open_measurements(
    path: PathLike,
    orbits: OrbitSource | None = None,
    options: MeasurementOptions | None = None,
    calibration: Calibration | None = None,
) -> Measurements:
    """Check a telemetry file or a lisainstrument file. ``orbits`` and ``calibration`` replace the file's own."""
    options, stock = options or MeasurementOptions(), None
    stamp = FileStamp.of(Path(path))
    with open_hdf5(path) as file:
        if "format" in file.attrs:
            found = _open_ours(file, Path(path))
            known = found.context.ground
            clocks = (known.correlation_time, known.clock_offset, known.clock_sigma) if known else None
        elif is_stock(file):
            stock = StockFile.from_file(file)
            found, clocks = _open_stock(file, Path(path), stock), stock.clocks(file)
        else:
            raise InputError("this is neither a lisaranging telemetry file nor a lisainstrument measurement file.")
    context = replace(found.context, calibration=calibration or found.context.calibration)
    if orbits is not None and clocks is not None:
        context = replace(context, ground=_ground(orbits, found, stock is not None, options.orbit_sigma, clocks))
    laser_frequency = options.laser_frequency or (stock.meta.get("central_freq") if stock else None)
    found = replace(found, context=_with_options(context, options), stamp=stamp, laser_frequency=laser_frequency)
    if found.context.code_length and context.ground is None:
        lacking = "MOC time correlations, which the file lacks" if clocks is None else "orbits: give --orbits"
        named = stock and clocks is not None and stock.meta.get("orbit_file")
        origin = f" (the file was simulated with {named})" if named else ""
        raise InputError(f"The PRNR in {path} is wrapped, and resolving its ambiguity needs {lacking}{origin}.")
    return _with_biases(found, stock.biases, options.calibrate_biases) if stock else found
