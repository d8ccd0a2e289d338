"""Sums over one window, as records that merge into those of a run of any length."""

import functools
import typing
from dataclasses import dataclass, field
from typing import Annotated, Any, Self

import h5py
import numpy as np

from fusion import Fix
from fusion.support import Floats, get_json, put_json

#: How a field merges with that of the next window.
Summed = Annotated[Floats, np.add]
Largest = Annotated[Floats, np.fmax]
Joined = Annotated[Floats, lambda early, late: np.concatenate([early, late], axis=-1)]


@functools.cache
def _hints(kind: type) -> dict[str, Any]:
    return typing.get_type_hints(kind, include_extras=True)


def _merged(hint: Any, early: Any, late: Any) -> Any:
    if early is None or late is None:
        return late if early is None else early
    if isinstance(early, dict):
        return {name: _merged(None, early.get(name), late.get(name)) for name in early | late}
    return early.merged(late) if isinstance(early, Record) else hint.__metadata__[0](early, late)


def _pack(value: Any, content: bytearray) -> Any:
    """Append all arrays to ``content``; return the same tree with each one's shape, type and place."""
    if isinstance(value, Record | dict):
        return {
            name: _pack(each, content) for name, each in (value if isinstance(value, dict) else vars(value)).items()
        }
    if value is None:
        return None
    array, place = np.asarray(value), len(content)
    content += array.tobytes()
    return [array.shape, array.dtype.str, place]


def _unpack(hint: Any, layout: Any, content: Any) -> Any:
    if not isinstance(layout, dict):
        return layout and np.ndarray(layout[0], layout[1], content, layout[2]).copy()[()]
    if typing.get_origin(hint) is dict:
        return {name: _unpack(typing.get_args(hint)[1], each, content) for name, each in layout.items()}
    kind = (typing.get_args(hint) or [hint])[0]
    return kind(**{name: _unpack(part, layout[name], content) for name, part in _hints(kind).items()})


class Record:
    """A dataclass of arrays with a rule to merge, and of other records: single, optional, or by name."""

    def merged(self, later: Self) -> Self:
        """This record and that of the next window, as one."""
        hints = _hints(type(self))  # type: ignore[arg-type]
        return type(self)(**{name: _merged(hint, vars(self)[name], vars(later)[name]) for name, hint in hints.items()})

    def store(self, group: h5py.Group) -> None:
        """Write into a group of an open scratch file, as one dataset: hundreds of small ones would be slow."""
        put_json(group, "layout", _pack(self, content := bytearray()))
        group["content"] = np.frombuffer(content, np.uint8)

    @classmethod
    def load(cls, group: h5py.Group) -> Self:
        """Read what :meth:`store` wrote."""
        return _unpack(cls, get_json(group, "layout"), group["content"][()])


_ZEROS, _UNKNOWN = functools.partial(np.zeros, 6), functools.partial(np.full, 6, np.nan)


@dataclass(frozen=True)
class Periodograms(Record):
    """By row and frequency, the sums of the periodograms and of their squares; by row, their number."""

    power: Summed
    power_squared: Summed
    segments: Summed


@dataclass(frozen=True)
class Residuals(Record):
    """One estimate less the truth, by link [m]: counts, sums of errors and squares, peaks, and plotted samples."""

    samples: Summed
    valid: Summed
    error: Summed
    squared: Summed
    settled: Summed
    settled_squared: Summed
    variance: Summed
    within: Summed
    largest_error: Largest
    largest_sigmas: Largest
    plotted: Joined
    plotted_sigma: Joined
    spectrum: Periodograms


@dataclass(frozen=True)
class Ambiguities(Record):
    """One method's measurements of the PRN ambiguity, by link: counts, and its variances and extreme errors [m]."""

    tracks: Summed = field(default_factory=_ZEROS)
    success: Summed = field(default_factory=_ZEROS)
    measured: Summed = field(default_factory=_ZEROS)
    predicted: Summed = field(default_factory=_ZEROS)
    variance: Summed = field(default_factory=_ZEROS)
    above: Largest = field(default_factory=_UNKNOWN)
    below: Largest = field(default_factory=_UNKNOWN)


@dataclass(frozen=True)
class Fixes(Record):
    """Counts of integers, by link."""

    right: Summed = field(default_factory=_ZEROS)
    wrong: Summed = field(default_factory=_ZEROS)
    untrusted: Summed = field(default_factory=_ZEROS)
    predicted_right: Summed = field(default_factory=_ZEROS)
    verified: Summed = field(default_factory=_ZEROS)

    def count(self, link: int, fix: Fix, right: bool) -> None:
        """Take in one integer."""
        (self.untrusted if not fix.trusted else self.right if right else self.wrong)[link] += 1
        self.verified[link] += bool(fix.verified)


@dataclass(frozen=True)
class Line(Record):
    """The sums for a least-squares line of ``y`` over ``t``, by link."""

    count: Summed
    t: Summed
    tt: Summed
    y: Summed
    ty: Summed

    def at(self, time: float) -> tuple[Floats, Floats]:
        """Its value at a time, and its slope."""
        slope = (self.ty - self.t * self.y / self.count) / (self.tt - self.t * self.t / self.count)
        return self.y / self.count + slope * (time - self.t / self.count), slope


@dataclass(frozen=True)
class Plotted(Record):
    """The times of the plotted samples [s], and the PRNR there [m]."""

    time: Joined
    raw: Joined
    unambiguous: Joined


@dataclass(frozen=True)
class Availability(Record):
    """By block of time: its number since the start, and the samples of all links by state.

    The rows of ``counts`` are all samples, and those with data, with a range, with SBR, and verified for TDI.
    """

    block: Joined
    counts: Joined


@dataclass(frozen=True)
class Michelson(Record):
    """X2's spectra by the source of its delays, and the six true delays in the middle of each window [s].

    ``laser_noise`` is the spectrum of the residual laser noise alone.
    """

    spectra: dict[str, Periodograms]
    delays: Joined
    laser_noise: Periodograms


@dataclass(frozen=True)
class Errors(Record):
    """One result in TCB less the truth, by row [m]: counts, sums of squares, the peak in sigmas, and plotted points."""

    points: Summed
    valid: Summed
    squared: Summed
    variance: Summed
    sigmas_squared: Summed
    largest_sigmas: Largest
    plotted: Joined
    plotted_sigma: Joined


@dataclass(frozen=True)
class Projection(Record):
    """Data times template, the template squared, and the variance of the first."""

    seen: Summed
    expected: Summed
    variance: Summed


@dataclass(frozen=True)
class Topology(Record):
    """The spectra of X2, Y2 and Z2; and with gravitational waves, those of the waves alone, and their amplitude."""

    spectra: Periodograms
    signal: Periodograms | None
    projection: Projection | None


@dataclass(frozen=True)
class Timing(Record):
    """The plotted times [s], the errors in TCB by group of metrics, and TDI by topology."""

    time: Joined
    errors: dict[str, Errors]
    topologies: dict[str, Topology]


@dataclass(frozen=True)
class Tally(Record):
    """All that a run's metrics and curves are computed from.

    ``offset`` is what TDIR ought to find, and ``prnr_offset`` what self-calibration ought to [s].
    """

    residuals: dict[str, Residuals]
    ambiguities: dict[str, Ambiguities]
    prn_fixes: Fixes
    sbr_fixes: Fixes
    offset: Line
    plotted: Plotted
    x2: Michelson | None
    timing: Timing
    prnr_offset: Line
    availability: Availability
