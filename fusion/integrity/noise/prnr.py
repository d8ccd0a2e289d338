"""The PRNR's noise in one window."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fusion.integrity.faults.residuals import Residual
from fusion.integrity.faults.steps import number_segments
from fusion.integrity.noise.levels import LEAST_PRNR_NOISE, LinkNoise, jitter_psd
from fusion.integrity.noise.spectrum import Coefficients, fit_spectrum
from fusion.integrity.provisional import find_bridged_arcs
from fusion.numerics import Span, running_sum
from fusion.support import Floats

#: The PRNR is averaged over this long before its spectrum is taken [s], which is beyond the anti-aliasing filter.
_BLOCK_S = 4.0
#: Without rates, the PRNR's noise shows in stretches of this length at most [s].
_BLIND_S = 128.0


def _piece_coefficients(
    residual: Residual, weight: Floats, span: slice, noise: LinkNoise, fs: float
) -> tuple[Coefficients, float]:
    """The spectrum of one stretch without a step, and the weighted sum of its squares about their mean."""
    block, weight = max(round(_BLOCK_S * fs), 1), weight[span]
    value = np.where(np.isnan(residual.value[span]), 0.0, residual.value[span])
    value -= weight @ value / weight.sum()
    total, slack, used = running_sum(weight), residual.slack[span], weight > 0
    weighted = weight * value
    sums = np.interp(np.arange(0, total[-1] + 1e-6, block), total, running_sum(weighted))
    duration = (used.size - 1 - used[::-1].argmax() - used.argmax()) / fs

    def known(frequency: Floats) -> Floats:
        """The rates' jitter, their bias, and what their gaps have left."""
        order = np.pi * np.arange(1, frequency.size + 1)
        jitter = noise.uncorrected**2 * jitter_psd(frequency * fs) * fs / 2
        return jitter + total[-1] * (
            8 * (noise.rate_bias * duration) ** 2 / order**4 + 2 * ((slack[-1] - slack[0]) / order) ** 2
        )

    return Coefficients.of(np.diff(sums) / block, block, known), float(weighted @ value)


def _measure_prnr(
    residual: Residual, weight: Floats, cuts: Sequence[Span], noise: LinkNoise, fs: float
) -> tuple[LinkNoise, Coefficients]:
    """A link's noise, with its PRNR's as measured between the cuts."""
    number, length = number_segments(cuts, weight.size), round(_BLIND_S * fs)
    spans = find_bridged_arcs(weight > 0, residual.carried, number)
    if sum(weight[slice(*span)].sum() for span in spans) < weight.sum() / 4:
        blind = find_bridged_arcs(weight > 0, ~residual.carried, number)
        spans += [(at, min(at + length, stop)) for start, stop in blind for at in range(start, stop, length)]
    spans = [span for span in spans if weight[slice(*span)].sum() > 2]
    found = [_piece_coefficients(residual, weight, slice(*span), noise, fs) for span in spans]
    coefficients = Coefficients.join([each for each, _ in found])
    spectrum = fit_spectrum(coefficients, noise.spectrum.white, LEAST_PRNR_NOISE**2)
    count = sum(int(np.count_nonzero(weight[slice(*span)] > 0)) for span in spans)
    variance = (
        sum(squares for _, squares in found) / count + spectrum.mean_variance(count)
        if count > 100
        else noise.prnr_rms**2
    )
    return replace(noise, prnr_rms=max(LEAST_PRNR_NOISE, float(np.sqrt(variance))), spectrum=spectrum), coefficients
