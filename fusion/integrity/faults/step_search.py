"""The search for steps in the six residuals.

Nine explanations, three clocks and six PRNRs, are scanned together, from short windows to long. The clearest step is
judged and cut out, until none is left. A window is here the length of a mean, as in :mod:`.contrast`.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import median_filter
from scipy.special import chdtri, ndtri

from fusion.integrity.faults.contrast import Contrast, Difference
from fusion.integrity.faults.step_causes import Judge, Suspect
from fusion.integrity.faults.steps import JUMP_SIGNS, Step, clipped_span, jump_lags
from fusion.support import Floats, Integers, Seconds, Variances, compiled, compiled_step, threaded

# The scan
#: The chance of a false step in the data, for each explanation and window.
_FALSE_STEP = 1e-7
#: A scan looks at this many places within the length of one window.
_PLACES_PER_WINDOW = 4
#: The local noise comes from this many neighbouring places of a scan.
_NEIGHBOURS = 49
#: The local noise counts where its variance exceeds the record's by more than this factor.
_LOCALLY_LOUD = 2

# A link that is merely noisy
#: A link may have this many steps, and one more for each such time [s]. If it has more, they are its noise.
_FEW_STEPS = 12
_COMMON_S = 300.0
#: Such a link keeps only its steps of at least this many times the common size.
_UNCOMMON = 3


@dataclass(frozen=True)
class SearchResult:
    """All steps, and each link's contrast as it is cut at them."""

    steps: list[Step]
    contrasts: list[Contrast]


def _local_excess(scan: Difference) -> Floats:
    """The factor by which the variance around each place exceeds the record's, since noise can come and go."""
    # Across a gap the difference stands still, and must count once.
    has_changed = np.diff(scan.value, prepend=np.inf) != 0
    fresh = np.flatnonzero(np.isfinite(scan.variance) & has_changed)
    if fresh.size < _NEIGHBOURS:
        return np.ones(scan.value.size)
    chi_squared = scan.value[fresh] ** 2 / scan.variance[fresh]
    excess = median_filter(chi_squared, _NEIGHBOURS, mode="mirror") / chdtri(1, 0.5)
    return np.interp(np.arange(scan.value.size), fresh, np.where(excess > _LOCALLY_LOUD, excess, 1.0))


@compiled_step
def _within(place: int, size: int) -> int:
    """The nearest of ``size`` places."""
    return min(max(place, 0), size - 1)


@compiled
def _best_explanation(value: Seconds, variance: Variances, signs: Floats, lags: Integers) -> tuple[float, int, int]:
    """The largest χ² of any explanation at any place, with the link and the place that contribute most to it.

    ``value`` and ``variance`` are the scans, by link and place. A PRNR's step has ``χ² = value² / variance``. A clock's
    jump has ``χ² = (Σ sign value / variance)² / Σ (1 / variance)`` over its four links. ``signs`` and ``lags`` say, by
    clock and link, with which sign and how many places late the jump shows.
    """
    size = value.shape[1]
    best = -1.0
    best_link = 0
    best_place = 0
    for link in range(6):
        for place in range(size):
            chi_squared = value[link, place] ** 2 / variance[link, place]
            if chi_squared > best:
                best = chi_squared
                best_link = link
                best_place = place

    best_clock = -1
    jump_place = 0
    for clock in range(3):
        weighted_sum = np.zeros(size)
        total_weight = np.zeros(size)
        for link in range(6):
            sign = signs[clock, link]
            lag = lags[clock, link]
            if sign:
                for place in range(size):
                    there = np.uint64(_within(place + lag, size))
                    weight = 1 / variance[link, there]
                    weighted_sum[place] += sign * weight * value[link, there]
                    total_weight[place] += weight
        for place in range(size):
            chi_squared = weighted_sum[place] ** 2 / max(total_weight[place], 1e-300)
            if chi_squared > best:
                best = chi_squared
                best_clock = clock
                jump_place = place

    if best_clock >= 0:
        strongest = -1.0
        for link in range(6):
            place = _within(jump_place + lags[best_clock, link], size)
            chi_squared = value[link, place] ** 2 / variance[link, place]
            if signs[best_clock, link] and chi_squared > strongest:
                strongest = chi_squared
                best_link = link
                best_place = place
    return best, best_link, best_place


class _Scanner:
    """The six links' contrasts as they are cut so far, their scans, and the suspects that have been dealt with."""

    def __init__(self, contrasts: Sequence[Contrast], lags: Integers) -> None:
        self.contrasts = list(contrasts)
        self._lags = lags
        self._scans: list[dict[float, Difference]] = [{} for _ in contrasts]
        self._passed_over: list[Suspect] = []

    def clearest(self) -> Suspect | None:
        """The clearest step at the shortest window that shows any; None if no window does."""
        for window in self.contrasts[0].windows:
            if suspect := self._clearest_at(window):
                return suspect
        return None

    def pass_over(self, suspect: Suspect) -> None:
        """Look no more at what the suspect's link shows around its place, at its window."""
        self._passed_over.append(suspect)

    def cut(self, link: int, steps: Sequence[Step], common_step: float) -> None:
        """Cut a link at its own among the steps, and take its steps of about ``common_step`` [s] for noise."""
        spans = [step.span for step in steps if step.link == link]
        self.contrasts[link] = self.contrasts[link].with_cuts(spans, common_step)
        self._scans[link].clear()

    def _scan(self, link: int, places: Integers, window: float) -> Difference:
        """A link's differences at all places of one window. They are kept until the link is cut again."""
        if window not in self._scans[link]:
            self._scans[link][window] = self.contrasts[link].across(places, places, window)
        return self._scans[link][window]

    def _clearest_at(self, window: float) -> Suspect | None:
        """The clearest step at one window, if it stands out of both the record's noise and the local noise."""
        size = self.contrasts[0].size
        stride = int(window) // _PLACES_PER_WINDOW
        places = np.arange(0, size, stride)
        lags = np.rint(self._lags / stride).astype(np.int64)

        scans = threaded(functools.partial(self._scan, places=places, window=window), range(6), places.size)
        value = np.array([scan.value for scan in scans])
        variance = np.array([scan.variance for scan in scans])
        for old in self._passed_over:
            if old.window == window:
                variance[old.link, np.abs(places - old.place) <= window] = np.inf

        # The data hold size / window independent places, and a step may have either sign.
        limit = ndtri(_FALSE_STEP * window / size / 2) ** 2
        chi_squared, _, _ = _best_explanation(value, variance, JUMP_SIGNS, lags)
        if chi_squared > limit:  # the local noise can only lower it, so it is not measured otherwise
            variance *= [_local_excess(scan) for scan in scans]
            chi_squared, link, index = _best_explanation(value, variance, JUMP_SIGNS, lags)
            if chi_squared > limit:
                return Suspect(link, index * stride, window)
        return None


def _is_common(step: Step, link: int, common_step: float) -> bool:
    """Whether a step is on a noisy link, and too small to stand out of that link's steps of ``common_step`` [s]."""
    return step.link == link and 0 < abs(step.size) < _UNCOMMON * common_step


def search_steps(
    contrasts: Sequence[Contrast], known: Sequence[Step], lag: Integers, code_length: float | None, fs: float
) -> SearchResult:
    """Find every step beside the ``known`` ones. ``lag`` is each link's pseudorange in samples."""
    size = contrasts[0].size
    most_steps = _FEW_STEPS + size / fs / _COMMON_S
    lags = jump_lags(lag)
    scanner = _Scanner(contrasts, lags)
    steps = list(known)
    for link in {step.link for step in known}:
        scanner.cut(link, known, contrasts[link].common_step)

    while suspect := scanner.clearest():
        scanner.pass_over(suspect)
        judge = Judge(tuple(scanner.contrasts), tuple(steps), lags, code_length, fs)
        for found in judge.explain(suspect):
            link = found.link
            start, stop = clipped_span(found.span, size)
            steps.append(replace(found, start=start, stop=stop))

            common_step = scanner.contrasts[link].common_step
            sizes = [abs(step.size) for step in steps if step.link == link and step.size]
            if len(sizes) > most_steps:
                common_step = max(2 * common_step, float(np.median(sizes)))
                steps = [step for step in steps if not _is_common(step, link, common_step)]
            scanner.cut(link, steps, common_step)
    return SearchResult(steps, scanner.contrasts)


def find_steps(
    contrasts: Sequence[Contrast], known: Sequence[Step], lag: Integers, code_length: float | None, fs: float
) -> list[Step]:
    """The ``known`` steps and all others that the contrasts show. ``lag`` is each link's pseudorange in samples."""
    return search_steps(contrasts, known, lag, code_length, fs).steps
