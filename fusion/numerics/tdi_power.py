"""The delays that minimise the power of X, Y and Z within a band, by plain least squares."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from fusion.numerics.combinations import PAPER_BAND, delay_operators, michelson_probed
from fusion.numerics.kernel import kaiser
from fusion.numerics.lines import detrended
from fusion.numerics.spans import Span, runs
from fusion.support import Floats, Fourier, Hertz, Rates, Seconds

#: The step of the finite differences [s]. X, Y and Z are linear over it to about 1e-5, so an update of the delays
#: that is shorter leaves millimetres, and ends the iteration.
_LINEAR_RANGE_S = 1e-6
#: The iteration is given up after this many steps.
_MOST_ITERATIONS = 10
#: A series fades in and out over this time [s], along the integral of a Kaiser window of this shape. That holds back
#: the laser noise above the band, which does not cancel and is up to a million times the noise within it.
_FADE_S = 60.0
_FADE_SHAPE = 14.0
#: A shorter series would leak that noise into the band [s].
_SHORTEST_S = 30.0


@dataclass(frozen=True)
class PowerMinimum:
    """The six constants ``shift`` [s] that minimise the power when they are added to the delays.

    Each of the ``spans`` of samples has the normal equations ``normal @ shift = right_side`` of its own, with the
    shapes (span, link, link) and (span, link). ``shift`` solves their sum.
    """

    shift: Seconds
    spans: list[Span]
    normal: Floats
    right_side: Floats


def _in_band(series: Hertz, fs: float) -> Fourier:
    """The Fourier coefficients from 0.1 to 1 Hz. By Parseval's theorem, their squares add up to the band's power."""
    size = series.shape[-1]
    bell = kaiser(min(round(_FADE_S * fs), size // 2), _FADE_SHAPE)
    taper = np.convolve(np.ones(size - bell.size + 1), bell / bell.sum())
    length = fft.next_fast_len(size, real=True)
    frequency = fft.rfftfreq(length, 1 / fs)
    band = (frequency >= PAPER_BAND[0]) & (frequency <= PAPER_BAND[1])
    return fft.rfft(detrended(series) * taper, length, norm="ortho")[..., band]


def _normal_equations(probed: Hertz, fs: float) -> tuple[Floats, Floats]:
    """``JᵀJ`` and ``−Jᵀr``, from X, Y and Z with the present delays and with each of the six delays probed."""
    residual = _in_band(probed[0], fs).ravel()
    jacobian = _in_band((probed[1:] - probed[0]) / _LINEAR_RANGE_S, fs).reshape(6, -1)
    return (jacobian.conj() @ jacobian.T).real, -(jacobian.conj() @ residual).real


def minimise_tdi_power(
    carriers: Mapping[str, Hertz],
    delay: Seconds,
    rate: Rates | None,
    *,
    fs: float,
    generation: int,
    blocks: Sequence[Span],
    interpolation: str,
) -> PowerMinimum | None:
    """Minimise ``∫ X² + Y² + Z² dt`` from 0.1 to 1 Hz over six constants that are added to the delays [s].

    It takes Gauss-Newton steps on the Michelson variables of one ``generation``, with the delays' ``rate`` in the
    Doppler factors. Within each of the ``blocks`` of samples, it uses every span in which X, Y and Z are all known.
    Returns None if there is no such span, or if the steps do not converge.
    """
    shift = np.zeros(6)
    for _ in range(_MOST_ITERATIONS):
        operators = delay_operators(delay, rate, fs, interpolation, shift)
        probes = delay_operators(delay, rate, fs, interpolation, shift + _LINEAR_RANGE_S)
        probed = michelson_probed(carriers, operators, probes, generation)
        known = np.isfinite(probed.sum(axis=(0, 1)))
        spans = [(first + start, first + stop) for first, last in blocks for start, stop in runs(known[first:last])]
        spans = [(start, stop) for start, stop in spans if stop - start >= _SHORTEST_S * fs]
        if not spans:
            return None
        equations = [_normal_equations(probed[..., start:stop], fs) for start, stop in spans]
        normal = np.array([matrix for matrix, _ in equations])
        right_side = np.array([vector for _, vector in equations])
        step, _, rank, _ = np.linalg.lstsq(normal.sum(axis=0), right_side.sum(axis=0))
        if rank < 6:
            return None
        if np.abs(step).max() < _LINEAR_RANGE_S:
            return PowerMinimum(shift + step, spans, normal, right_side + normal @ shift)
        shift = shift + step
    return None
