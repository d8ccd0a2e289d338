"""The two passes over a window. Both are plain functions of picklable values, so they can run anywhere."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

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
#: A window has no data if its PRNR changes at less than this part of its samples.
_LEAST_CHANGING_SHARE = 0.1


@dataclass(frozen=True)
class Recipe:
    """How each window is fused. A subclass may make its telemetry on the spot, and do more with its ranges.

    ``stages`` holds the replaced steps by name, and ``l1`` tells whether an L1 file is wanted. With ``margins``, a
    window's ranges keep those. A window's ``source`` is whatever the caller has loaded for it, which here is its
    telemetry.
    """

    settings: FusionSettings
    stages: Mapping[str, Callable[[Any], Any]]
    l1: bool = field(default=False, kw_only=True)
    margins: bool = field(default=False, kw_only=True)

    def observe(self, source: Any, window: Window) -> tuple[Telemetry, Any]:
        """The telemetry of a window with its margins, and whatever :meth:`conclude` will need."""
        return source, None

    def observe_again(self, source: Any, window: Window) -> tuple[Telemetry, Any]:
        """A window's telemetry and context for the second pass, in which only an L1 file needs the series."""
        return self.observe(source, window)

    def for_l1(self, telemetry: Telemetry, ranges: Ranges, window: Window) -> L1Window | None:
        """The window's part of an L1 file, if one is wanted."""
        if not self.l1:
            return None
        is_first = window.start == 0
        return l1_window(telemetry, ranges, self.settings, window.core, is_first)

    def conclude(self, ranges: Ranges, context: Any, window: Window, progress: Progress) -> Any:
        """The window's product: what is sent back of its final ranges, which come with their margins."""
        return ranges if self.margins else ranges.crop(*window.core)


@dataclass(frozen=True)
class Failure:
    """Why a window has no ranges, and whether it has no data either."""

    reason: str
    empty: bool

    @classmethod
    def of(cls, error: InputError, telemetry: Telemetry) -> Self:
        """The failure of a window whose telemetry was refused. It is empty if its PRNR hardly ever changes."""
        prnr = np.nan_to_num(telemetry.prnr, posinf=0, neginf=0)
        changes = np.diff(prnr) != 0
        return cls(str(error), empty=bool(changes.mean() < _LEAST_CHANGING_SHARE))


class Drafted(NamedTuple):
    """The result of a window's first pass: its summary and its draft, or its failure and no draft."""

    outcome: Summary | Failure
    draft: Draft | None


class Finished(NamedTuple):
    """A finished window: its findings, what the recipe has concluded, and its part of an L1 file if one is wanted."""

    checks: Crosschecks
    product: Any
    l1: L1Window | None


class UnusableRecordError(InputError):
    """No window can be fused, so there is nothing to resume."""


def give_up_if_hopeless(outcomes: Mapping[int, Any], count: int) -> None:
    """Raise :class:`UnusableRecordError` if the first few of ``count`` windows with data, or all, have failed.

    ``outcomes`` holds, by number, the windows that are done. The error gives the reason of the first that has data.
    """
    failures = []
    with_data = []
    for number in range(count):
        outcome = outcomes.get(number)
        if not isinstance(outcome, Failure):
            return
        failures.append(outcome)
        if not outcome.empty:
            with_data.append(outcome)
        if len(with_data) == _PATIENCE:
            break
    first = with_data[0] if with_data else failures[0]
    raise UnusableRecordError(first.reason)


@serial_blas
def draft_window(recipe: Recipe, source: Any, window: Window, cell_duration: float) -> Drafted:
    """The first pass over a window. Telemetry that is refused fails only this window; a faulty replacement raises."""
    telemetry = recipe.observe(source, window)[0]
    stages = Stages.from_swaps(recipe.stages)
    try:
        summary, draft = first_pass(telemetry, recipe.settings, stages, window.core, cell_duration)
    except InputError as error:
        if "replacement of the stage" in str(error):
            raise
        return Drafted(Failure.of(error, telemetry), draft=None)
    return Drafted(summary, draft)


def _blank(telemetry: Telemetry, window: Window, failure: Failure, tcb: bool) -> Ranges:
    """The ranges of a window that has failed: NaN throughout, with flags and a warning that gives the reason."""

    def missing(dtype: type = np.float64) -> Any:
        return np.full(telemetry.prnr.shape, np.nan, dtype)

    first = telemetry.first_sample
    start, stop = (first + np.array(window.core)) / telemetry.fs
    tcb_times = tcb_grid(telemetry.fs, first, first + telemetry.size)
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
        tcb=TcbEstimate.unknown(tcb_times) if telemetry.ground and tcb else None,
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
) -> Finished:
    """The second pass over a window. Its findings are only the remarks that it adds to those of the whole record.

    A ``draft`` that there was no room to keep is made again.
    """
    if isinstance(constants, Failure):
        telemetry, context = recipe.observe_again(source, window)
        ranges = _blank(telemetry, window, constants, recipe.settings.tcb)
        known = Crosschecks()
    else:
        draft = draft or draft_window(recipe, source, window, cell_duration).draft
        assert draft
        telemetry, context = recipe.observe_again(source, window)
        ranges = second_pass(telemetry, recipe.settings, draft, constants)
        known = constants.checks
    added = Crosschecks(
        warnings=ranges.crosschecks.warnings[len(known.warnings) :],
        notes=ranges.crosschecks.notes[len(known.notes) :],
    )
    product = recipe.conclude(ranges, context, window, silent)
    return Finished(added, product, recipe.for_l1(telemetry, ranges, window))
