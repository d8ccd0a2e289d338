"""The two tasks of a window: fuse it alone, and conclude it once its neighbours' ends are known.

Both are plain functions of picklable values, so they can run anywhere.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Self

import h5py
import numpy as np

from fusion.data import (
    ESTIMATORS,
    Crosschecks,
    Estimate,
    Fix,
    Flag,
    FusionSettings,
    OffsetBlocks,
    Ranges,
    TcbEstimate,
    Telemetry,
    tcb_grid,
)
from fusion.pipeline import fuse
from fusion.stages import Stages
from fusion.support import (
    InputError,
    Progress,
    Seconds,
    get_json,
    put_json,
    serial_blas,
    silent,
)
from fusion.windows.cutting import Window
from fusion.windows.integers import CarryingCounter, Overlaps
from fusion.windows.levels import Ends, carry_levels, measure_ends
from fusion.windows.steps import with_doubt


@dataclass(frozen=True)
class Recipe:
    """How each window is fused. A subclass may make its telemetry on the spot, and do more with its ranges."""

    settings: FusionSettings
    stages: Mapping[str, Callable[[Any], Any]]

    def observe(self, source: Any, window: Window) -> tuple[Telemetry, Any]:
        """The telemetry of a window with its margins, and whatever :meth:`conclude` will need."""
        return source, None

    def amend(self, telemetry: Telemetry, ranges: Ranges) -> Ranges:
        """The ranges, which still have their margins."""
        return ranges

    def conclude(self, ranges: Ranges, context: Any, window: Window, progress: Progress) -> Any:
        """What is sent back of a window's final ranges."""
        return ranges


@dataclass(frozen=True)
class Advice:
    """What other windows have found: TDIR's sums over all of them, better PRN integers, and doubt of the level [s]."""

    offsets: OffsetBlocks | None = None
    fixes: Sequence[Fix] = ()
    doubt: Seconds | None = None


@dataclass(frozen=True)
class Border:
    """What a window tells the others. ``failure`` is why it has no ranges, and ``empty`` that it has no data either."""

    ends: Ends = field(default_factory=Ends.unknown)
    overlaps: Overlaps = field(default_factory=Overlaps.unknown)
    fixes: list[Fix] = field(default_factory=list)
    failure: str = ""
    empty: bool = False

    def store(self, group: h5py.Group) -> None:
        """Write into a group of an open file."""
        self.ends.store(group.create_group("ends"))
        self.overlaps.store(group.create_group("overlaps"))
        put_json(group, "rest", [[asdict(fix) for fix in self.fixes], self.failure, self.empty])

    @classmethod
    def load(cls, group: h5py.Group) -> Self:
        """Read what :meth:`store` wrote."""
        records, failure, empty = get_json(group, "rest")
        fixes = [Fix(**each | {"measured": {k: tuple(v) for k, v in each["measured"].items()}}) for each in records]
        return cls(Ends.load(group["ends"]), Overlaps.load(group["overlaps"]), fixes, failure, empty)


@dataclass(frozen=True)
class Fused:
    """A window between its two tasks. The ranges have no margins."""

    window: Window
    ranges: Ranges
    context: Any
    border: Border
    advised: bool

    def __sizeof__(self) -> int:
        """Roughly; it keeps a scheduler from moving this to another worker."""
        return 24 * self.ranges.pseudorange.nbytes


@dataclass(frozen=True)
class Findings:
    """What the whole record needs to know of a window. The checks count their samples from the record's start."""

    checks: Crosschecks
    border: Border


def _blank(telemetry: Telemetry, window: Window, failure: str, tcb: bool) -> Ranges:
    def missing(dtype: type = np.float64) -> Any:
        return np.full(telemetry.prnr.shape, np.nan, dtype)

    first = telemetry.first_sample
    start, stop = ((first + sample) / telemetry.fs for sample in window.core)
    return Ranges(
        fs=telemetry.fs,
        epoch=telemetry.epoch,
        first_sample=first,
        pseudorange=missing(),
        sigma=missing(np.float32),
        flags=np.full(telemetry.prnr.shape, Flag.NO_PRNR | Flag.NO_RATE | Flag.NO_DELTA_M | Flag.NO_SBR, np.uint16),
        tdi_delay=missing(),
        tdi_delay_rate=missing(),
        estimates={name: Estimate(missing(), missing(np.float32)) for name in ESTIMATORS},
        tcb=TcbEstimate.unknown(tcb_grid(telemetry.fs, first, first + telemetry.size))
        if telemetry.ground and tcb
        else None,
        crosschecks=Crosschecks(warnings=[f"No ranges from {start:.0f} s to {stop:.0f} s. {failure}"]),
    )


def fuse_alone(recipe: Recipe, source: Any, window: Window, advice: Advice, progress: Progress = silent) -> Fused:
    """Fuse one window. If it is one of several and its data are unusable, its ranges are NaN."""
    telemetry, context = recipe.observe(source, window)
    del source
    stages, counter = dict(recipe.stages), None
    if window.core != (0, window.last - window.first):
        counter = CarryingCounter(Stages.from_swaps(stages).prn_integers, window, advice.fixes)
        stages["prn_integers"] = counter
    given, settings = telemetry, recipe.settings
    if advice.doubt is not None:
        given = with_doubt(telemetry, advice.doubt, settings.compensate_delays)
        settings = settings.model_copy(update={"compensate_delays": True})

    try:
        ranges = fuse(given, settings, offsets=advice.offsets, stages=stages, progress=progress)
        border = Border(measure_ends(ranges, window), counter.overlaps, counter.fixes) if counter else Border()
    except InputError as error:
        if not counter or "replacement of the stage" in str(error):
            raise
        moves = np.abs(np.diff(np.nan_to_num(telemetry.prnr, posinf=0, neginf=0))) > 0
        ranges, border = (
            _blank(telemetry, window, str(error), settings.tcb),
            Border(failure=str(error), empty=bool(moves.mean() < 0.1)),
        )
    ranges = recipe.amend(telemetry, ranges).crop(*window.core)
    return Fused(window, ranges, context, border, advice.offsets is not None)


@serial_blas
def conclude(
    recipe: Recipe, fused: Fused, others: tuple[Ends, Ends], length: int, progress: Progress = silent
) -> tuple[Findings, Any]:
    """Join a window to those before and after it, which are ``length`` samples long, and finish it."""
    window, ranges = fused.window, carry_levels(fused.ranges, fused.border.ends, others, length)
    checks = ranges.crosschecks.crop(0, window.stop - window.start, origin=window.start)
    if fused.advised:  # or each window would keep a copy of the whole record's sums
        checks = replace(checks, offsets=None)
    return Findings(checks, fused.border), recipe.conclude(ranges, fused.context, window, progress)
