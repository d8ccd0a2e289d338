"""The search for steps in the six residuals."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import median_filter
from scipy.special import chdtri, ndtri

from fusion.integrity.faults.contrast import Contrast, Difference
from fusion.integrity.faults.steps import _SHARP_SIGMAS, BLURRED_S, Step
from fusion.numerics import DISTANT, EMITTER, RECEIVER, Span, wrap
from fusion.support import C_M_PER_S, Floats, Integers, Mask, Seconds, Variances, compiled, threaded

#: The chance of a false step, for each explanation and window.
_FALSE_STEP = 1e-7
#: The log-likelihood ratio from which a sample is sure to lie on one side of a step.
_SURE = 14.0
#: A step is judged with windows this many times as long as the first that showed it.
_CLOSER_LOOK = 4
#: How far the time of a jump may differ between the links that see it, beyond their pseudoranges [s].
_SLACK = 0.5
#: A jump also moves the time at which a range is read, so the links' steps differ: by 1 m for 10 ms. Only a large
#: step is likely to stand for such a jump less whole code lengths, so they may differ by this share, up to so much [s].
_UNEQUAL, _MOST_UNEQUAL = 1e-3, 0.5 / C_M_PER_S
#: The two links of an arm mirror each other if their steps agree within this share.
_MIRRORED = 0.1
#: A clock is singled out if the links beside the strongest show its jump at this many sigmas.
_CONFIRMED = 3.0
#: A link that steps more often than once in this time [s], and more than a dozen times, is merely noisy.
_COMMON_S = 300.0
#: The local noise comes from this many places, four to a window.
_NEIGHBOURS = 49
#: By clock and link: the sign with which a jump enters.
_SIGNS = 1.0 * (np.arange(3)[:, None] == RECEIVER) - (np.arange(3)[:, None] == EMITTER)


@dataclass(frozen=True)
class _Fit:
    """One clock's jump held against its four links.

    ``zones`` and ``sizes`` are where it would lie on each, and what each shows there. It is ``confirmed`` if it fits
    and is needed, or if it fits all but one link, whose step is then ``odd`` by so much.
    """

    zones: dict[int, Span]
    sizes: dict[int, float]
    blind: list[int]
    fits: bool
    confirmed: bool
    odd: dict[int, float]


def _local_excess(scan: Difference) -> Floats:
    """By how much the noise around each place exceeds the record's, in variance: noise can come and go."""
    # Across a gap the difference stands still, and must count once.
    fresh = np.flatnonzero(np.isfinite(scan.variance) & (np.diff(scan.value, prepend=np.inf) != 0))
    if fresh.size < _NEIGHBOURS:
        return np.ones(scan.value.size)
    local = median_filter(scan.value[fresh] ** 2 / scan.variance[fresh], _NEIGHBOURS, mode="mirror") / chdtri(1, 0.5)
    return np.interp(np.arange(scan.value.size), fresh, np.where(local > 2, local, 1.0))


@compiled
def _best_explanation(value: Seconds, variance: Variances, lags: Integers) -> tuple[float, int, int]:
    """From each link's scan, and by clock and link the number of places by which a jump comes late."""
    size, best, found = value.shape[1], -1.0, (0, 0)
    for link in range(6):
        for at in range(size):
            if value[link, at] ** 2 / variance[link, at] > best:
                best, found = value[link, at] ** 2 / variance[link, at], (link, at)
    for clock in range(3):
        pull, total = np.zeros(size), np.zeros(size)
        for link in range(6):
            sign, lag = _SIGNS[clock, link], lags[clock, link]
            for at in range(size if sign else 0):
                place = np.uint64(min(max(at + lag, 0), size - 1))
                weight = 1 / variance[link, place]
                pull[at], total[at] = pull[at] + sign * weight * value[link, place], total[at] + weight
        for at in range(size):
            if pull[at] ** 2 / max(total[at], 1e-300) > best:
                best, most = pull[at] ** 2 / max(total[at], 1e-300), -1.0
                for link in range(6):
                    there = min(max(at + lags[clock, link], 0), size - 1)
                    if _SIGNS[clock, link] and value[link, there] ** 2 / variance[link, there] > most:
                        most, found = value[link, there] ** 2 / variance[link, there], (link, there)
    return best, found[0], found[1]


class _Search:
    def __init__(self, contrasts: Sequence[Contrast], lag: Integers, code_length: float | None, fs: float) -> None:
        self._contrasts, self._period, self._size = contrasts, code_length or 1e9, contrasts[0].weight.size
        self._lags, self._slack = np.where(_SIGNS < 0, lag, 0), int(np.ceil(_SLACK * fs))
        self._blurred, self._judged = BLURRED_S * fs, list[tuple[int, int, float]]()
        self._scans: list[dict[float, Difference]] = [{} for _ in contrasts]

    def _scan(self, link: int, places: Integers, window: float) -> Difference:
        if window not in self._scans[link]:
            self._scans[link][window] = self._contrasts[link].across(places, places, window)
        return self._scans[link][window]

    def _strongest(self, value: Seconds, variance: Variances, stride: int) -> tuple[float, int, int]:
        """The best explanation's squared significance, with the link and the place that contribute most to it."""
        best, link, at = _best_explanation(value, variance, np.rint(self._lags / stride).astype(np.int64))
        return best, link, at * stride

    def clearest(self) -> tuple[int, int, float] | None:
        """At the shortest window that shows a step: the link that shows it best, its place, and that window."""
        for window in self._contrasts[0].windows:
            stride, limit = int(window) // 4, ndtri(_FALSE_STEP * window / self._size / 2) ** 2
            places = np.arange(0, self._size, stride)
            scans = threaded(functools.partial(self._scan, places=places, window=window), range(6), places.size)
            value, variance = np.array([scan.value for scan in scans]), np.array([scan.variance for scan in scans])
            for link, place, _ in (each for each in self._judged if each[2] == window):
                variance[link, np.abs(places - place) <= window] = np.inf
            if self._strongest(value, variance, stride)[0] > limit:
                best, link, place = self._strongest(value, variance * [_local_excess(scan) for scan in scans], stride)
                if best > limit:
                    return link, place, window
        return None

    def _locate(self, places: Mapping[int, int], window: float) -> dict[int, Span]:
        """The stretch on each link that is sure to hide a step which they share, given about where it lies on each."""
        found = [self._contrasts[link].evidence(place, window) for link, place in places.items()]
        found = [(first - place, terms) for (first, terms), place in zip(found, places.values(), strict=True)]
        low, high = min(first for first, _ in found), max(first + terms.size for first, terms in found)
        profile = np.zeros(high - low)
        for first, terms in found:
            profile[first - low :][: terms.size] += terms
        start, stop = low + np.flatnonzero(profile >= profile.max() - _SURE)[[0, -1]]
        return {link: (int(at + start - self._slack), int(at + stop + self._slack)) for link, at in places.items()}

    def _try_clock(self, clock: int, link: int, place: int, window: float) -> _Fit:
        links, lags = np.flatnonzero(_SIGNS[clock]), self._lags[clock]
        zones = self._locate({k: place - lags[link] + lags[k] for k in links.tolist()}, window)
        size, variance, _ = np.transpose([self._contrasts[k].best_across(*zones[k], window) for k in zones])
        jump = size * _SIGNS[clock, links]
        own = jump[links == link][0]
        jump = own + wrap(jump - own, self._period)
        weight = 1 / (variance + min(_UNEQUAL * abs(own), _MOST_UNEQUAL) ** 2)

        def agree(among: Mask) -> tuple[bool, bool, float]:
            """Whether some links show one jump, whether they do without the strongest of them, and its size."""
            mean = (weight * among) @ jump / max(weight @ among, 1e-300)
            pull = np.sign(mean) * weight * among * jump
            rest = among & (np.arange(4) != np.argmax(pull * jump * np.sign(mean)))
            fits = (weight * among) @ (jump - mean) ** 2 < chdtri(3, 1e-5)
            return bool(fits), bool(fits and pull @ rest > _CONFIRMED * np.sqrt(weight @ rest)), mean

        fits, confirmed, _ = agree(np.ones(4, dtype=bool))
        odd: dict[int, float] = {}
        for place in range(4) if not fits else []:
            if (others := agree(np.arange(4) != place))[1] and not odd:
                odd = {int(links[place]): float((jump[place] - others[2]) * _SIGNS[clock, links[place]])}
        sizes, blind = dict(zip(zones, size.tolist(), strict=True)), links[np.isinf(variance)].tolist()
        return _Fit(zones, sizes, blind, fits, confirmed or bool(odd), odd)

    def judge(self, link: int, place: int, window: float) -> list[Step]:
        """The steps that explain what a link shows near a place; none, if it is wander."""
        window *= _CLOSER_LOOK
        fits = [self._try_clock(clock, link, place, window) for clock in (RECEIVER[link], EMITTER[link])]
        if confirmed := [fit for fit in fits if fit.confirmed and fit.fits] or [fit for fit in fits if fit.confirmed]:
            jumps = [Step(k, *zone, fit.sizes[k], "clock") for fit in confirmed for k, zone in fit.zones.items()]
            return jumps + [Step(k, *fit.zones[k], odd, "either") for fit in confirmed for k, odd in fit.odd.items()]
        zone = self._locate({link: place}, window)[link]
        size, variance, _ = self._contrasts[link].best_across(*zone, window)
        if size**2 < _SHARP_SIGMAS**2 * variance and zone[1] - zone[0] > self._blurred:
            return []
        # Whatever the clocks do, they step the two links of an arm by opposite amounts.
        back = int(DISTANT[link])
        mirror = min(fits, key=lambda fit: abs(fit.sizes[back] + size))
        if abs(mirror.sizes[back] + size) < _MIRRORED * abs(size):
            shared = {k: fit.zones[k] for fit in fits for k in fit.blind} | {link: zone, back: mirror.zones[back]}
            return [Step(k, a, b, {link: size, back: -size}.get(k, 0.0), "clock") for k, (a, b) in shared.items()]
        possible = [fit for fit in fits if fit.fits or fit.sizes[back] * size < -0.5 * size**2]
        if not possible:
            return [Step(link, *zone, size, "prnr", min(np.sqrt(variance), abs(size)))]
        others = [
            Step(k, *each, 0.0, "either")
            for fit in possible
            for k, each in fit.zones.items()
            if k != link and (fit.fits or k == back)
        ]
        return [Step(link, *zone, size, "either"), *others]

    def pass_over(self, link: int, place: int, window: float) -> None:
        """Look no more at what a link shows around a place, in one window."""
        self._judged.append((link, place, window))

    def cut(self, link: int, steps: Sequence[Step]) -> None:
        """Part a link at its steps."""
        self._contrasts[link].cut([(step.start, step.stop) for step in steps if step.link == link])
        self._scans[link].clear()


def find_steps(
    contrasts: Sequence[Contrast], known: Sequence[Step], lag: Integers, code_length: float | None, fs: float
) -> list[Step]:
    """Add every step to the ``known`` ones, and cut the contrasts there. ``lag`` is each pseudorange in samples."""
    search, size, steps = _Search(contrasts, lag, code_length, fs), contrasts[0].weight.size, list(known)
    for link in {step.link for step in known}:
        search.cut(link, known)
    while suspect := search.clearest():
        search.pass_over(*suspect)
        for step in search.judge(*suspect):
            steps.append(replace(step, start=min(max(step.start, 0), size), stop=min(max(step.stop, 0), size)))
            sizes = [abs(each.size) for each in steps if each.link == step.link and each.size]
            if len(sizes) > 12 + size / fs / _COMMON_S:
                common = contrasts[step.link].common = max(2 * contrasts[step.link].common, float(np.median(sizes)))
                steps = [s for s in steps if s.link != step.link or not 0 < abs(s.size) < 3 * common]
            search.cut(step.link, steps)
    return steps
