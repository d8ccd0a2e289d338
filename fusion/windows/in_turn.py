"""The paper's algorithm on a record of any length. Its filter runs on, so the windows are fused one after the other."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fusion.adjustment import capped
from fusion.data import (
    SERIES,
    Crosschecks,
    Estimate,
    FilterState,
    Fix,
    FusionSettings,
    Handover,
    OffsetBlocks,
    Products,
    Ranges,
    Telemetry,
)
from fusion.l1 import L1Window
from fusion.numerics import LINKS
from fusion.paper import kalman_pass, require_prnr, second_rate_noise, settled_sigma, three_stages
from fusion.paper_ranges import NO_OFFSETS, ranges_of_products
from fusion.screening import admit
from fusion.support import InputError, Progress, Rates, serial_blas, silent
from fusion.timing import add_tcb
from fusion.windows.checkpoints import Checkpoints
from fusion.windows.cutting import Window
from fusion.windows.tasks import Failure, Recipe, give_up_if_hopeless
from fusion.windows.workers import Workers


@dataclass(frozen=True)
class Turn:
    """What is kept of a finished window.

    Attributes
    ----------
    checks
        Its findings, with the samples counted from the first of the record.
    handover, margin
        Where the next window goes on, and this one's ranges over the next one's leading margin.
    failure
        Why it has no PRNR of its own; None if it has one.
    """

    checks: Crosschecks
    handover: Handover
    margin: Ranges
    failure: Failure | None


def _screened(telemetry: Telemetry, window: Window) -> tuple[Telemetry, list[str], Failure | None]:
    """The telemetry after input screening, with warnings. A window that is refused becomes a gap."""
    try:
        screened, warnings = admit(telemetry)
    except InputError as error:
        start, stop = (telemetry.first_sample + np.array(window.core)) / telemetry.fs
        nothing: dict[str, Any] = dict.fromkeys(SERIES, np.full(telemetry.prnr.shape, np.nan))
        warning = f"The data from {start:.0f} s to {stop:.0f} s are taken for a gap. {error}"
        return replace(telemetry, **nothing), [warning], Failure.of(error, telemetry)
    try:
        require_prnr(screened)
    except InputError as error:
        return screened, warnings, Failure(str(error), empty=True)
    return screened, warnings, None


def _recentred(state: FilterState | None) -> FilterState | None:
    """Move a filter's origin to its present range, so that the deviation from it stays small over a year."""
    if state is None:
        return None
    deviation, *others = state.values
    origin = state.origin + deviation
    rounded_off = state.origin - origin + deviation
    return FilterState(origin, (rounded_off, *others))


def _latest(fixes: Sequence[Fix], earlier: Sequence[Fix | None], stop: int) -> tuple[Fix | None, ...]:
    """By link, the last of the ``fixes`` that begins before the sample ``stop``, or else the ``earlier`` one."""
    found = {fix.link: fix for fix in fixes if fix.start < stop}
    return tuple(found.get(link, before) for link, before in zip(LINKS, earlier, strict=True))


def _is_settled(sbr_fix: Fix | None, settings: FusionSettings) -> bool:
    """Whether an SBR integer was rounded after the filter's second pass had settled."""
    if sbr_fix is None:
        return False
    _, sigma = sbr_fix.measured["kalman_second"]
    return sigma <= settled_sigma(settings.min_probability)


def _hand_over(
    products: Products, telemetry: Telemetry, settings: FusionSettings, earlier: Handover, stop: int, start: int
) -> Handover:
    """The state of the algorithm at this window's sample ``stop``, which is the next window's sample ``start``."""
    prnr = products.unambiguous_prnr[:, :stop]
    last_prnr = earlier.last_prnr.copy()
    last_sample = earlier.last_prnr_sample.copy()
    for link, row in enumerate(prnr):
        known = np.flatnonzero(np.isfinite(row))
        if known.size:
            last_prnr[link] = row[known[-1]]
            last_sample[link] = telemetry.first_sample + known[-1]

    def states(rates: Rates, noise: float, before: Sequence[FilterState | None]) -> tuple[FilterState | None, ...]:
        """Run a pass of the filter again up to ``stop``, since the products' own has run on into the margin."""
        again = kalman_pass(prnr, rates[:, :stop], telemetry.fs, settings.paper_filter, noise, earlier.start, before)
        return tuple(map(_recentred, again._final))

    # An integer that was rounded before the filter had settled is not carried on: the next anchors can do better.
    sbr_fixes = _latest(products.sbr_fixes, earlier.sbr_fixes, stop + 1)
    settled = [_is_settled(fix, settings) for fix in sbr_fixes]
    sbr_at_stop = products.sbr[:, min(stop, telemetry.size - 1)]
    return Handover(
        start=start,
        last_prnr=last_prnr,
        last_prnr_sample=last_sample,
        prn_fixes=_latest(products.prn_fixes, earlier.prn_fixes, stop),
        first_pass=states(products.range_rates, settings.paper_filter.rate_noise, earlier.first_pass),
        second_pass=states(products.corrected_rates, second_rate_noise(settings), earlier.second_pass),
        sbr_fixes=sbr_fixes,
        sbr=np.where(settled, sbr_at_stop, np.nan),
    )


def _with_margin(ranges: Ranges, margin: Ranges) -> Ranges:
    """The ranges with their first samples taken from the earlier window, since TCB and TDI reach back into them."""

    def joined(early: Any, late: Any) -> Any:
        return np.concatenate([early, late[:, early.shape[1] :]], axis=1)

    estimates = {
        name: Estimate(
            joined(early.pseudorange, ranges.estimates[name].pseudorange),
            joined(early.sigma, ranges.estimates[name].sigma),
        )
        for name, early in margin.estimates.items()
    }
    names = ("pseudorange", "sigma", "flags", "tdi_delay", "tdi_delay_rate")
    series = {name: joined(getattr(margin, name), getattr(ranges, name)) for name in names}
    return replace(ranges, estimates=estimates, **series)


def _own_checks(ranges: Ranges, window: Window, warnings: list[str]) -> Crosschecks:
    """A window's findings without those of its margins, with the samples counted from the first of the record."""
    checks = ranges.crosschecks.crop(*window.core, origin=window.start)
    offsets = checks.offsets
    if offsets:
        _, stop = window.core
        block_samples = offsets.time * ranges.fs - ranges.first_sample
        own = block_samples < stop
        offsets = offsets.select(own) if own.any() else None
    return replace(checks, offsets=offsets, warnings=warnings + checks.warnings)


@serial_blas
def take_turn(
    recipe: Recipe, source: Any, window: Window, next_first: int, earlier: Turn | None
) -> tuple[Turn, Any, L1Window | None]:
    """Fuse one window. Returns what is kept of it, the recipe's product, and its part of an L1 file.

    ``next_first`` is the sample of the record at which the next window's margin begins.
    """
    given, context = recipe.observe(source, window)
    telemetry, warnings, failure = _screened(given, window)
    handover = earlier.handover if earlier else Handover()
    products, treated = three_stages(telemetry, recipe.settings, handover)
    ranges = ranges_of_products(products, telemetry, treated, recipe.settings)
    _, stop = window.core
    handover = _hand_over(products, telemetry, recipe.settings, handover, stop, start=window.stop - next_first)
    del products, treated  # their memory is needed for TCB and the product

    if earlier:
        ranges = _with_margin(ranges, earlier.margin)
    margin = replace(ranges.crop(next_first - window.first, stop), crosschecks=Crosschecks())
    ranges = add_tcb(ranges, telemetry, recipe.settings)
    turn = Turn(_own_checks(ranges, window, warnings), handover, margin, failure)
    product = recipe.conclude(ranges, context, window, silent)
    return turn, product, recipe.for_l1(given, ranges, window)


def _joined_fixes(fixes: Sequence[Fix]) -> list[Fix]:
    """The fixes by link and time. Neighbours that differ only in their samples were carried on, and become one."""
    joined: list[Fix] = []
    for fix in sorted(fixes, key=lambda fix: (LINKS.index(fix.link), fix.start)):
        if joined and replace(joined[-1], start=fix.start, stop=fix.stop) == fix:
            joined[-1] = replace(joined[-1], stop=fix.stop)
        else:
            joined.append(fix)
    return joined


def _joined_checks(parts: Sequence[Crosschecks]) -> Crosschecks:
    """The findings of the whole record, from those of its windows."""
    offsets = [part.offsets for part in parts if part.offsets]
    notes = [note for part in parts for note in part.notes]
    if offsets:
        notes = [note for note in notes if note != NO_OFFSETS]
    return replace(
        parts[0],
        prn_fixes=_joined_fixes([fix for part in parts for fix in part.prn_fixes]),
        sbr_fixes=_joined_fixes([fix for part in parts for fix in part.sbr_fixes]),
        offsets=OffsetBlocks.join(offsets) if offsets else None,
        warnings=capped([warning for part in parts for warning in part.warnings]),
        notes=capped(notes),
    )


def fuse_in_turn(
    windows: Sequence[Window], load: Callable[[Window], Any], store: Checkpoints, workers: Workers, progress: Progress
) -> Crosschecks:
    """Finish every window that ``store`` lacks, in their order, and return the findings of the whole record."""
    turn: Turn | None = None
    checks = []
    outcomes: dict[int, Failure | None] = {}
    for number, window in enumerate(windows):
        if kept := store.get(number, "turn"):
            turn = kept
        else:
            is_last = number == len(windows) - 1
            next_first = window.stop if is_last else windows[number + 1].first
            turn, product, l1 = workers.submit(take_turn, load(window), window, next_first, turn).result()
            store.keep_results(number, product, l1)
            store.put(number, "turn", turn)
            del product, l1  # or they would stay in memory while the next window is fused
        assert turn
        outcomes[number] = turn.failure
        give_up_if_hopeless(outcomes, len(windows))
        checks.append(turn.checks)
        progress("Windows", (number + 1) / len(windows))
    return _joined_checks(checks)
