"""The two passes over a window. Both are plain functions of picklable values, so they can run anywhere."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from fusion.adjustment import Constants, Summary
from fusion.data import (
    ESTIMATORS,
    Crosschecks,
    Estimate,
    Flag,
    FusionSettings,
    Ranges,
    TcbEstimate,
    Telemetry,
    tcb_grid,
)
from fusion.l1 import L1Window, l1_window
from fusion.pipeline import Draft, first_pass, second_pass
from fusion.stages import Stages
from fusion.support import InputError, Progress, serial_blas, silent
from fusion.windows.cutting import Window

#: If this many windows with data fail before one succeeds, the mistake is in the whole record.
_PATIENCE = 3


@dataclass(frozen=True)
class Recipe:
    """How each window is fused. A subclass may make its telemetry on the spot, and do more with its ranges."""

    settings: FusionSettings
    stages: Mapping[str, Callable[[Any], Any]]
    l1: bool = field(default=False, kw_only=True)

    def observe(self, source: Any, window: Window) -> tuple[Telemetry, Any]:
        """The telemetry of a window with its margins, and whatever :meth:`conclude` will need."""
        return source, None

    def observe_again(self, source: Any, window: Window) -> tuple[Telemetry, Any]:
        """The same for the second pass, in which only an L1 file needs the telemetry's series."""
        return self.observe(source, window)

    def for_l1(self, telemetry: Telemetry, ranges: Ranges, window: Window) -> L1Window | None:
        """The window's part of an L1 file, if one is wanted."""
        return l1_window(telemetry, ranges, self.settings, window.core, not window.start) if self.l1 else None

    def conclude(self, ranges: Ranges, context: Any, window: Window, progress: Progress) -> Any:
        """What is sent back of a window's final ranges, which still have their margins."""
        return ranges.crop(*window.core)


@dataclass(frozen=True)
class Failure:
    """Why a window has no ranges, and whether it has no data either."""

    reason: str
    empty: bool

    @classmethod
    def of(cls, error: InputError, telemetry: Telemetry) -> Self:
        """The failure of a window whose telemetry was refused. It is empty if its PRNR hardly ever changes."""
        moves = np.abs(np.diff(np.nan_to_num(telemetry.prnr, posinf=0, neginf=0))) > 0
        return cls(str(error), bool(moves.mean() < 0.1))


class UnusableRecordError(InputError):
    """No window can be fused, so there is nothing to resume."""


def give_up_if_hopeless(outcomes: Mapping[int, Any], count: int) -> None:
    """Raise :class:`UnusableRecordError` if the first few of ``count`` windows with data, or all, have failed."""
    failures = []
    for number in range(count):
        if not isinstance(outcome := outcomes.get(number), Failure):
            return
        failures.append(outcome)
        if sum(not each.empty for each in failures) == _PATIENCE:
            break
    raise UnusableRecordError(min(failures, key=lambda each: each.empty).reason)


@serial_blas
def draft_window(
    recipe: Recipe, source: Any, window: Window, cell_duration: float
) -> tuple[Summary | Failure, Draft | None]:
    """The first pass."""
    telemetry, stages = recipe.observe(source, window)[0], Stages.from_swaps(recipe.stages)
    try:
        return first_pass(telemetry, recipe.settings, stages, window.core, cell_duration)
    except InputError as error:
        if "replacement of the stage" in str(error):
            raise
        return Failure.of(error, telemetry), None


def _blank(telemetry: Telemetry, window: Window, failure: Failure, tcb: bool) -> Ranges:
    def missing(dtype: type = np.float64) -> Any:
        return np.full(telemetry.prnr.shape, np.nan, dtype)

    first = telemetry.first_sample
    start, stop = ((first + sample) / telemetry.fs for sample in window.core)
    times = tcb_grid(telemetry.fs, first, first + telemetry.size)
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
        tcb=TcbEstimate.unknown(times) if telemetry.ground and tcb else None,
        crosschecks=Crosschecks(warnings=[f"No ranges from {start:.0f} s to {stop:.0f} s. {failure.reason}"]),
    )


@serial_blas
def finish_window(
    recipe: Recipe,
    source: Any,
    window: Window,
    draft: Draft | None,
    constants: Constants | Failure,
    cell_duration: float,
) -> tuple[Crosschecks, Any, L1Window | None]:
    """The second pass. Returns the remarks that it has added, the recipe's product, and its part of an L1 file.

    A ``draft`` that there was no room to keep is made again.
    """
    if isinstance(constants, Failure):
        telemetry, context = recipe.observe_again(source, window)
        ranges, known = _blank(telemetry, window, constants, recipe.settings.tcb), Crosschecks()
    else:
        draft = draft or draft_window(recipe, source, window, cell_duration)[1]
        assert draft
        telemetry, context = recipe.observe_again(source, window)
        ranges, known = second_pass(telemetry, recipe.settings, draft, constants), constants.checks
    checks = ranges.crosschecks
    added = replace(
        Crosschecks(), warnings=checks.warnings[len(known.warnings) :], notes=checks.notes[len(known.notes) :]
    )
    return added, recipe.conclude(ranges, context, window, silent), recipe.for_l1(telemetry, ranges, window)
