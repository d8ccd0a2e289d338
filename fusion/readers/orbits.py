"""The constellation's orbits, from a lisaorbits file or from three OEM files."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from fusion.numerics import EMITTER, RECEIVER
from fusion.readers.ephemeris import FEWEST_STATES, join_arcs, spline
from fusion.readers.epochs import lisaorbits_times, since_lisa_epoch
from fusion.readers.oem import Segment, read_oem
from fusion.support import DAY_S, Floats, InputError, PathLike, Seconds, open_hdf5

OrbitSource = PathLike | Sequence[PathLike]


@dataclass(frozen=True)
class Orbits:
    """By spacecraft: its unbroken arcs, and what lies between each and the next.

    The orbits begin at ``origin`` on the arcs' own time scale, which is any of ``epochs`` on lisaorbits' [s]. The
    first of those is in Unix time if the orbits come from an OEM file, whose time scale is then ``oem_scale``.
    """

    names: list[str]
    arcs: list[list[Segment]]
    breaks: list[list[str]]
    origin: float
    epochs: Seconds
    oem_scale: str | None

    @property
    def span(self) -> float:
        """How long they last [s]."""
        return min(arcs[-1].stop for arcs in self.arcs) - self.origin

    def _count(self, time: float) -> int:
        """Which of the ``epochs`` is on the scale of a time that lisaorbits gave."""
        return int(np.argmin(np.abs(time - self.epochs - self.span / 2)))

    def elapsed(self, time: float) -> float:
        """A time of either version of lisaorbits, since the orbits' beginning [s]."""
        return float(time - self.epochs[self._count(time)])

    def lisa_time(self, time: float) -> float:
        """A time of either version of lisaorbits, in TCB since the LISA epoch [s]."""
        return since_lisa_epoch(time, self.oem_scale) if self.oem_scale and not self._count(time) else float(time)

    def _arc(self, spacecraft: int, start: float, stop: float, what: str) -> Segment:
        arcs, name = self.arcs[spacecraft], self.names[spacecraft]
        number = max(sum(arc.start - self.origin <= start for arc in arcs) - 1, 0)
        if arcs[number].stop - self.origin < stop and number < len(arcs) - 1:
            day = (arcs[number].stop - self.origin) / DAY_S
            raise InputError(
                f"{name} has {self.breaks[spacecraft][number]}, on day {day:.2f} of the orbits. {what} cannot cross "
                "it, because orbits are not interpolated there. Choose a time before or after it."
            )
        return arcs[number]

    def covering(
        self, start: float, stop: float, what: str, fewest: int = FEWEST_STATES
    ) -> tuple[Seconds, Floats, Floats]:
        """The unbroken stretch around the times ``start`` to ``stop`` since the origin [s], which ``what`` needs.

        Returns times [s], positions [m] and velocities [m/s]; the latter have the shape (time, spacecraft, 3).
        """
        arcs = [self._arc(spacecraft, start, stop, what) for spacecraft in range(3)]
        time = arcs[0].time
        if any(not np.array_equal(arc.time, time) for arc in arcs):
            first, last = max(arc.time[0] for arc in arcs), min(arc.time[-1] for arc in arcs)
            step = min(np.median(np.diff(arc.time)) if arc.time.size > 1 else np.inf for arc in arcs)
            time = np.linspace(first, last, max(int((last - first) / step) + 2, FEWEST_STATES))
            fewest = FEWEST_STATES
        for name, arc in zip(self.names, arcs, strict=True):
            if arc.time.size < fewest:
                raise InputError(f"{what} needs {fewest} states in an unbroken arc, and {name} has {arc.time.size}.")
        states = [
            arc.state[:, :2] if np.array_equal(arc.time, time) else spline(arc.time, arc.state[:, :2])(time)
            for arc in arcs
        ]
        position, velocity = np.stack(states, axis=2).swapaxes(0, 1)
        arms = np.linalg.norm(position[:, RECEIVER] - position[:, EMITTER], axis=2)
        during = arms[
            max(np.searchsorted(time, self.origin + start) - 1, 0) : np.searchsorted(time, self.origin + stop) + 1
        ]
        if not 3e7 < during.min() <= during.max() < 1e11:
            found = f"{during.min():.3g} m to {during.max():.3g} m"
            raise InputError(f"The orbits {', '.join(dict.fromkeys(self.names))} have arms of {found}, unlike LISA's.")
        return time - self.origin, position, velocity


def _oem_scale(file: h5py.File) -> str | None:
    """For a file that lisaorbits 2 made from OEM files. It does not record their scale; that of ESA's is TDB."""
    told = f"{file.attrs.get('generator')} {file.attrs.get('original_attrs')}"
    return "TDB" if "OEMOrbits" in told and str(file.attrs.get("version")).startswith("2.") else None


def _read_lisaorbits(path: Path) -> Orbits:
    with open_hdf5(path) as file:
        if "tcb/x" not in file:
            raise InputError("this is not an orbit file of lisaorbits 2 or 3: it has no dataset tcb/x.")
        position, velocity, step = file["tcb/x"][()], file["tcb/v"][()], float(file.attrs["dt"])
        if position.shape[1:] != (3, 3) or velocity.shape != position.shape or not np.isfinite(position).all():
            raise InputError("tcb/x and tcb/v must be finite, and of shape (time, 3, 3).")
        if len(position) < 2 or not step > 0:
            raise InputError("the orbits need two or more samples, in the order of time.")
        time, states = np.arange(len(position), dtype=float) * step, np.stack([position, velocity], axis=2)
        arcs = [[Segment(time, states[:, k], 0.0, time[-1])] for k in range(3)]
        return Orbits([str(path)] * 3, arcs, [[]] * 3, 0.0, np.array([float(file.attrs["t0"])]), _oem_scale(file))


def orbit_paths(source: OrbitSource) -> list[Path]:
    """The files that ``source`` names. A pattern such as ``orbit.oem*`` stands for its matches, in order."""
    paths = [Path(name) for name in ([source] if isinstance(source, str | os.PathLike) else source)]
    if len(paths) == 1 and paths[0].name and not paths[0].exists():
        return sorted(paths[0].parent.glob(paths[0].name)) or paths
    return paths


def read_orbits(source: OrbitSource) -> Orbits:
    """Read one lisaorbits file, or the OEM files of spacecraft 1, 2 and 3."""
    paths = orbit_paths(source)
    if len(paths) == 1 and (not paths[0].is_file() or h5py.is_hdf5(paths[0])):
        return _read_lisaorbits(paths[0])
    if len(paths) != 3:
        found = f"{paths[0]} is not an HDF5 file" if len(paths) == 1 else f"{len(paths)} files were given"
        raise InputError(f"Orbits are one lisaorbits file, or three OEM files, one for each spacecraft; {found}.")
    segments, references = zip(*map(read_oem, paths), strict=True)
    if len(set(references)) > 1:
        found = "; ".join(f"{path.name} has {', '.join(each)}" for path, each in zip(paths, references, strict=True))
        raise InputError(f"The three OEM files must share centre, frame and time scale: {found}.")
    arcs, breaks = zip(*map(join_arcs, segments), strict=True)
    origin = max(each[0].start for each in arcs)
    if origin >= min(each[-1].stop for each in arcs):
        raise InputError(f"The three OEM files have no time in common: {', '.join(map(str, paths))}.")
    scale = references[0][2]
    return Orbits(list(map(str, paths)), list(arcs), list(breaks), origin, lisaorbits_times(origin, scale), scale)
