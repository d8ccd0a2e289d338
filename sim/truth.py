"""What really happened, and its file."""

from dataclasses import dataclass, replace
from typing import Self

from fusion.data import TcbSeries, get_links, put_links
from fusion.support import PathLike, Provenance, Seconds, create_hdf5, open_hdf5


@dataclass(frozen=True)
class Truth:
    """What fusion should find, on the telemetry's grid. It is band-limited like the telemetry, but not delayed.

    Attributes
    ----------
    fs : float
        The sampling rate [Hz].
    pseudorange, tdi_delay : numpy.ndarray
        Shape (6, N) [s].
    first_sample : int
        The number of the first sample since the epoch.
    tcb : record or None
        The true ``time``, ``light_travel_time`` and ``clock_offset``, as in :class:`fusion.TcbEstimate`.
    ranging_noise : numpy.ndarray or None
        The PRNR's white noise: shape (6, N) [s]. Files of format 1 lack this and ``tcb``.
    """

    fs: float
    pseudorange: Seconds
    tdi_delay: Seconds
    first_sample: int = 0
    tcb: TcbSeries | None = None
    ranging_noise: Seconds | None = None

    def crop(self, start: int, stop: int) -> Self:
        """The samples ``start`` to ``stop``, counted as in a slice."""
        start, stop, _ = slice(start, stop).indices(self.pseudorange.shape[1])
        first = self.first_sample + start
        return replace(
            self,
            pseudorange=self.pseudorange[:, start:stop],
            tdi_delay=self.tdi_delay[:, start:stop],
            first_sample=first,
            tcb=None if self.tcb is None else self.tcb.crop(self.fs, first, self.first_sample + stop),
            ranging_noise=None if self.ranging_noise is None else self.ranging_noise[:, start:stop],
        )

    def write(self, path: PathLike, provenance: Provenance | None = None) -> None:
        """Write ``truth.h5``."""
        with create_hdf5(path, "truth", provenance) as file:
            file.attrs.update(fs=self.fs, first_sample=self.first_sample)
            put_links(file, "pseudorange", self.pseudorange, "s")
            put_links(file, "tdi_delay", self.tdi_delay, "s")
            if self.ranging_noise is not None:
                put_links(file, "ranging_noise", self.ranging_noise, "s")
            if self.tcb:
                self.tcb.store(file)

    @classmethod
    def read(cls, path: PathLike) -> Self:
        """Read ``truth.h5``."""
        with open_hdf5(path, "truth") as file:
            return cls(
                pseudorange=get_links(file, "pseudorange"),
                tdi_delay=get_links(file, "tdi_delay"),
                ranging_noise=get_links(file, "ranging_noise") if "ranging_noise" in file else None,
                fs=float(file.attrs["fs"]),
                first_sample=int(file.attrs["first_sample"]),
                tcb=TcbSeries.load(file),
            )
