"""How long self-calibration takes to fix all six SBR integers: as measured in a run, and as its covariance predicts."""

import itertools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fusion import Crosschecks, FusionSettings, OffsetBlocks
from fusion.data import BLOCK_S, FIX_CHECKS_S, SelfCalibration, without_prnr_variance
from fusion.support import Floats, Seconds
from validation.metrics.metric import Metric

#: The wrong sets of integers that compete with the right one: each link is off by at most one cycle.
_RIVALS = np.array([steps for steps in itertools.product((-1.0, 0.0, 1.0), repeat=6) if any(steps)])
#: The number of the nearest rivals that can matter.
_NEAREST = 96
#: The number of simulated runs behind the times until a fix is trusted.
_PATHS = 400
#: The number of draws behind the probability that a fix is right, and the halvings of the search for its time.
_DRAWS = 20_000
_BISECTIONS = 12
#: The share of the runs that the metrics ``predicted_95`` and ``right_95`` cover.
_SHARE = 0.95
_HOUR_S = 3600.0


class _Rivals(NamedTuple):
    """Wrong sets of integers, each as its difference ``d`` from the right set [cycles], under a covariance ``Q``."""

    differences: Floats
    #: ``Q⁻¹ d``
    weighted: Floats
    #: ``dᵀ Q⁻¹ d``
    squared_distances: Floats

    def log_odds(self, errors: Floats) -> Floats:
        """For each draw of six errors [cycles], the log of each rival's likelihood over that of the right set."""
        return errors @ self.weighted.T - self.squared_distances / 2


class Forecast:
    """Integer least squares on errors whose covariance is ``density / T + floor`` after the time ``T`` [cycles²].

    It tries the rivals one by one, and shares no code with fusion's search.
    """

    def __init__(self, density: Floats, floor: Floats) -> None:
        self._density = density
        self._floor = floor + 1e-12 * np.eye(6)  # a floor of zero must have a Cholesky factor too

    def _rivals(self, time: float) -> _Rivals:
        """The rivals that lie nearest under the covariance after this time [s]."""
        covariance = self._density / time + self._floor
        weighted = np.linalg.solve(covariance, _RIVALS.T).T
        squares = np.sum(weighted * _RIVALS, axis=1)
        nearest = np.argsort(squares, kind="stable")[:_NEAREST]
        return _Rivals(_RIVALS[nearest], weighted[nearest], squares[nearest])

    def _draw(self, count: int, steps: int) -> tuple[Floats, Floats]:
        """Errors of unit time for each step, and lasting ones. The generator is fixed: this is a numerical integral."""
        draws = np.random.default_rng(0).standard_normal((steps + 1, count, 6))
        noise = draws[1:] @ np.linalg.cholesky(self._density).T
        lasting = draws[0] @ np.linalg.cholesky(self._floor).T
        return noise, lasting

    def time_to_right(self) -> float:
        """The time [s] at which the likeliest six integers are all right with a probability of 95 %."""
        (noise,), lasting = self._draw(_DRAWS, 1)
        too_short = FIX_CHECKS_S[0] / 100
        enough = FIX_CHECKS_S[-1]
        for _ in range(_BISECTIONS):
            time = float(np.sqrt(too_short * enough))
            errors = noise / np.sqrt(time) + lasting
            is_right = np.all(self._rivals(time).log_odds(errors) < 0, axis=1)
            if np.mean(is_right) < _SHARE:
                too_short = time
            else:
                enough = time
        return enough if enough < FIX_CHECKS_S[-1] else np.inf

    def times_to_trust(self, min_probability: float) -> Seconds:
        """For many simulated runs, the first time [s] at which all six are right and trusted; infinite if never."""
        noise, lasting = self._draw(_PATHS, FIX_CHECKS_S.size)
        time_steps = np.diff(FIX_CHECKS_S, prepend=0.0)
        integrated_noise = np.cumsum(noise * np.sqrt(time_steps)[:, None, None], axis=0)
        first = np.full(_PATHS, np.inf)
        for time, integral in zip(FIX_CHECKS_S, integrated_noise, strict=True):
            rivals = self._rivals(time)
            odds = np.exp(np.clip(rivals.log_odds(integral / time + lasting), -100, 100))
            against_worst_link = np.max(odds @ np.abs(rivals.differences), axis=1)
            total = 1 + odds.sum(axis=1)  # the right set has odds of one
            trusted = against_worst_link < (1 - min_probability) * total
            first[trusted] = np.minimum(first[trusted], time)
            if np.isfinite(first).all():
                break
        return first


def forecast(blocks: OffsetBlocks, found: SelfCalibration) -> Forecast:
    """The forecast for more data like these, without a prior on the offsets."""
    assert found.period is not None and found.floor is not None
    periods_squared = np.outer(found.period, found.period)
    fit = replace(without_prnr_variance(blocks), systematic=np.zeros(0)).fit()
    return Forecast(fit.covariance * fit.duration / periods_squared, found.floor / periods_squared)


def _in_hours(time: float, scatter: float) -> Metric:
    """A time and its scatter [s], as a metric."""
    return Metric(float(time) / _HOUR_S, "h", float(scatter) / _HOUR_S)


def fix_time_metrics(checks: Crosschecks, duration: float, settings: FusionSettings) -> dict[str, Metric]:
    """The metrics of the group ``fix_time``, for a run of this duration [s]; none without self-calibration."""
    found = checks.self_calibration
    if not (found and found.floor is not None and checks.offsets and checks.sbr_fixes):
        return {}
    ahead = forecast(checks.offsets, found)
    times = ahead.times_to_trust(settings.min_probability)
    finite = times[np.isfinite(times)]
    between_runs = finite.std() if finite.size else 0.0
    metrics = {"fix_time.measured": _in_hours(found.fix_time or np.nan, np.hypot(between_runs, BLOCK_S / 2))}
    if settings.offset_prior and not found.contradicted.all():  # the forecast knows no prior
        return metrics

    predictions = {
        "predicted": times.mean(),
        "predicted_95": np.quantile(times, _SHARE, method="higher"),
        "right_95": ahead.time_to_right(),
    }
    # The covariance is measured from about one bin of noise per second, and the checks are 8 % apart.
    relative_scatter = float(np.hypot(4 / np.sqrt(duration), 0.05))
    for name, time in predictions.items():
        metrics[f"fix_time.{name}"] = _in_hours(time, np.hypot(relative_scatter * time, BLOCK_S / 4))
    return metrics
