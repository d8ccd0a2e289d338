"""How long self-calibration takes to fix all six SBR integers: as measured in a run, and as its covariance predicts."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fusion import Crosschecks, FusionSettings, OffsetBlocks
from fusion.data import BLOCK_S, FIX_CHECKS_S, SelfCalibration, without_level
from fusion.support import Floats, Seconds

#: The wrong sets of integers that compete with the right one, and the number of them that can matter.
_RIVALS, _NEAREST = np.array([v for v in itertools.product((-1.0, 0.0, 1.0), repeat=6) if any(v)]), 96
_PATHS, _DRAWS, _SHARE = 400, 20_000, 0.95
_HOUR_S = 3600.0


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
        low, high = FIX_CHECKS_S[0] / 100, FIX_CHECKS_S[-1]
        for _ in range(12):
            _, weighted, squares = self._rivals(time := float(np.sqrt(low * high)))
            right = np.mean(np.all((noise / np.sqrt(time) + lasting) @ weighted.T < squares / 2, axis=1))
            low, high = (time, high) if right < _SHARE else (low, time)
        return high if high < FIX_CHECKS_S[-1] else np.inf

    def times_to_trust(self, min_probability: float) -> Seconds:
        """For many simulated runs, the first time [s] at which all six are right and trusted; infinite if never."""
        noise, lasting = self._draw(_PATHS, FIX_CHECKS_S.size)
        sums = np.cumsum(noise * np.sqrt(np.diff(FIX_CHECKS_S, prepend=0.0))[:, None, None], axis=0)
        first = np.full(_PATHS, np.inf)
        for time, total in zip(FIX_CHECKS_S, sums, strict=True):
            rivals, weighted, squares = self._rivals(time)
            odds = np.exp(np.clip((total / time + lasting) @ weighted.T - squares / 2, -100, 100))
            trusted = np.max(odds @ np.abs(rivals), axis=1) < (1 - min_probability) * (1 + odds.sum(axis=1))
            first[trusted] = np.minimum(first[trusted], time)
            if np.isfinite(first).all():
                break
        return first


def forecast(blocks: OffsetBlocks, found: SelfCalibration) -> Forecast:
    """The forecast for more data like these, without a prior on the offsets."""
    assert found.period is not None and found.floor is not None
    cycles = np.outer(found.period, found.period)
    fit = replace(without_level(blocks), systematic=np.zeros(0)).fit()
    return Forecast(fit.covariance * fit.duration / cycles, found.floor / cycles)


def fix_times(checks: Crosschecks, duration: float, settings: FusionSettings) -> Iterator[tuple[str, float, float]]:
    """The metrics of the group ``fix_time``: name, value [h] and scatter."""
    found = checks.self_calibration
    if not (found and found.floor is not None and checks.offsets and checks.sbr_fixes):
        return
    ahead = forecast(checks.offsets, found)
    times, measured = ahead.times_to_trust(settings.min_probability), float(found.fix_time or np.nan)
    finite = times[np.isfinite(times)]
    yield "measured", measured / _HOUR_S, float(np.hypot(finite.std() if finite.size else 0.0, BLOCK_S / 2)) / _HOUR_S
    if settings.offset_prior and not found.contradicted.all():
        return
    # The covariance is measured from about one bin of noise per second, and the checks are 8 % apart.
    spread = float(np.hypot(4 / np.sqrt(duration), 0.05))
    predicted = times.mean(), np.quantile(times, _SHARE, method="higher"), ahead.time_to_right()
    for name, value in zip(("predicted", "predicted_95", "right_95"), predicted, strict=True):
        yield name, float(value) / _HOUR_S, float(np.hypot(spread * value, BLOCK_S / 4)) / _HOUR_S
