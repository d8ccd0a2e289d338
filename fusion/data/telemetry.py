"""What reaches the ground: fusion's input, and its file."""

import functools
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import h5py
import numpy as np

from fusion.data.calibration import Calibration
from fusion.data.conversion import as_floats, as_number, as_rows, convert_fields, put_in_order
from fusion.data.datasets import get_links, put_links
from fusion.data.ground import GroundData
from fusion.data.hindsight import known_at
from fusion.numerics import LEFT_HANDED, SPACECRAFT
from fusion.support import (
    Floats,
    Hertz,
    InputError,
    Mask,
    PathLike,
    Provenance,
    Rates,
    Seconds,
    create_hdf5,
    get,
    open_hdf5,
    put,
)

BEATNOTES = ("isi_carrier", "isi_sideband", "rfi_carrier", "rfi_sideband", "tmi_carrier")
SERIES = ("prnr", *BEATNOTES)
#: The fields of the noise levels that files before format 4 lack: two with a value for each MOSA, and frequencies.
_READOUTS = ("isi_readout", "rfi_readout")
_CORNERS = ("modulation_knee", "readout_knee", "readout_cutoff")


def nominal_modulation_frequencies() -> Hertz:
    """2.400 GHz on left-handed MOSAs and 2.401 GHz on right-handed ones."""
    return np.where(LEFT_HANDED, 2.400e9, 2.401e9)


@dataclass(frozen=True)
class NoiseLevels:
    """The instrument's specified noise, from which fusion derives its weights and uncertainties.

    Attributes
    ----------
    ranging
        White ASD of each PRNR [s/√Hz].
    modulation
        Fractional frequency ASD of each MOSA's sidebands at 1 Hz [1/√Hz]; it rises as f^(1/3).
    clock
        Fractional frequency ASD of each clock at 1 Hz [1/√Hz]; it falls as f^(-1/2).
    rate_bias
        Standard deviation of a constant error in the sideband range rates [s/s]. The default is what lisainstrument's
        interpolation leaves in a 2.4 GHz sideband.
    modulation_knee
        Below this frequency, the modulation noise is white in phase [Hz].
    isi_readout, rfi_readout
        The readout noise of carrier less sideband in each MOSA's interferometer, as a range: the ASD of their phase in
        cycles, over the modulation frequency [s/√Hz]. By default there is none.
    readout_knee, readout_cutoff
        The readout noise rises as f⁻² below the first, and only as 1/f below the second [Hz].
    """

    ranging: Floats = field(default_factory=lambda: np.full(6, 3e-9))
    modulation: Floats = field(default_factory=lambda: np.where(LEFT_HANDED, 5.2e-14, 5.2e-13))
    clock: Floats = field(default_factory=lambda: np.full(3, 6.32e-14))
    rate_bias: Rates = field(default_factory=lambda: np.full(6, 3e-16))
    modulation_knee: float = 5e-5
    isi_readout: Floats = field(default_factory=lambda: np.zeros(6))
    rfi_readout: Floats = field(default_factory=lambda: np.zeros(6))
    readout_knee: float = 2e-3
    readout_cutoff: float = 5e-5

    def __post_init__(self) -> None:
        convert_fields(self, as_rows, {"ranging": "s / Hz(1/2)", "modulation": "Hz(-1/2)", "rate_bias": ""})
        object.__setattr__(self, "clock", as_rows(self.clock, "Hz(-1/2)", "clock", SPACECRAFT))
        convert_fields(self, as_rows, dict.fromkeys(_READOUTS, "s / Hz(1/2)"))
        convert_fields(self, as_number, dict.fromkeys(_CORNERS, "Hz"))
        for name in _CORNERS:
            if not 0 < getattr(self, name) < np.inf:
                raise InputError(f"{name} must be a positive frequency; got {getattr(self, name)}.")


@dataclass(frozen=True)
class _Readings:
    """Values of all six links that are read only now and then, at the times ``time`` since the telemetry's epoch [s].

    A subclass adds fields of the shape (6, K), and gives their units in ``_UNITS``. Once it is a field of
    :class:`Telemetry` and is listed in ``_READINGS``, it is checked, stored, and cut into windows with the series.
    """

    _UNITS: ClassVar[dict[str, str]]

    time: Seconds

    def __post_init__(self) -> None:
        convert_fields(self, as_floats, {"time": "s"})
        convert_fields(self, as_rows, self._UNITS)
        if self.time.ndim != 1 or any(getattr(self, name).shape != (6, self.time.size) for name in self._UNITS):
            raise InputError(f"the {type(self).__name__.lower()} and their times have unequal lengths.")
        put_in_order(self, "time", tuple(self._UNITS), -1)

    def _select(self, kept: Mask) -> Self:
        return replace(self, time=self.time[kept], **{name: getattr(self, name)[:, kept] for name in self._UNITS})

    def _store(self, file: h5py.File, group: str) -> None:
        put(file, f"{group}/time", self.time, "s", series=True)
        for name, unit in self._UNITS.items():
            put_links(file, f"{group}/{name}", getattr(self, name), unit or "1")

    @classmethod
    def _load(cls, file: h5py.File, group: str) -> Self:
        return cls(get(file, f"{group}/time"), **{name: get_links(file, f"{group}/{name}") for name in cls._UNITS})


@dataclass(frozen=True)
class Anchors(_Readings):
    """Occasional phases of carrier minus sideband in the ISI, which give sideband ranging (Eq. 27).

    On link ``ij``, without on-board delays, ``phase = ((ν_ij − ν_ji) t + ν_ji R_ij(t)) mod 1``. Here ``ν`` are the
    modulation frequencies, ``R`` is the pseudorange [s], and ``t`` the time stamp since the telemetry's epoch.

    Attributes
    ----------
    time : numpy.ndarray
        Shape (K,) [s].
    phase : numpy.ndarray
        Shape (6, K) [cycles]. NaN marks one that is missing.
    physical : bool
        Whether carrier and sideband have each passed their own on-board delays, as in a phasemeter. The phase then
        holds the term ``f (d_sideband − d_carrier)`` of the carrier's beatnote ``f``, which fusion removes. If not,
        both have the sideband's delay, as in the paper.
    """

    _UNITS: ClassVar = {"phase": "cycle"}

    phase: Floats
    physical: bool = False

    def _store(self, file: h5py.File, group: str) -> None:
        super()._store(file, group)
        put(file, f"{group}/physical", np.array(self.physical), "1")

    @classmethod
    def _load(cls, file: h5py.File, group: str) -> Self:
        is_physical = "physical" in file[group] and bool(get(file, f"{group}/physical"))
        return replace(super()._load(file, group), physical=is_physical)


@dataclass(frozen=True)
class Monitors(_Readings):
    """Slow readings of the ISI's carrier beatnote, on which a calibration's tables depend.

    Attributes
    ----------
    time : numpy.ndarray
        Since the telemetry's epoch: shape (K,) [s].
    frequency, amplitude : numpy.ndarray
        Shape (6, K): [Hz], and relative to the nominal one.
    """

    _UNITS: ClassVar = {"frequency": "Hz", "amplitude": ""}

    frequency: Hertz
    amplitude: Floats


#: The telemetry's fields that hold occasional readings.
_READINGS: dict[str, type[_Readings]] = {"anchors": Anchors, "monitors": Monitors}


@dataclass(frozen=True)
class Grid:
    """``size`` samples at the rate ``fs`` [Hz], the first of which is number ``first_sample`` since the epoch."""

    fs: float
    first_sample: int
    size: int

    @property
    def time(self) -> Seconds:
        """Each sample's time since the epoch [s]."""
        return (self.first_sample + np.arange(self.size)) / self.fs


@dataclass(frozen=True, kw_only=True)
class Telemetry:
    """All that fusion is given: the measurements, the calibration and the ground data.

    Series have the shape (6, N), with the links in the order of :data:`LINKS`, each on its own spacecraft's clock.
    NaN marks a gap. They may also be masked, be astropy quantities, have the link axis last, or be mappings by link.

    Attributes
    ----------
    fs : float
        The sampling rate [Hz].
    prnr : numpy.ndarray or None
        The PRN ranging [s]. None stands for one that is NaN throughout.
    isi_carrier, isi_sideband, rfi_carrier, rfi_sideband, tmi_carrier : numpy.ndarray
        Total beatnote frequencies [Hz]: the far or adjacent beam less the local one. The sidebands are the upper ones.
    code_length : float or None
        At which the PRNR wraps [s]; None if it does not.
    modulation_frequency : numpy.ndarray
        By MOSA [Hz]; by default 2.4 GHz on the left-handed ones and 2.401 GHz on the others.
    noise : NoiseLevels
        The specified levels, which fusion checks against the data.
    anchors : Anchors or None
        Without them there is no sideband ranging.
    monitors : Monitors or None
        Only a calibration with tables needs them.
    ground : GroundData or None
        A wrapped PRNR needs them, and so do results in TCB.
    calibration : Calibration
        By default, there are no on-board delays.
    epoch, first_sample : float, int
        Sample ``k`` bears the time ``(first_sample + k) / fs`` since ``epoch`` [s].
    latency : float
        How late every series is stamped, beyond what the calibration undoes [s]. The ranges keep it.

    Raises
    ------
    InputError
        If a shape, unit or value cannot be right.
    """

    fs: float
    prnr: Seconds
    isi_carrier: Hertz
    isi_sideband: Hertz
    rfi_carrier: Hertz
    rfi_sideband: Hertz
    tmi_carrier: Hertz
    code_length: float | None
    modulation_frequency: Hertz = field(default_factory=nominal_modulation_frequencies)
    noise: NoiseLevels = field(default_factory=NoiseLevels)
    anchors: Anchors | None = None
    monitors: Monitors | None = None
    ground: GroundData | None = None
    calibration: Calibration = field(default_factory=Calibration)
    epoch: float = 0.0
    first_sample: int = 0
    latency: float = 0.0

    def __post_init__(self) -> None:
        self._convert_to_si()
        self._check_values()
        self._check_records()

    def _convert_to_si(self) -> None:
        convert_fields(self, as_rows, dict.fromkeys((*BEATNOTES, "modulation_frequency"), "Hz"))
        if self.prnr is None:
            object.__setattr__(self, "prnr", np.full(self.isi_carrier.shape, np.nan))
        convert_fields(self, as_rows, {"prnr": "s"})
        if getattr(self.code_length, "dtype", None) in (np.float16, np.float32):
            raise InputError("code_length is in single precision. Thousands of them make a range, so it needs float64.")
        convert_fields(self, as_number, {"fs": "Hz", "epoch": "s", "latency": "s", "first_sample": ""})
        if self.code_length is not None:
            convert_fields(self, as_number, {"code_length": "s"})
        if not (np.isfinite(self.epoch + self.latency) and float(self.first_sample).is_integer()):
            raise InputError("epoch and latency must be finite, and first_sample a whole number.")
        object.__setattr__(self, "first_sample", int(self.first_sample))

    def _check_values(self) -> None:
        shapes = {name: np.shape(getattr(self, name)) for name in SERIES}
        if len(set(shapes.values())) > 1:
            raise InputError(f"the series have unequal lengths: {shapes}.")
        if self.prnr.ndim != 2 or len(self.prnr) != 6 or not self.size:
            raise InputError(f"each series must have the shape (6, samples), not {self.prnr.shape}.")
        if not (0 < self.fs < np.inf and (self.code_length is None or 0 < self.code_length < np.inf)):
            raise InputError(
                f"fs ({self.fs}) and code_length ({self.code_length}) must be positive and finite. "
                "For a PRNR that is not wrapped, give code_length=None."
            )
        if np.shape(self.modulation_frequency) != (6,) or not np.all(self.modulation_frequency > 0):
            raise InputError("modulation_frequency must hold six positive values.")
        for name in ("ranging", "modulation", "clock", "rate_bias", *_READOUTS):
            levels = getattr(self.noise, name)
            if np.shape(levels) != (3 if name == "clock" else 6,) or not np.all(levels >= 0):
                raise InputError(f"the {name} noise needs one level of zero or more for each link or clock.")

    def _check_records(self) -> None:
        kinds: dict[str, type] = {**_READINGS, "ground": GroundData, "calibration": Calibration}
        for name, kind in kinds.items():
            value = getattr(self, name)
            left_out = value is None and kind is not Calibration
            if not (left_out or isinstance(value, kind)):
                raise InputError(f"{name} must be a fusion.{kind.__name__}, not a {type(value).__name__}.")

    @property
    def size(self) -> int:
        """Samples per series."""
        return self.prnr.shape[1]

    @property
    def grid(self) -> Grid:
        """The samples' places in time."""
        return Grid(self.fs, self.first_sample, self.size)

    @property
    def time(self) -> Seconds:
        """Each sample's time since the epoch [s]."""
        return self.grid.time

    def crop(self, start: int, stop: int) -> "Telemetry":
        """The samples ``start`` to ``stop``, counted as in a slice, with the anchors and monitors among them."""
        first, last, _ = slice(start, stop).indices(self.size)
        if last <= first:
            raise InputError(f"crop({start}, {stop}) leaves none of the {self.size} samples.")
        return with_series(self, first, {name: getattr(self, name)[:, first:last] for name in SERIES})

    def until(self, time: float) -> "Telemetry":
        """What was known at a time: the samples, anchors, monitors, time correlations and orbit states up to it.

        Later orbit states give way to a prediction from the last one that is left, under the Sun's gravity. Before the
        first orbit state or the first time correlation there are no ground data.

        Parameters
        ----------
        time : float
            Since the epoch [s]. What bears this very time is included.

        Returns
        -------
        Telemetry

        Raises
        ------
        InputError
            If the time lies before the first sample.

        Examples
        --------
        >>> import scenarios, sim
        >>> telemetry, _ = sim.simulate(scenarios.load_scenario("demo", ["engine=fast", "duration=20 min"]))
        >>> early = telemetry.until(60.0)
        >>> early.size, float(early.ground.correlation_time[-1])
        (241, 0.0)
        """
        time = as_number(time, "s", "time")
        stamps = self.time
        if not stamps[0] <= time < np.inf:
            raise InputError(
                f"Nothing was known at {time} s. Give a finite time; the first sample is at {stamps[0]} s."
            )
        early = self.crop(0, int(np.searchsorted(stamps, time, side="right")))
        readings = {name: own._select(own.time <= time) for name in _READINGS if (own := getattr(early, name))}
        return replace(early, ground=self.ground and known_at(self.ground, time), **readings)

    def write(self, path: PathLike, provenance: Provenance | None = None) -> None:
        """Write ``telemetry.h5``."""
        with create_hdf5(path, "telemetry", provenance) as file:
            file.attrs.update(fs=self.fs, epoch=self.epoch, first_sample=self.first_sample, latency=self.latency)
            file.attrs["code_length"] = self.code_length or 0.0
            put_links(file, "prnr", self.prnr, "s")
            for name in BEATNOTES:
                put_links(file, name, getattr(self, name), "Hz")
            self._store_context(file)

    def _store_context(self, file: h5py.File) -> None:
        put_links(file, "modulation_frequency", self.modulation_frequency, "Hz", series=False)
        put_links(file, "noise/ranging", self.noise.ranging, "s/sqrt(Hz)", series=False)
        put_links(file, "noise/modulation", self.noise.modulation, "1/sqrt(Hz)", series=False)
        put(file, "noise/clock", self.noise.clock, "1/sqrt(Hz)")
        put_links(file, "noise/rate_bias", self.noise.rate_bias, "s/s", series=False)
        for name in _READOUTS:
            put_links(file, f"noise/{name}", getattr(self.noise, name), "s/sqrt(Hz)", series=False)
        for name in _CORNERS:
            put(file, f"noise/{name}", np.array(getattr(self.noise, name)), "Hz")
        file["calibration"] = self.calibration.to_yaml()
        for name in _READINGS:
            if readings := getattr(self, name):
                readings._store(file, name)
        if self.ground:
            self.ground.store(file.create_group("ground"))

    @classmethod
    def read(cls, path: PathLike) -> Self:
        """Read ``telemetry.h5``."""
        with open_hdf5(path, "telemetry") as file:
            series: dict[str, Any] = {name: get_links(file, name) for name in SERIES}
            return cls(**stored_context(file), **series)


#: The many files of one record hold the same text, which takes longer to parse than they do to read.
_parsed_calibration = functools.lru_cache(maxsize=4)(Calibration.from_yaml)


def stored_context(file: h5py.File) -> dict[str, Any]:
    """The fields of the telemetry in an open file, but for its series."""
    readings = {name: kind._load(file, name) for name, kind in _READINGS.items() if name in file}
    levels: dict[str, Any] = {name: get_links(file, f"noise/{name}") for name in ("ranging", "modulation", "rate_bias")}
    stated = set(file["noise"])
    levels |= {name: get_links(file, f"noise/{name}") for name in _READOUTS if name in stated}
    levels |= {name: float(get(file, f"noise/{name}")) for name in _CORNERS if name in stated}
    return {
        "fs": float(file.attrs["fs"]),
        "code_length": float(file.attrs["code_length"]) or None,
        "modulation_frequency": get_links(file, "modulation_frequency"),
        "noise": NoiseLevels(clock=get(file, "noise/clock"), **levels),
        **readings,
        "ground": GroundData.load(file["ground"]) if "ground" in file else None,
        "calibration": _parsed_calibration(file["calibration"].asstr()[()]),
        "epoch": float(file.attrs["epoch"]),
        "first_sample": int(file.attrs["first_sample"]),
        "latency": float(file.attrs.get("latency", 0.0)),
    }


def with_series(context: Telemetry, start: int, series: dict[str, Any]) -> Telemetry:
    """Other series, which begin ``start`` samples after the context's, with the anchors and monitors among them."""
    stop = start + series["prnr"].shape[1]
    readings = {}
    for name in _READINGS:
        if whole := getattr(context, name):
            sample = whole.time * context.fs - context.first_sample
            readings[name] = whole._select((sample >= start) & (sample < stop))
    return replace(context, first_sample=context.first_sample + start, **readings, **series)
