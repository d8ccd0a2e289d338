"""One measurement file, ours or lisainstrument's, which is read a span at a time."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

import h5py
import numpy as np

from fusion.data import SERIES, CalibratedDelay, Calibration, Telemetry, stored_context
from fusion.numerics import LINKS
from fusion.readers.options import MeasurementOptions, with_instrument_options
from fusion.readers.stock import StockFile, TimeCorrelations, is_stock, read_rows
from fusion.support import C_M_PER_S, FileStamp, Floats, InputError, check_header, open_hdf5, require_unchanged


@dataclass(frozen=True)
class About:
    """What some files say beside their telemetry.

    Attributes
    ----------
    warnings, notes
        What the user should know about them.
    laser_frequency
        For an L1 file [Hz]; None if they do not give it.
    is_unfiltered
        Whether the laser noise is known to be aliased, so that it says nothing of the PRN integers.
    """

    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    laser_frequency: float | None = None
    is_unfiltered: bool = False

    def merged(self, other: Self) -> Self:
        """All that these files and some others say, with each remark once."""
        return type(self)(
            warnings=list(dict.fromkeys(self.warnings + other.warnings)),
            notes=list(dict.fromkeys(self.notes + other.notes)),
            laser_frequency=self.laser_frequency or other.laser_frequency,
            is_unfiltered=self.is_unfiltered or other.is_unfiltered,
        )


@dataclass(frozen=True)
class MeasurementFile:
    """A measurement file whose series are read, and checked, on demand.

    Attributes
    ----------
    path, datasets
        The file, and where in it each of the telemetry's series is.
    size, valid
        The number of samples, and those of them that are measurements.
    context
        A stand-in for the first sample, with the calibration, ground data, anchors and monitors of the whole file.
    stock, stock_correlations
        Of a file of lisainstrument: its metadata, and its time correlations, which come without any orbits.
    stamp
        The state of the file when it was checked, to notice a change.
    alias
        Gives the name under which the user knows its data at a time on the epoch's scale [s], if that is not its path.
    withdrawn
        Spans of its samples that other files replace. They count from its first, and are read as NaN.
    """

    path: Path
    datasets: dict[str, str]
    size: int
    valid: range
    context: Telemetry
    about: About = field(default_factory=About)
    stock: StockFile | None = None
    stock_correlations: TimeCorrelations | None = None
    stamp: FileStamp | None = None
    alias: Callable[[float], str] | None = None
    withdrawn: tuple[range, ...] = ()

    @property
    def samples(self) -> range:
        """Its samples, counted from the epoch."""
        return range(self.context.first_sample, self.context.first_sample + self.size)

    @property
    def correlations(self) -> TimeCorrelations | None:
        """Its MOC time correlations, if it has any."""
        ground = self.context.ground
        return TimeCorrelations.of(ground) if ground else self.stock_correlations

    def time(self, sample: float) -> float:
        """The time of a sample since the epoch, on the scale of the epoch itself [s]."""
        return self.context.epoch + sample / self.context.fs

    def name(self, sample: float | None = None) -> str:
        """What a message calls the file, if it is about a ``sample`` since the epoch or else about the first."""
        if self.alias is None:
            return str(self.path)
        return self.alias(self.time(self.samples.start if sample is None else sample))

    def read(self, samples: range) -> dict[str, Floats]:
        """Each series at some of its ``samples`` since the epoch, with NaN in those that are not valid."""
        first = samples.start - self.context.first_sample
        span = slice(first, first + len(samples))
        try:
            with open_hdf5(self.path) as file:
                series = {name: read_rows(file, path, LINKS, self.size, span) for name, path in self.datasets.items()}
        finally:  # another file would also explain a failure
            require_unchanged(self.path, self.stamp, self.path, "Run the command again once the file is complete.")
        for rows in series.values():
            rows[:, : max(self.valid.start - first, 0)] = np.nan
            rows[:, max(self.valid.stop - first, 0) :] = np.nan
            for replaced in self.withdrawn:
                rows[:, max(replaced.start - first, 0) : max(replaced.stop - first, 0)] = np.nan
        return series

    def without(self, start: float, stop: float) -> Self:
        """The file without its data from one time to another, both included and on the epoch's scale [s]."""
        context = self.context
        first, last = (round((time - self.time(self.samples.start)) * context.fs) for time in (start, stop))
        if last < 0 or first >= self.size:
            return self
        for kind in ("anchors", "monitors"):
            if readings := getattr(context, kind):
                sample = readings.time * context.fs - context.first_sample
                context = replace(context, **{kind: readings._select((sample < first) | (sample >= last + 1))})
        return replace(self, context=context, withdrawn=(*self.withdrawn, range(first, last + 1)))


def _stand_ins(size: int) -> dict[str, Floats]:
    """A sample of NaN for each series of a file that has so many; none if it is empty."""
    return dict.fromkeys(SERIES, np.full((6, min(size, 1)), np.nan))


def _open_ours(file: h5py.File, path: Path) -> MeasurementFile:
    """Open a telemetry file of lisaranging."""
    check_header(file.attrs, "telemetry", path)
    datasets = {name: name for name in SERIES}
    size = file["prnr"][LINKS[0]].size
    context = Telemetry(**stored_context(file), **_stand_ins(size))  # type: ignore[arg-type]
    return MeasurementFile(path, datasets, size, range(size), context)


def _open_stock(file: h5py.File, path: Path) -> MeasurementFile:
    """Open a measurement file of lisainstrument."""
    stock = StockFile.from_file(file)
    size = int(stock.meta["size"])
    correlations = stock.time_correlations(file)
    transients = stock.transients(correlations)
    context = Telemetry(**stock.context(), **_stand_ins(size))  # type: ignore[arg-type]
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
    about = About(stock.warnings(), notes, stock.meta.get("central_freq"), stock.is_unfiltered)
    return MeasurementFile(path, stock.datasets, size, valid, context, about, stock, correlations)


def _open(path: Path) -> MeasurementFile:
    with open_hdf5(path) as file:
        if "format" in file.attrs:
            return _open_ours(file, path)
        if is_stock(file):
            return _open_stock(file, path)
        raise InputError("this is neither a lisaranging telemetry file nor a lisainstrument measurement file.")


def _with_biases(found: MeasurementFile, biases: Floats, calibrate: bool) -> MeasurementFile:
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
        return replace(found, about=found.about.merged(About(warnings=[warning])))
    delays = found.context.calibration.delays
    if any(entry != CalibratedDelay() for entry in delays.get("prn_offset", {}).values()):
        raise InputError(f"{stated} The calibration has a prn_offset too. Drop it, or input.calibrate_biases.")
    calibration = Calibration.model_validate({"delays": delays | {"prn_offset": by_link}})
    context = replace(found.context, calibration=calibration)
    about = found.about.merged(About(notes=[f"{stated} They were used as calibration."]))
    return replace(found, context=context, about=about)


def open_file(path: Path, options: MeasurementOptions, calibration: Calibration | None = None) -> MeasurementFile:
    """Check a telemetry file or a lisainstrument file. The ``options`` and the ``calibration`` replace its own."""
    stamp = FileStamp.of(path)
    found = _open(path)
    context = replace(found.context, calibration=calibration) if calibration else found.context
    about = About(laser_frequency=options.laser_frequency).merged(found.about)
    found = replace(found, context=with_instrument_options(context, options), about=about, stamp=stamp)
    return _with_biases(found, found.stock.biases, options.calibrate_biases) if found.stock else found
