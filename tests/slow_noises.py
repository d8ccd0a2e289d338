"""Slow noises of unit rms for the PRNR, made apart from the simulator, and the score of a run that has one."""

from dataclasses import dataclass

import numpy as np
from scipy import signal

from tests.hard_cases import with_prnr_error
from tests.support import FS, fast

#: Half a cycle of the sidebands [m]. An SBR range that errs by more has a wrong integer.
HALF_CYCLE = 0.0624
#: Words that only the warning of a fault holds.
FAULT_WORDS = ("offset", "calibrat", "steps", "jump", "rates err", "causes", "misfit", "time tags", "slip")


def gauss_markov(rng, time, correlation):
    pole = np.exp(-(time[1] - time[0]) / correlation)
    kicks = rng.normal(size=time.size) * np.sqrt([1] + [1 - pole**2] * (time.size - 1))
    return signal.lfilter([1], [1, -pole], kicks)


def two_scales(rng, time, correlation):
    return (gauss_markov(rng, time, correlation) + gauss_markov(rng, time, correlation / 10)) / np.sqrt(2)


def triangle(rng, time, correlation):
    return np.sqrt(3) * signal.sawtooth(time / correlation + rng.uniform(0, 2 * np.pi), width=0.5)


def smooth(rng, time, correlation):
    """A sum of sines whose autocorrelation is a Gaussian."""
    angle = np.outer(rng.normal(0, 1 / correlation, 40), time) + rng.uniform(0, 2 * np.pi, (40, 1))
    return np.cos(angle).sum(axis=0) / np.sqrt(20)


def sine(rng, time, correlation):
    return np.sqrt(2) * np.sin(time / correlation + rng.uniform(0, 2 * np.pi))


#: Only the first is among fusion's own models.
SHAPES = (gauss_markov, two_scales, triangle, smooth, sine)


@dataclass(frozen=True)
class Score:
    """Of one run: its trusted and wrong SBR integers, whether it names a fault, and its errors in sigmas by link."""

    trusted: int
    wrong: int
    false_flag: bool
    scores: np.ndarray


def score(case, links=slice(None)):
    middle = case.telemetry.size // 2
    sbr = case.residual("sbr")[links, middle]
    warnings = [text for text in case.ranges.crosschecks.warnings if "SBR fix not applied" not in text]
    named = any(word in text for text in warnings for word in FAULT_WORDS)
    return Score(
        int(np.isfinite(sbr).sum()), int((np.abs(sbr) > HALF_CYCLE).sum()), named, case.scores()[links, middle]
    )


def with_slow_noise(seed, duration, shape, size, correlation, links):
    """A run of `paper-day` with a noise of this rms ``size`` [m] and ``correlation`` time [s] on some links."""
    case = fast(f"seed={seed}", f"duration={round(duration)} s", "fusion.tcb=false")
    rng = np.random.default_rng(seed)
    time = np.arange(0, duration + 2, 1.0)
    error = np.zeros((6, case.telemetry.size))
    for k in links:
        error[k] = size * np.interp(np.arange(case.telemetry.size) / FS, time, shape(rng, time, correlation))
    return with_prnr_error(case, error)


def drawn(seed, longest=86400, links=range(6)):
    """Noise of 2 to 30 cm and 30 s to 1 h on a record of 150 s to ``longest``, each even in its logarithm."""
    rng = np.random.default_rng([seed, 1])
    duration, size, correlation = np.exp(rng.uniform(np.log([150, 0.02, 30]), np.log([longest, 0.3, 3600])))
    return with_slow_noise(seed, duration, SHAPES[seed % len(SHAPES)], size, correlation, links)
