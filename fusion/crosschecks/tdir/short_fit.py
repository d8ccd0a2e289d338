"""TDI ranging on a few minutes of data, good enough to count code lengths."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.fft import rfftfreq

from fusion.crosschecks.tdir.band import find_clean_band, paper_band, slowness
from fusion.crosschecks.tdir.variables import (
    ALL_THREE,
    FormedSpan,
    Spectra,
    formed_spans,
    measurable_combinations,
    with_both_rfis,
)
from fusion.numerics import (
    PASS_BAND,
    delay_operators,
    detrended,
    kaiser,
    michelson_probed,
    quantile,
    rounding_variance,
)
from fusion.support import Floats, Fourier, Hertz, Rates, Seconds, Variances

# The data. Lengths hold at 4 Hz and above.

#: The least and the most data that a fit takes [s].
SHORTEST_S = 125.0
LONGEST_S = 300.0
#: The least that must remain of X, Y or Z [s].
_LEAST_LEFT_S = 20.0
#: The shape parameter of the Kaiser taper. Its side lobes must hold back the aliased laser noise above the band, which
#: is 1e6 times the signal.
_TAPER_SHAPE = 14.0
#: The band ends at least this many bins below the edge of the interpolator's pass band.
_GUARD_BINS = 4
#: A band of fewer bins than this gives no fit.
_FEWEST_BINS = 8
#: No bin weighs more than this many times the usual one. A tone's few bins could not show their own variance.
_HEAVIEST = 30.0
#: The usual weight is this quantile of all.
_USUAL_QUANTILE = 0.4

# The steps.

#: Step of the finite differences [s]. Rounding that a difference shares with the residual biases the fit, in inverse
#: proportion to the step; curvature only slows its convergence.
_PROBE_S = 2e-5
#: A longer step is cut down to this [s].
_LARGEST_STEP_S = 0.05
#: A shorter step than this [s] is the last, since the next would be a ten-thousandth of it.
_CONVERGED_S = 3e-5
#: The fit gives up after this many steps.
_ITERATIONS = 12

# What the laser noise must show.

#: The weakest combination of delays must have this share of the power of all, and this many times rounding's amplitude.
_LEAST_POWER_SHARE = 1e-9
_ABOVE_ROUNDING = 30
#: The laser noise must cancel at least this well, in amplitude, or the minimum is not the true one.
_LEAST_SUPPRESSION = 300.0
#: The combinations of delays that a fit cannot see keep the error of their starting values, taken to be this [s].
_UNSEEN_S = 1e-2


@dataclass(frozen=True)
class DelayFit:
    """What to add to each link's starting delay [s], its uncertainty [s], and the sample that it holds for."""

    shift: Floats
    sigma: Floats
    sample: int


@dataclass(frozen=True)
class _LinearFit:
    """The least-squares problem of one Gauss-Newton step, in the combinations of delays that the data show.

    Attributes
    ----------
    span, taper
        The samples that are used, and the factor on each.
    basis
        The combinations, as orthonormal columns: shape (link, combination).
    spectra
        The weighted spectra within the band. Their derivatives are those in the combinations.
    normal
        The normal matrix ``Re(JᴴJ)`` of those derivatives ``J``.
    """

    span: FormedSpan
    taper: Floats
    basis: Floats
    spectra: Spectra
    normal: Floats

    def shows_all_delays(self, rounding: float) -> bool:
        """Whether every combination moves X, Y and Z by far more than does ``rounding``, a sample's variance [Hz²]."""
        rounding_power = rounding * self.spectra.residual.size * np.sum(self.taper**2)
        above_others = _LEAST_POWER_SHARE * np.trace(self.normal)
        above_rounding = _ABOVE_ROUNDING**2 * rounding_power / _PROBE_S**2
        return bool(self._weakest_power() > max(above_others, above_rounding))

    def step(self) -> Seconds:
        """The step of each combination that minimises the power [s]."""
        return -np.linalg.solve(self.normal, self._gradient_by_bin(self.spectra.residual).sum(axis=1))

    def residual_after(self, step: Seconds) -> Fourier:
        """The weighted spectra that a step leaves."""
        return self.spectra.residual + np.einsum("a,acf->cf", step, self.spectra.jacobian)

    def leaves_laser_noise(self, post_fit: Fourier) -> bool:
        """Whether the ``post_fit`` residual is too large for a true minimum."""
        # A derivative in a delay is 2πf times the laser noise.
        power_left = np.sum(np.abs(post_fit * 2 * np.pi * self.spectra.frequency) ** 2)
        return bool(self._weakest_power() < _LEAST_SUPPRESSION**2 * power_left)

    def variance(self, post_fit: Fourier) -> Variances:
        """The variance of each link's delay [s²], from each bin's influence on the fit."""
        influence = self.basis @ np.linalg.solve(self.normal, self._gradient_by_bin(post_fit))
        # The taper ties neighbouring bins together, and the fit has used up some of those that are independent.
        tied_bins = self.span.size * np.sum(self.taper**4) / np.sum(self.taper**2) ** 2
        independent = 2 * post_fit.size / tied_bins
        freedom = max(independent - len(self.normal), 1)
        seen = np.sum(influence**2, axis=1) * tied_bins * (independent / freedom) ** 2

        onto_unseen = np.eye(6) - self.basis @ self.basis.T
        return seen + np.sum(onto_unseen**2, axis=1) * _UNSEEN_S**2

    def _weakest_power(self) -> float:
        return np.linalg.eigvalsh(self.normal)[0]

    def _gradient_by_bin(self, residual: Fourier) -> Floats:
        """Each bin's share in ``Re(Jᴴr)``: shape (combination, bin)."""
        return np.einsum("acf,cf->af", self.spectra.jacobian.conj(), residual).real


def _best_span(probed: Hertz, fs: float) -> FormedSpan | None:
    """The longest span with all of X, Y and Z, or else the longest with one of them; None if all are too short."""
    valid = np.isfinite(probed.sum(axis=0))
    spans = formed_spans(valid, least_samples=_LEAST_LEFT_S * slowness(fs) * fs)
    return max(spans, key=lambda span: (len(span.variables), span.size), default=None)


def _tapered_spectra(probed: Hertz, span: FormedSpan, taper: Floats, fs: float) -> Spectra:
    """A span's spectra from the bottom of the paper's band up, with derivatives from the finite differences."""
    lowest, _ = paper_band(fs)
    frequency = rfftfreq(span.size, 1 / fs)
    kept = frequency >= lowest
    series = probed[:, list(span.variables), span.start : span.stop]
    transforms = np.fft.rfft(detrended(series) * taper)[..., kept].copy()
    residual = transforms[0]
    jacobian = (transforms[1:] - residual) / _PROBE_S
    return Spectra(frequency[kept], residual, jacobian)


def _weighted(spectra: Spectra, basis: Floats) -> Spectra:
    """Cap the weight of the heaviest bins, and take the derivatives in the combinations of ``basis``."""
    power = np.sum(np.abs(spectra.jacobian) ** 2, axis=(0, 1)) / spectra.frequency**2
    cap = _HEAVIEST * quantile(power, _USUAL_QUANTILE) + 1e-100
    weight = np.maximum(power / cap, 1.0) ** -0.5
    return Spectra(spectra.frequency, spectra.residual * weight, np.tensordot(basis.T, spectra.jacobian * weight, 1))


def _linearise(probed: Hertz, fs: float, interpolation: str) -> _LinearFit | None:
    """Set up one step from X, Y and Z at the present delays and with each link's probe: shape (7, XYZ, sample).

    Returns None if too few samples remain, or too few bins in which the laser noise cancels.
    """
    span = _best_span(probed, fs)
    if span is None:
        return None
    taper = kaiser(span.size, _TAPER_SHAPE)
    spectra = _tapered_spectra(probed, span, taper, fs)

    _, highest = paper_band(fs)
    if span.variables == ALL_THREE:
        basis = np.eye(6)
    else:
        basis = measurable_combinations([spectra.jacobian[..., spectra.frequency <= highest]])
    if not basis.size:
        return None

    clean = find_clean_band([spectra], fs, interpolation, basis)
    if clean is None:
        return None
    in_band = spectra.frequency <= min(highest, clean.edge, PASS_BAND * fs - _GUARD_BINS * fs / span.size)
    if in_band.sum() < _FEWEST_BINS:
        return None

    weighted = _weighted(spectra.within(in_band), basis)
    normal = np.einsum("acf,bcf->ab", weighted.jacobian.conj(), weighted.jacobian).real
    return _LinearFit(span, taper, basis, weighted, normal)


def fit_constant_shifts(
    beatnotes: Mapping[str, Hertz], delay: Seconds, rate: Rates | None, fs: float, generation: int, interpolation: str
) -> DelayFit | None:
    """Find the six constants that, added to the delays [s], minimise the power of X, Y and Z in the paper's band.

    That is Eq. 37 of Reinhardt et al. (2024); the paper's variant takes the first ``generation``, Eq. 36. It is solved
    by Gauss-Newton, within the part of that band in which the laser noise cancels. Where links are missing, the fit
    takes the one variable that remains, and the delays that this does not show get a sigma of thousands of kilometres.

    Returns None if too few samples remain, if the fit does not converge, or if the laser noise does not cancel at the
    minimum.
    """
    rounding = rounding_variance(beatnotes)
    beatnotes = with_both_rfis(beatnotes)
    shift = np.zeros(6)
    for _ in range(_ITERATIONS):
        operators = delay_operators(delay, rate, fs, interpolation, shift)
        probes = delay_operators(delay, rate, fs, interpolation, shift + _PROBE_S)
        fit = _linearise(michelson_probed(beatnotes, operators, probes, generation), fs, interpolation)
        if fit is None or not fit.shows_all_delays(rounding):
            return None
        step = fit.step()
        step_size = np.abs(step).max(initial=1e-30)
        shift += fit.basis @ step * min(1.0, _LARGEST_STEP_S / step_size)
        if step_size < _CONVERGED_S:
            break
    else:
        return None

    post_fit = fit.residual_after(step)
    if fit.leaves_laser_noise(post_fit):
        return None
    variance = fit.variance(post_fit)
    middle = (fit.span.start + fit.span.stop) // 2
    return DelayFit(shift, np.sqrt(variance), middle)
