"""What really happened, and its file."""

from dataclasses import dataclass
from typing import Self

from fusion.data import TcbSeries, get_links, put_links
from fusion.support import PathLike, Provenance, Seconds, create_hdf5, open_hdf5


@dataclass(frozen=True)
class Truth:
    """The true pseudoranges and TDI delays on the telemetry's grid: shape (6, N) [s].

    They are band-limited like the telemetry, but not delayed. ``tcb`` holds the true ``light_travel_time`` and
    ``clock_offset`` on the grid of :class:`fusion.TcbEstimate`; files of format 1 lack it.
    """

    fs: float
    pseudorange: Seconds
    tdi_delay: Seconds
    first_sample: int = 0
    tcb: TcbSeries | None = None

    def crop(self, start: int, stop: int) -> Self:
        """The samples ``start`` to ``stop``."""
        first = self.first_sample + start
        tcb = self.tcb and self.tcb.crop(self.fs, first, self.first_sample + stop)
        return type(self)(self.fs, self.pseudorange[:, start:stop], self.tdi_delay[:, start:stop], first, tcb)

    def write(self, path: PathLike, provenance: Provenance | None = None) -> None:
        """Write ``truth.h5``."""
        with create_hdf5(path, "truth", provenance) as file:
            file.attrs.update(fs=self.fs, first_sample=self.first_sample)
            put_links(file, "pseudorange", self.pseudorange, "s")
            put_links(file, "tdi_delay", self.tdi_delay, "s")
            if self.tcb:
                self.tcb.store(file)

    @classmethod
    def read(cls, path: PathLike) -> Self:
        """Read ``truth.h5``."""
        with open_hdf5(path, "truth") as file:
            series = get_links(file, "pseudorange"), get_links(file, "tdi_delay")
            return cls(float(file.attrs["fs"]), *series, int(file.attrs["first_sample"]), TcbSeries.load(file))
