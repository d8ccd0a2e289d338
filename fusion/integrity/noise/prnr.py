"""One link's PRNR noise in one window, as its residual against the integrated rates shows it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fusion.integrity.faults.residuals import Residual
from fusion.integrity.faults.steps import number_segments
from fusion.integrity.noise.levels import LEAST_PRNR_NOISE, LinkNoise, power_from_rates
from fusion.integrity.noise.spectrum import Coefficients
from fusion.integrity.noise.spectrum_fit import fit_spectrum
from fusion.integrity.provisional import find_bridged_arcs
from fusion.numerics import Span, running_sum
from fusion.support import Mask

#: The PRNR is averaged over this long before its spectrum is taken [s], which is beyond the anti-aliasing filter.
_AVERAGING_S = 4.0
#: Spans without rates are used as well if those with rates hold less than this share of the PRNR's weight.
_LEAST_CARRIED_SHARE = 0.25
#: Without rates, the PRNR's noise shows in spans of this length at most [s].
_WITHOUT_RATES_S = 128.0
#: A span is used if it holds more than this weight, with 1 for a usual sample.
_LEAST_WEIGHT = 2
#: The rms is measured from more than this many samples. With fewer, the unwrapper's value stands.
_FEWEST_SAMPLES = 100
#: A sample that a heavy tail puts beyond the unwrapper's gate lies about this many sigmas off.
_TYPICAL_OUTLIER = 10.0


@dataclass(frozen=True)
class _SpanNoise:
    """Of one span: the residual's cosine transform, its weighted squares about its mean [s²], and their number."""

    coefficients: Coefficients
    sum_of_squares: float
    count: int


def _usable_spans(residual: Residual, cuts: Sequence[Span], fs: float) -> list[Span]:
    """The spans between the cuts in which the residual is the PRNR's noise and a constant."""
    weight = residual.weight
    has_prnr = weight > 0
    between_cuts = number_segments(cuts, weight.size)
    spans = find_bridged_arcs(has_prnr, residual.carried, between_cuts)
    carried_weight = sum(weight[start:stop].sum() for start, stop in spans)
    if carried_weight < _LEAST_CARRIED_SHARE * weight.sum():
        longest = round(_WITHOUT_RATES_S * fs)
        for start, stop in find_bridged_arcs(has_prnr, ~residual.carried, between_cuts):
            spans += [(first, min(first + longest, stop)) for first in range(start, stop, longest)]
    return [(start, stop) for start, stop in spans if weight[start:stop].sum() > _LEAST_WEIGHT]


def _measure_span(residual: Residual, span: slice, noise: LinkNoise, fs: float) -> _SpanNoise:
    """The noise of one span without a step. The transform takes means over equal weights, so gaps are closed up."""
    weight = residual.weight[span]
    value = np.where(np.isnan(residual.value[span]), 0.0, residual.value[span])
    value -= weight @ value / weight.sum()
    weighted = weight * value

    length = max(round(_AVERAGING_S * fs), 1)
    weight_sums = running_sum(weight)
    total_weight = weight_sums[-1]
    sums = np.interp(np.arange(0, total_weight + 1e-6, length), weight_sums, running_sum(weighted))
    coefficients = Coefficients.of(np.diff(sums) / length, length)

    used = weight > 0
    first = used.argmax()
    last = used.size - 1 - used[::-1].argmax()
    error = residual.integration_error[span]
    known = power_from_rates(
        noise,
        coefficients.frequency,
        weight=total_weight,
        duration=(last - first) / fs,
        gap_variance=(error[-1] - error[0]) ** 2,
        fs=fs,
    )
    return _SpanNoise(replace(coefficients, known=known), float(weighted @ value), int(np.count_nonzero(used)))


def measure_prnr_noise(
    residual: Residual, cuts: Sequence[Span], noise: LinkNoise, fs: float
) -> tuple[LinkNoise, Coefficients]:
    """A link's ``noise`` with the PRNR's spectrum and rms as measured between the cuts, and the coefficients used."""
    spans = [_measure_span(residual, slice(*span), noise, fs) for span in _usable_spans(residual, cuts, fs)]
    coefficients = Coefficients.join([span.coefficients for span in spans])
    spectrum = fit_spectrum(coefficients, noise.spectrum.white, LEAST_PRNR_NOISE**2)

    variance = noise.prnr_rms**2
    count = sum(span.count for span in spans)
    if count > _FEWEST_SAMPLES:
        about_the_mean = sum(span.sum_of_squares for span in spans) / count
        variance = about_the_mean + float(spectrum.mean_variance(count))
    rms = max(LEAST_PRNR_NOISE, float(np.sqrt(variance)))
    return replace(noise, prnr_rms=rms, spectrum=spectrum), coefficients


def clipping_bias(outlier: Mask, prnr_rms: float) -> float:
    """About how far [s] the mean of a PRNR moves if its outliers are rejected, and all lie in one direction."""
    return _TYPICAL_OUTLIER * prnr_rms * float(outlier.mean())
