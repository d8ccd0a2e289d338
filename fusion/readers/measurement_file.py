"""Measurement files, ours and lisainstrument's, read a span at a time."""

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
from fusion.readers.orbits import OrbitSamples, OrbitSource, orbit_paths, read_orbits
from fusion.readers.stock import StockFile, TimeCorrelations, is_stock, read_rows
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
#: The orbits are kept for at least so many of those steps before and after the data.
_SPARE_ORBIT_STEPS = 5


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
    """A measurement file that has been checked, and whose series are read on demand.

    Attributes
    ----------
    path, datasets
        The file, and where in it each of the telemetry's series is.
    size, valid
        The number of samples, and those of them that are measurements.
    context
        The first sample, with the calibration, ground data, anchors and monitors of the whole file.
    warnings, notes
        What the user should know about the file.
    stamp
        The state of the file when it was checked, to notice a change.
    laser_frequency
        For an L1 file [Hz]; None if neither the options nor the file give it.
    is_unfiltered
        Whether the laser noise is known to be aliased, so that it says nothing of the PRN integers.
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
    is_unfiltered: bool = False

    def read(self, first: int, stop: int) -> Telemetry:
        """The telemetry of the samples ``first`` to ``stop``, with NaN in those that are not valid."""
        span = slice(first, stop)
        try:
            with open_hdf5(self.path) as file:
                series = {name: read_rows(file, path, LINKS, self.size, span) for name, path in self.datasets.items()}
        finally:  # another file would also explain a failure
            require_unchanged(self.path, self.stamp, self.path, "Run the command again once the file is complete.")
        for rows in series.values():
            rows[:, : max(self.valid.start - first, 0)] = np.nan
            rows[:, max(self.valid.stop - first, 0) :] = np.nan
        return with_series(self.context, first, series)


@dataclass(frozen=True)
class _OpenedFile:
    """What a file gives before any option: its measurements, its time correlations, and lisainstrument's metadata."""

    measurements: Measurements
    correlations: TimeCorrelations | None
    stock: StockFile | None


def _first_samples(file: h5py.File, datasets: dict[str, str], size: int) -> dict[str, Floats]:
    """The first sample of each series. Reading it checks that every series is there, in full length."""
    return {name: read_rows(file, source, LINKS, size, slice(1)) for name, source in datasets.items()}


def _open_ours(file: h5py.File, path: Path) -> _OpenedFile:
    """Open a telemetry file of lisaranging."""
    check_header(file.attrs, "telemetry", path)
    datasets = {name: name for name in SERIES}
    size = file["prnr"][LINKS[0]].size
    context = Telemetry(**stored_context(file), **_first_samples(file, datasets, size))  # type: ignore[arg-type]
    measurements = Measurements(path, datasets, size, range(size), context, warnings=[], notes=[])
    correlations = None
    if ground := context.ground:
        correlations = TimeCorrelations(ground.correlation_time, ground.clock_offset, ground.clock_sigma)
    return _OpenedFile(measurements, correlations, stock=None)


def _open_stock(file: h5py.File, path: Path) -> _OpenedFile:
    """Open a measurement file of lisainstrument."""
    stock = StockFile.from_file(file)
    size = int(stock.meta["size"])
    correlations = stock.time_correlations(file)
    transients = stock.transients(correlations)
    context = Telemetry(**stock.context(), **_first_samples(file, stock.datasets, size))  # type: ignore[arg-type]
    valid = range(round(transients.start * context.fs), size - round(transients.end * context.fs))
    notes = []
    if transients.start:
        notes.append(
            f"The first {transients.start:.0f} s and the last {transients.end:.0f} s hold the simulation's transients, "
            "and were left out."
        )
    if stock.is_unfiltered:
        notes.append("Without an anti-aliasing filter TDI cancels no laser noise, so GOR alone gives the PRN integers.")
    if context.latency:
        notes.append("The ranges keep the anti-aliasing filter's delay, like the file's own beatnotes and iprs.")
    measurements = Measurements(
        path, stock.datasets, size, valid, context, stock.warnings(), notes, is_unfiltered=stock.is_unfiltered
    )
    return _OpenedFile(measurements, correlations, stock)


def _open(path: PathLike) -> _OpenedFile:
    with open_hdf5(path) as file:
        if "format" in file.attrs:
            return _open_ours(file, Path(path))
        if is_stock(file):
            return _open_stock(file, Path(path))
        raise InputError("this is neither a lisaranging telemetry file nor a lisainstrument measurement file.")


def _resampled_around(samples: OrbitSamples, start: float, stop: float) -> OrbitSamples:
    """The orbits around the times ``start`` to ``stop`` [s], in steps short enough for a cubic.

    Orbits with too few states for a quintic stay as they are.
    """
    if samples.time.size < FEWEST_STATES:
        return samples
    first_step = start // _ORBIT_STEP_S - _SPARE_ORBIT_STEPS
    last_step = stop // _ORBIT_STEP_S + 1 + _SPARE_ORBIT_STEPS
    wanted = np.arange(first_step, last_step + 1) * _ORBIT_STEP_S
    time = np.unique(np.clip(wanted, samples.time[0], samples.time[-1]))
    position = spline(samples.time, samples.position)
    return OrbitSamples(time, position(time), position(time, nu=1))


def _ground_from_orbits(source: OrbitSource, opened: _OpenedFile, sigma: float) -> GroundData:
    """Ground data from orbit files and the file's own time correlations. ``sigma`` is the positions' error [s]."""
    assert opened.correlations
    orbits = read_orbits(source)
    context = opened.measurements.context
    start = context.first_sample / context.fs
    stop = (context.first_sample + opened.measurements.size - 1) / context.fs

    # lisainstrument's epoch is on lisaorbits' time scale, and ours counts from the orbits' origin.
    if opened.stock:
        epoch_since_origin = orbits.elapsed(context.epoch)
        lisaorbits_epoch = context.epoch
    else:
        epoch_since_origin = context.epoch
        lisaorbits_epoch = orbits.epochs[-1] + context.epoch
    if not 0 <= epoch_since_origin + start <= epoch_since_origin + stop <= orbits.span:
        span = f"{-epoch_since_origin:.6g} s to {orbits.span - epoch_since_origin:.6g} s from the data's start"
        names = ", ".join(map(str, orbit_paths(source)))
        raise InputError(f"The data lie outside the span of the orbits {names}, which is {span}.")

    samples = orbits.covering(epoch_since_origin + start, epoch_since_origin + stop, "The data", fewest=2)
    samples = samples._replace(time=samples.time - epoch_since_origin)
    samples = _resampled_around(samples, start, stop)
    covariance = np.eye(3) * (sigma * C_M_PER_S) ** 2
    return GroundData(
        orbit_time=samples.time,
        position=samples.position,
        velocity=samples.velocity,
        position_covariance=np.broadcast_to(covariance, (samples.time.size, 3, 3, 3)),
        correlation_time=opened.correlations.time,
        clock_offset=opened.correlations.offset,
        clock_sigma=opened.correlations.sigma,
        tcb_epoch=orbits.lisa_time(lisaorbits_epoch),
        clock_bias_sigma=context.ground.clock_bias_sigma if context.ground else None,
    )


def _overridden(stated: Floats, given: dict[str, float | None]) -> Floats:
    """By link, the value that an option has ``given``, or else the one that the file has ``stated``."""
    return np.array([old if new is None else new for old, new in zip(stated, given.values(), strict=True)])


def _with_options(telemetry: Telemetry, options: MeasurementOptions) -> Telemetry:
    """The telemetry with the options in the place of what the file says."""
    ground = telemetry.ground
    if ground and options.time_correlation is not None:
        ground = replace(ground, clock_sigma=np.full(3, options.time_correlation))
    if ground and options.tcb_epoch is not None:
        ground = replace(ground, tcb_epoch=options.tcb_epoch)
    code_length = telemetry.code_length
    if options.code_length is not None:
        code_length = options.code_length or None
    return replace(
        telemetry,
        fs=options.sampling_rate or telemetry.fs,
        code_length=code_length,
        modulation_frequency=_overridden(telemetry.modulation_frequency, options.modulation_frequency),
        noise=replace(telemetry.noise, ranging=_overridden(telemetry.noise.ranging, options.ranging_noise)),
        ground=ground,
    )


def _missing_ground_data(opened: _OpenedFile) -> str:
    """What a file without ground data lacks, in words."""
    if opened.correlations is None:
        return "MOC time correlations, which the file lacks"
    if opened.stock and (orbit_file := opened.stock.meta.get("orbit_file")):
        return f"orbits: give --orbits (the file was simulated with {orbit_file})"
    return "orbits: give --orbits"


def _with_biases(found: Measurements, biases: Floats, calibrate: bool) -> Measurements:
    """Make the PRNR's simulated ``biases`` [s] the calibration's offsets if ``calibrate``, and else warn of them."""
    if not biases.any():
        return found
    by_link = dict(zip(LINKS, biases, strict=True))
    sizes = ", ".join(f"{link}: {bias * C_M_PER_S:.4g} m" for link, bias in by_link.items() if bias)
    stated = f"The file states ranging_biases ({sizes})."
    if not calibrate:
        warning = (
            f"{stated} Unless a calibration or TDIR removes them, they stay in the ranges, and sigma leaves them out. "
            "To subtract them, use --set input.calibrate_biases=true."
        )
        return replace(found, warnings=[*found.warnings, warning])
    delays = found.context.calibration.delays
    if any(entry != CalibratedDelay() for entry in delays.get("prn_offset", {}).values()):
        raise InputError(f"{stated} The calibration has a prn_offset too. Drop it, or input.calibrate_biases.")
    calibration = Calibration.model_validate({"delays": delays | {"prn_offset": by_link}})
    context = replace(found.context, calibration=calibration)
    return replace(found, context=context, notes=[*found.notes, f"{stated} They were used as calibration."])


def open_measurements(
    path: PathLike,
    orbits: OrbitSource | None = None,
    options: MeasurementOptions | None = None,
    calibration: Calibration | None = None,
) -> Measurements:
    """Check a telemetry file or a lisainstrument file. ``orbits`` and ``calibration`` replace the file's own."""
    options = options or MeasurementOptions()
    stamp = FileStamp.of(Path(path))
    opened = _open(path)

    context = opened.measurements.context
    if calibration:
        context = replace(context, calibration=calibration)
    if orbits is not None and opened.correlations is not None:
        context = replace(context, ground=_ground_from_orbits(orbits, opened, options.orbit_sigma))
    context = _with_options(context, options)
    if context.code_length and context.ground is None:
        raise InputError(
            f"The PRNR in {path} is wrapped, and resolving its ambiguity needs {_missing_ground_data(opened)}."
        )

    found = replace(opened.measurements, context=context, stamp=stamp, laser_frequency=options.laser_frequency)
    if opened.stock:
        found = replace(found, laser_frequency=options.laser_frequency or opened.stock.meta.get("central_freq"))
        found = _with_biases(found, opened.stock.biases, options.calibrate_biases)
    return found
