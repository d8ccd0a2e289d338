"""TDI ranging on a few minutes of data, good enough to count code lengths."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.fft import rfftfreq

from fusion.crosschecks.tdir.band import find_clean_band, paper_band, slowness
from fusion.crosschecks.tdir.variables import ALL_THREE, formed, measurable, with_both_rfis
from fusion.numerics import (
    PASS_BAND,
    delay_operators,
    detrended,
    kaiser,
    michelson_probed,
    quantile,
    rounding_variance,
)
from fusion.support import Floats, Hertz, Rates, Seconds

#: Step of the finite differences [s]. Rounding that a difference shares with the residual biases the fit, in inverse
#: proportion to the step; curvature only slows its convergence.
_PROBE = 2e-5
_CONVERGED = 3e-5

#: The least and the most data that a fit takes, and the least that must remain of X, Y or Z; at 4 Hz and above [s].
SHORTEST_S, LONGEST_S, _LEAST_LEFT_S = 125.0, 300.0, 20.0
#: The combinations of delays that a fit cannot see keep the error of their starting values, taken to be this [s].
_UNSEEN_S = 1e-2
_ITERATIONS = 12
_LARGEST_STEP = 0.05
#: The laser noise must cancel at least this well, in amplitude, or the minimum is not the true one.
_LEAST_SUPPRESSION = 300.0
#: The window's side lobes must hold back the aliased laser noise above the band, 1e6 times the signal.
_WINDOW_SHAPE = 14.0
#: No bin weighs more than this many times the median. A tone's few bins could not show their own scatter.
_HEAVIEST = 30.0


@dataclass(frozen=True)
class DelayFit:
    """What to add to each link's starting delay [s], its uncertainty [s], and the sample that it holds for."""

    shift: Floats
    sigma: Floats
    sample: int


def _shows_all_delays(normal: Floats, rounding_power: float) -> bool:
    """Whether every combination of delays moves X, Y and Z, by far more than rounding does."""
    return bool(np.linalg.eigvalsh(normal)[0] > max(1e-9 * np.trace(normal), 30**2 * rounding_power / _PROBE**2))


def fit_constant_shifts(
    beatnotes: Mapping[str, Hertz], delay: Seconds, rate: Rates | None, fs: float, generation: int, interpolation: str
) -> DelayFit | None:
    """Find the six constants that, added to the delays, minimise the power of X, Y and Z in the paper's band.

    Gauss-Newton, within the part of that band in which the laser noise cancels. Where links are missing, it takes the
    one variable that remains, and the delays that this does not show get a sigma of thousands of kilometres.
    Returns None if too few samples remain, if it does not converge, or if the laser noise does not
    cancel at the minimum.

    Reinhardt et al. (2024), Eq. 37. The paper's variant takes the first generation, Eq. 36.
    """
    beatnotes, shift, rounding = with_both_rfis(beatnotes), np.zeros(6), rounding_variance(beatnotes)
    for _ in range(_ITERATIONS):
        operators, probes = (delay_operators(delay, rate, fs, interpolation, shift + more) for more in (0, _PROBE))
        combinations = michelson_probed(beatnotes, operators, probes, generation)
        stretches = formed(np.isfinite(combinations.sum(axis=0)))
        if not (stretches := [each for each in stretches if each[1] - each[0] >= _LEAST_LEFT_S * slowness(fs) * fs]):
            return None
        start, stop, variables = max(stretches, key=lambda each: (len(each[2]), each[1] - each[0]))
        size, combinations = stop - start, combinations[:, list(variables), start:stop]
        window, frequency = kaiser(size, _WINDOW_SHAPE), rfftfreq(size, 1 / fs)
        lowest, highest = paper_band(fs)
        spectra = np.fft.rfft(detrended(combinations) * window)[..., frequency >= lowest].copy()
        frequency, residual, jacobian = frequency[frequency >= lowest], spectra[0], (spectra[1:] - spectra[0]) / _PROBE
        basis = np.eye(6) if variables == ALL_THREE else measurable([jacobian[..., frequency <= highest]])
        if not basis.size or not (
            clean := find_clean_band([(frequency, residual, jacobian)], fs, interpolation, basis)
        ):
            return None
        band = frequency <= min(highest, clean.edge, PASS_BAND * fs - 4 * fs / size)
        if band.sum() < 8:
            return None
        power = np.sum(np.abs(jacobian[..., band]) ** 2, axis=(0, 1)) / frequency[band] ** 2
        weight = np.maximum(power / (_HEAVIEST * quantile(power, 0.4) + 1e-100), 1.0) ** -0.5
        residual, jacobian = residual[:, band] * weight, np.tensordot(basis.T, jacobian[..., band] * weight, 1)
        normal = np.einsum("acf,bcf->ab", jacobian.conj(), jacobian).real
        weakest = np.linalg.eigvalsh(normal)[0]
        if not _shows_all_delays(normal, rounding * len(variables) * band.sum() * np.sum(window**2)):
            return None
        scores = np.einsum("acf,cf->af", jacobian.conj(), residual).real
        step = -np.linalg.solve(normal, scores.sum(axis=1))
        shift += basis @ step * min(1.0, _LARGEST_STEP / np.abs(step).max(initial=1e-30))
        if np.abs(step).max() < _CONVERGED:  # the next step would be a ten-thousandth of this one
            break
    else:
        return None
    residual = residual + np.einsum("a,acf->cf", step, jacobian)
    left = np.sum(np.abs(residual * 2 * np.pi * frequency[band]) ** 2)
    if weakest < _LEAST_SUPPRESSION**2 * left:
        return None
    # The window ties neighbouring bins together, and the fit has used up some of those that are independent.
    tied = size * np.sum(window**4) / np.sum(window**2) ** 2
    freedom = 2 * len(variables) * band.sum() / tied
    influence = basis @ np.linalg.solve(normal, np.einsum("acf,cf->af", jacobian.conj(), residual).real)
    variance = np.sum(influence**2, axis=1) * tied * (freedom / max(freedom - step.size, 1)) ** 2
    variance += np.sum((np.eye(6) - basis @ basis.T) ** 2, axis=1) * _UNSEEN_S**2
    return DelayFit(shift, np.sqrt(variance), (start + stop) // 2)
