"""How long self-calibration takes to fix all six SBR integers: as measured in a run, and as its covariance predicts."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fusion import Crosschecks, FusionSettings, OffsetBlocks
from fusion.crosschecks import estimate_jointly
from fusion.data import BLOCK_S, common_variance, without_level
from fusion.support import DAY_S, Floats, Seconds

#: The times at which the integers are looked at [s]: every half hour, then in steps of 8 %, for fifteen years.
_CHECKS = BLOCK_S * np.unique(np.rint(np.geomspace(1, 15 * 365.25 * DAY_S / BLOCK_S, 163)))
#: The wrong sets of integers that compete with the right one, and the number of them that can matter.
_RIVALS, _NEAREST = np.array([v for v in itertools.product((-1.0, 0.0, 1.0), repeat=6) if any(v)]), 96
_PATHS, _DRAWS, _SHARE = 400, 20_000, 0.95
_HOUR_S = 3600.0


def _all_trusted(blocks: OffsetBlocks, time: float, settings: FusionSettings) -> bool:
    """Whether the data up to ``time`` [s] give each link's latest piece a trusted integer."""
    assert blocks.anchored
    levels, early = blocks.anchored.select(blocks.anchored.time < time), blocks.time < time
    found = estimate_jointly(levels, blocks.select(early) if early.any() else None, settings).ambiguities
    latest = {int(levels.link[row]): float(levels.piece[row]) for row in np.argsort(levels.time)}
    return len(latest) == 6 and all(found[key].trusted for key in latest.items())


def time_to_fix(blocks: OffsetBlocks, duration: float, settings: FusionSettings) -> float:
    """The first time [s] at which the data so far give six trusted integers; NaN if they never do."""
    times = [*_CHECKS[duration > _CHECKS].tolist(), duration]
    return next((time for time in times if _all_trusted(blocks, time, settings)), np.nan)


class Forecast:
    """Integer least squares on errors whose covariance is ``density / T + floor`` after the time ``T`` [cycles²].

    It tries the rivals one by one, and shares no code with fusion's search.
    """

    def __init__(self, density: Floats, floor: Floats) -> None:
        self._density, self._floor = density, floor + 1e-12 * np.eye(6)

    def _rivals(self, time: float) -> tuple[Floats, Floats, Floats]:
        """The nearest rivals; the same times the inverse covariance; and their squared distances."""
        weighted = np.linalg.solve(self._density / time + self._floor, _RIVALS.T).T
        squares = np.sum(weighted * _RIVALS, axis=1)
        nearest = np.argsort(squares, kind="stable")[:_NEAREST]
        return _RIVALS[nearest], weighted[nearest], squares[nearest]

    def _draw(self, count: int, steps: int) -> tuple[Floats, Floats]:
        """Errors of unit time for each step, and lasting ones. The generator is fixed: this is a numerical integral."""
        draws = np.random.default_rng(0).standard_normal((steps + 1, count, 6))
        return draws[1:] @ np.linalg.cholesky(self._density).T, draws[0] @ np.linalg.cholesky(self._floor).T

    def time_to_right(self) -> float:
        """The time [s] at which the likeliest six integers are all right with a probability of 95 %."""
        (noise,), lasting = self._draw(_DRAWS, 1)
        low, high = _CHECKS[0] / 100, _CHECKS[-1]
        for _ in range(12):
            _, weighted, squares = self._rivals(time := float(np.sqrt(low * high)))
            right = np.mean(np.all((noise / np.sqrt(time) + lasting) @ weighted.T < squares / 2, axis=1))
            low, high = (time, high) if right < _SHARE else (low, time)
        return high if high < _CHECKS[-1] else np.inf

    def times_to_trust(self, min_probability: float) -> Seconds:
        """For many simulated runs, the first time [s] at which all six are right and trusted; infinite if never."""
        noise, lasting = self._draw(_PATHS, _CHECKS.size)
        sums = np.cumsum(noise * np.sqrt(np.diff(_CHECKS, prepend=0.0))[:, None, None], axis=0)
        first = np.full(_PATHS, np.inf)
        for time, total in zip(_CHECKS, sums, strict=True):
            rivals, weighted, squares = self._rivals(time)
            odds = np.exp(np.clip((total / time + lasting) @ weighted.T - squares / 2, -100, 100))
            trusted = np.max(odds @ np.abs(rivals), axis=1) < (1 - min_probability) * (1 + odds.sum(axis=1))
            first[trusted] = np.minimum(first[trusted], time)
            if np.isfinite(first).all():
                break
        return first


def forecast(blocks: OffsetBlocks) -> Forecast:
    """The forecast for more data like these, without a prior on the offsets."""
    assert blocks.anchored
    cycles = np.outer(blocks.anchored.period, blocks.anchored.period)
    fit = replace(without_level(blocks), systematic=np.zeros(0)).fit()
    floor = np.diag(common_variance(blocks)) + blocks.anchored.prior[6:, 6:]
    return Forecast(fit.covariance * fit.duration / cycles, floor / cycles)


def fix_times(checks: Crosschecks, duration: float, settings: FusionSettings) -> Iterator[tuple[str, float, float]]:
    """The metrics of the group ``fix_time``: name, value [h] and scatter."""
    if not (checks.offsets and checks.offsets.anchored and checks.offsets.anchored.link.size):
        return
    ahead = forecast(checks.offsets)
    times, measured = ahead.times_to_trust(settings.min_probability), time_to_fix(checks.offsets, duration, settings)
    finite = times[np.isfinite(times)]
    yield "measured", measured / _HOUR_S, float(np.hypot(finite.std() if finite.size else 0.0, BLOCK_S / 2)) / _HOUR_S
    if settings.offset_prior and checks.self_calibration and not checks.self_calibration.contradicted.all():
        return
    # The covariance is measured from about one bin of noise per second, and the checks are 8 % apart.
    spread = float(np.hypot(4 / np.sqrt(duration), 0.05))
    predicted = times.mean(), np.quantile(times, _SHARE, method="higher"), ahead.time_to_right()
    for name, value in zip(("predicted", "predicted_95", "right_95"), predicted, strict=True):
        yield name, float(value) / _HOUR_S, float(np.hypot(spread * value, BLOCK_S / 4)) / _HOUR_S
