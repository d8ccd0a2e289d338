"""Fusion's output, and its file."""

import enum
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Self

import h5py
import numpy as np

from fusion.data.datasets import get_links, put_links
from fusion.data.fixes import Fix
from fusion.data.offsets import FEWEST_BLOCKS_FOR_DRIFT, Method, OffsetBlocks
from fusion.data.self_calibration import SelfCalibration
from fusion.data.spectra import NoiseSpectra
from fusion.data.tcb import TcbEstimate
from fusion.support import (
    Integers,
    PathLike,
    Provenance,
    Rates,
    Seconds,
    Sigmas,
    create_hdf5,
    get_json,
    open_hdf5,
    put,
    put_json,
    require_parts,
)

#: The estimates that are kept beside the best one, in the order in which they are made.
ESTIMATORS = ("prnr", "kalman_first", "kalman_second", "smoother", "sbr")

#: The series of :class:`Ranges`, with their units.
_SERIES = {"pseudorange": "s", "sigma": "s", "flags": "1", "tdi_delay": "s", "tdi_delay_rate": "s/s"}
#: The fields of :class:`Crosschecks` that hold fixes, and those that JSON can hold as they are.
_FIXES = ("prn_fixes", "sbr_fixes")
_PLAIN = ("calibration_sigma", "flagged", "warnings", "notes", "prnr_steps", "subtracted", "method")


class Flag(enum.IntFlag):
    """What happened to a sample: the bits of ``Ranges.flags``. The manual's page "Files" explains each.

    Examples
    --------
    >>> import fusion
    >>> fusion.Flag(66)
    <Flag.OUTLIER|NO_SBR: 66>
    """

    NO_PRNR = 1
    OUTLIER = 2
    NO_RATE = 4
    CYCLE_SLIP = 8
    NO_DELTA_M = 16
    PRN_DOUBTFUL = 32
    NO_SBR = 64
    EXTRAPOLATED = 128
    OFFSET = 256
    JUMP = 512
    UNCHECKED = 1024
    MAY_HAVE_JUMPED = 2048


@dataclass(frozen=True)
class Estimate:
    """One estimator's result.

    Attributes
    ----------
    pseudorange, sigma : numpy.ndarray
        The pseudoranges and their standard uncertainties: shape (6, N) [s], NaN where there is none.
    """

    pseudorange: Seconds
    sigma: Sigmas


@dataclass(frozen=True)
class Crosschecks:
    """What stage 3 and the adjustment found. Samples are counted from the first of the ranges.

    Attributes
    ----------
    prn_fixes, sbr_fixes : list of Fix
        The integers of the code arcs, and of the phase arcs that hold an anchor.
    offsets : OffsetBlocks
        TDIR's sums; None if the offsets are not determined, or were not asked for.
    calibration_sigma
        The offsets that the calibration's stated errors allow for [s].
    flagged
        The links whose calibration the data contradict.
    warnings, notes
        What a user must know, and what a user may want to know.
    noise
        The spectra that were measured; None in files of format version 1.
    self_calibration
        The offsets from the joint estimate, if it was asked for.
    prnr_steps
        Link, time since the epoch [s] and size [s] of each step of a PRNR that no clock jump is known to explain.
    detectable_offset
        By link, the largest error of the PRNR's calibration that the data would not have revealed [s]. It is infinite
        where nothing checks it, and NaN in files before format 3.
    subtracted
        By link, the offset that was taken out of the PRNR on request [s].
    method : {"default", "paper"}
        The method of fusion that found all this.
    """

    prn_fixes: list[Fix] = field(default_factory=list)
    sbr_fixes: list[Fix] = field(default_factory=list)
    offsets: OffsetBlocks | None = None
    calibration_sigma: list[float] = field(default_factory=lambda: [0.0] * 6)
    flagged: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    noise: NoiseSpectra | None = None
    self_calibration: SelfCalibration | None = None
    prnr_steps: list[tuple[str, float, float]] = field(default_factory=list)
    detectable_offset: list[float] = field(default_factory=lambda: [np.nan] * 6)
    subtracted: list[float] = field(default_factory=lambda: [0.0] * 6)
    method: Method = "default"

    def crop(self, start: int, stop: int, origin: int = 0) -> Self:
        """Keep the fixes of the samples ``start`` to ``stop``, and count them so that ``start`` becomes ``origin``."""

        shift = origin - start

        def moved(fixes: list[Fix]) -> list[Fix]:
            return [
                replace(fix, start=max(fix.start, start) + shift, stop=min(fix.stop, stop) + shift)
                for fix in fixes
                if fix.start < stop and fix.stop > start
            ]

        return replace(self, prn_fixes=moved(self.prn_fixes), sbr_fixes=moved(self.sbr_fixes))

    def store(self, file: h5py.Group) -> None:
        """Write into an open file."""
        fit = self.offsets.fit() if self.offsets else None
        unknown = np.full(6, np.nan)
        put_links(file, "prn_offset", fit.offset if fit else unknown, "s", series=False)
        put_links(file, "prn_offset_sigma", fit.sigma if fit else unknown, "s", series=False)
        put_links(file, "detectable_offset", np.array(self.detectable_offset), "s", series=False)
        file["prn_offset"].attrs["status"] = "determined" if fit else "not determined"
        if self.offsets and fit:
            put(file, "prn_offset_covariance", fit.covariance, "s^2")
            self.offsets.store(file.create_group("tdir_blocks"))
        if self.offsets and self.offsets.time.size >= FEWEST_BLOCKS_FOR_DRIFT:
            drifting = self.offsets.fit(drift=True)
            put_links(file, "prn_drift", np.asarray(drifting.drift), "s/s", series=False)
            put_links(file, "prn_drift_sigma", drifting.drift_sigma, "s/s", series=False)
        if self.noise:
            self.noise.store(file.create_group("noise"))
        if self.self_calibration:
            self.self_calibration.store(file.create_group("self_calibration"))
        fixes = {name: [asdict(fix) for fix in getattr(self, name)] for name in _FIXES}
        plain = {name: getattr(self, name) for name in _PLAIN}
        put_json(file, "crosschecks", fixes | plain)

    @staticmethod
    def remove(file: h5py.Group) -> None:
        """Take out of an open file what :meth:`store` wrote for a record without any findings."""
        for name in ("prn_offset", "prn_offset_sigma", "detectable_offset", "crosschecks"):
            del file[name]

    @classmethod
    def load(cls, file: h5py.Group) -> Self:
        """Read what :meth:`store` wrote."""
        records = get_json(file, "crosschecks")
        for name in _FIXES:
            records[name] = [_fix_from(record) for record in records[name]]
        records["prnr_steps"] = [tuple(step) for step in records.get("prnr_steps", ())]
        if "noise" in file:
            records["noise"] = NoiseSpectra.load(file["noise"])
        if "detectable_offset" in file:
            records["detectable_offset"] = get_links(file, "detectable_offset").tolist()
        if "self_calibration" in file:
            records["self_calibration"] = SelfCalibration.load(file["self_calibration"])
        if "tdir_blocks" in file:
            records["offsets"] = OffsetBlocks.load(file["tdir_blocks"])
        return cls(**records)


def _fix_from(record: dict[str, Any]) -> Fix:
    """A fix from its record in JSON, which has turned the pairs of ``measured`` into lists."""
    measured = {name: tuple(pair) for name, pair in record["measured"].items()}
    return Fix(**{**record, "measured": measured})


@dataclass(frozen=True, kw_only=True)
class Ranges:
    """The fused pseudoranges, on the telemetry's own grid. Series have shape (6, N) and are NaN where there is none.

    Attributes
    ----------
    pseudorange, sigma
        The best estimate and its standard uncertainty [s]: SBR where its fix is trusted, else the smoother.
    flags
        :class:`Flag` bits.
    tdi_delay, tdi_delay_rate
        What TDI must apply to the treated beatnotes [s], and its time derivative [s/s].
    estimates
        Each estimator's own result, by name.
    tcb
        Light travel times and clocks in TCB; None without ground data, and in files of format 1.
    crosschecks
        The integers, the offsets and the warnings, as :class:`Crosschecks`.
    fs, epoch, first_sample
        Those of the telemetry.
    """

    fs: float
    pseudorange: Seconds
    sigma: Sigmas
    flags: Integers
    tdi_delay: Seconds
    tdi_delay_rate: Rates
    estimates: dict[str, Estimate]
    crosschecks: Crosschecks
    epoch: float = 0.0
    first_sample: int = 0
    tcb: TcbEstimate | None = None

    def __repr__(self) -> str:
        size = self.pseudorange.shape[1]
        valid = np.count_nonzero(np.isfinite(self.pseudorange))
        found = f"{valid / max(6 * size, 1):.1%} valid, {len(self.crosschecks.warnings)} warnings"
        return f"<Ranges: 6 × {size} samples at {self.fs:g} Hz, {found}; estimates: {', '.join(self.estimates)}>"

    @property
    def time(self) -> Seconds:
        """Each sample's time since the epoch [s]."""
        return (self.first_sample + np.arange(self.pseudorange.shape[1])) / self.fs

    def crop(self, start: int, stop: int) -> Self:
        """The samples ``start`` to ``stop``, counted as in a slice."""
        start, stop, _ = slice(start, stop).indices(self.pseudorange.shape[1])
        return replace(
            self,
            first_sample=self.first_sample + start,
            estimates={
                name: Estimate(estimate.pseudorange[:, start:stop], estimate.sigma[:, start:stop])
                for name, estimate in self.estimates.items()
            },
            crosschecks=self.crosschecks.crop(start, stop),
            tcb=self.tcb and self.tcb.crop(self.fs, self.first_sample + start, self.first_sample + stop),
            **{name: getattr(self, name)[:, start:stop] for name in _SERIES},
        )

    def write(self, path: PathLike, provenance: Provenance | None = None) -> None:
        """Write ``ranges.h5``."""
        with create_hdf5(path, "ranges", provenance) as file:
            store_ranges(self, file)

    @classmethod
    def read(cls, path: PathLike) -> Self:
        """Read ``ranges.h5``."""
        return cls._read(path, get_links)

    @classmethod
    def _read(cls, path: PathLike, get_rows: Callable[[h5py.Group, str], Any]) -> Self:
        """Read ``ranges.h5``, with ``get_rows`` for each series. That may leave the series in the file."""
        with open_hdf5(path, "ranges") as file:
            stored = file.get("estimates", {})
            names = [name for name in ESTIMATORS if name in stored]
            names += [name for name in stored if name not in ESTIMATORS]
            series: dict[str, Any] = {name: get_rows(file, name) for name in _SERIES}
            ranges = cls(
                fs=float(file.attrs["fs"]),
                epoch=float(file.attrs["epoch"]),
                first_sample=int(file.attrs["first_sample"]),
                estimates={
                    name: Estimate(get_rows(stored[name], "pseudorange"), get_rows(stored[name], "sigma"))
                    for name in names
                },
                crosschecks=Crosschecks.load(file),
                tcb=TcbEstimate.load(file),
                **series,
            )
            require_parts(file, path)  # last, since an append may remove a part meanwhile
        return ranges


def store_ranges(ranges: Ranges, file: h5py.File) -> None:
    """Write ranges into an open file."""
    file.attrs.update(fs=ranges.fs, epoch=ranges.epoch, first_sample=ranges.first_sample)
    for name, unit in _SERIES.items():
        put_links(file, name, getattr(ranges, name), unit)
    for name, estimate in ranges.estimates.items():
        put_links(file, f"estimates/{name}/pseudorange", estimate.pseudorange, "s")
        put_links(file, f"estimates/{name}/sigma", estimate.sigma, "s")
    ranges.crosschecks.store(file)
    if ranges.tcb:
        ranges.tcb.store(file)
