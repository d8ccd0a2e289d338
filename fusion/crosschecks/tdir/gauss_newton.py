"""The search for the offsets at which X2, Y2 and Z2 are free of laser noise, by Gauss-Newton.

The variables are nearly linear in offsets of up to kilometres. One evaluation gives them, a coarse one their
derivatives, and a third checks the step.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fusion.crosschecks.tdir.band import CleanBand, find_clean_band, paper_band
from fusion.crosschecks.tdir.spans import FadedSpan, shortest_fade
from fusion.crosschecks.tdir.variables import (
    ALL_THREE,
    Spectra,
    formed_spans,
    leading_eigenvectors,
    measurable_combinations,
)
from fusion.numerics import delay_operators, michelson, michelson_slopes, rounding_variance, widened
from fusion.support import Floats, Fourier, Hertz, Rates, Seconds, threaded

# The steps.

#: The search gives up after this many steps.
_ITERATIONS = 8
#: It also gives up at a longer step than this [s].
_LARGEST_STEP_S = 0.05
#: After a step up to this size [s] the derivatives still hold.
_SAME_SLOPE_S = 3e-5
#: A longer step than this [s] is followed by another, since the derivatives are good to 4e-4.
_LINEAR_RANGE_S = 1e-8
#: This many samples to either side of a gap are left out, since a step can move the gap's edge.
_GAP_MARGIN = 2

# What the laser noise must show.

#: The laser noise must exceed what is left by this much, in amplitude, or secondary noise would bias the fit.
_LEAST_SUPPRESSION = 3000.0
#: Of the summed projections onto what each kind of span shows, eigenvalues under this share of the largest are dropped.
_LEAST_SHOWN = 0.01
#: A link counts as measured if more than this share of its delay, squared, lies in the combinations that are shown.
_MEASURED_SHARE = 0.1
#: The laser noise is compared with rounding at one bin in so many.
_BIN_STRIDE = 16

_TOO_WEAK = "the laser noise is too weak, or no offsets cancel it"

#: By link and Michelson variable, the series whose time derivative is the variable's derivative in that link's offset.
Slopes = Mapping[tuple[int, int], Hertz]


class NotDeterminedError(Exception):
    """The data do not determine the offsets; the message says why."""


@dataclass(frozen=True)
class OffsetProblem:
    """What the offsets are fitted to. Series have shape (6, N), and are NaN where they must not be used.

    Attributes
    ----------
    beatnotes
        The carriers of the ISI, the RFI and the TMI [Hz].
    delay, rate
        The TDI delays with their offsets still in them [s], and their rates [s/s].
    fs, first_sample, interpolation
        The sampling rate [Hz], the number of the first sample since the epoch, and the delay kernel's name.
    shortest
        The least data worth a fit [s]. Zero admits any span that can be faded.
    """

    beatnotes: Mapping[str, Hertz]
    delay: Seconds
    rate: Rates
    fs: float
    first_sample: int
    interpolation: str
    shortest: float


@dataclass(frozen=True)
class Linearisation:
    """The Michelson variables, linearised at offsets that are within a few metres of the best.

    Attributes
    ----------
    offset
        The six offsets at which the spectra were taken [s].
    spans, spectra
        The spans without a gap, and the spectra of each.
    band
        The band in which the laser noise cancels.
    """

    offset: Seconds
    spans: list[FadedSpan]
    spectra: list[Spectra]
    band: CleanBand


def require_enough_data(duration: float, shortest: float, fs: float) -> None:
    """Raise :class:`NotDeterminedError` if there are no data, or if their ``duration`` is under ``shortest`` [s].

    A ``shortest`` other than zero is raised to the length of two fades.
    """
    if duration and shortest:
        shortest = max(shortest, 2 * shortest_fade(fs))
    if duration and duration >= shortest:
        return
    least = f"{shortest / 60:.0f} minutes" if shortest else f"{shortest_fade(fs):.0f} s"
    raise NotDeterminedError(
        f"it needs {least} of X, Y or Z, from the four links of one spacecraft with trusted integers"
    )


def _find_spans(problem: OffsetProblem, xyz: Hertz, slopes: Slopes) -> list[FadedSpan]:
    """The spans that have X, Y or Z with all their derivatives, and that are long enough to be faded."""
    missing = np.isnan(xyz)
    for (_, variable), slope in slopes.items():
        missing[variable] |= np.isnan(slope)
    valid = np.array([~widened(row, _GAP_MARGIN) for row in missing])
    spans = formed_spans(valid, least_samples=shortest_fade(problem.fs) * problem.fs)
    return [FadedSpan(span, problem.first_sample, problem.fs) for span in spans]


def _jacobian(span: FadedSpan, slopes: Slopes) -> Fourier:
    """The spectra of a span's derivatives in the six offsets: shape (link, variable, bin).

    Single precision is ample for derivatives, and halves the cost of all that follows.
    """
    jacobian = np.zeros((6, len(span.variables), span.frequency.size), np.complex64)

    def transform(entry: tuple[int, int]) -> None:
        link, variable = entry
        jacobian[link, span.variables.index(variable)] = span.spectrum(slopes[entry], derivative=True)

    entries = [(link, variable) for link, variable in slopes if variable in span.variables]
    threaded(transform, entries, span.size)
    return jacobian


def _differentiate(problem: OffsetProblem, offset: Seconds, xyz: Hertz) -> tuple[list[FadedSpan], list[Fourier]]:
    """Find the usable spans of ``xyz``, and the Jacobian of each at an ``offset`` [s]."""
    delay = problem.delay - offset[:, None] if offset.any() else problem.delay  # the first step needs no copy
    slopes = michelson_slopes(problem.beatnotes, delay, problem.fs)
    del delay
    spans = _find_spans(problem, xyz, slopes)
    require_enough_data(sum(span.duration.sum() for span in spans), problem.shortest, problem.fs)
    return spans, [_jacobian(span, slopes) for span in spans]


def _keep_measurable(spans: list[FadedSpan], jacobians: list[Fourier], fs: float) -> tuple[list[Fourier], Floats]:
    """Project the derivatives of each span with a single variable onto what that variable can measure.

    Returns the Jacobians, and orthonormal columns for the combinations of delays that all spans together show.
    """
    _, highest = paper_band(fs)
    projected = list(jacobians)
    shown = np.zeros((6, 6))
    for variables in {span.variables for span in spans}:
        if variables == ALL_THREE:
            shown += np.eye(6)
            continue
        numbers = [n for n, span in enumerate(spans) if span.variables == variables]
        basis = measurable_combinations(jacobians[n][..., spans[n].frequency <= highest] for n in numbers)
        projection = basis @ basis.T
        shown += projection
        for n in numbers:
            projected[n] = np.tensordot(projection, jacobians[n], 1).astype(np.complex64)
    return projected, leading_eigenvectors(shown, _LEAST_SHOWN)


def _evaluate(problem: OffsetProblem, offset: Seconds) -> Hertz:
    """X2, Y2 and Z2 with the delays ``delay − offset`` [Hz]."""
    operators = delay_operators(problem.delay, problem.rate, problem.fs, problem.interpolation, -offset)
    return michelson(problem.beatnotes, operators)


def _spectra(span: FadedSpan, xyz: Hertz, jacobian: Fourier) -> Spectra:
    residual = np.array([span.spectrum(xyz[variable]) for variable in span.variables])
    return Spectra(span.frequency, residual, jacobian)


def _rounding_hides_laser(problem: OffsetProblem, spans: list[Spectra], basis: Floats) -> bool:
    """Whether the derivatives of some measured link stand too little above what rounding alone would give them."""
    laser_power = np.zeros(6)
    omega_squared = 0.0
    for spectra in spans:
        thinned = spectra.within(slice(None, None, _BIN_STRIDE))
        laser_power += np.sum(np.abs(thinned.jacobian) ** 2, axis=(1, 2), dtype=float)
        omega_squared += np.sum((2 * np.pi * thinned.frequency) ** 2)
    rounding_power = rounding_variance(problem.beatnotes) * omega_squared
    is_measured = np.sum(basis**2, axis=1) > _MEASURED_SHARE
    return bool(laser_power[is_measured].min() < _LEAST_SUPPRESSION**2 * rounding_power)


def converge(problem: OffsetProblem) -> Linearisation:
    """Step the offsets from zero until the rest of the way is linear.

    Raises :class:`NotDeterminedError` if the data are too short, or if the laser noise does not cancel.
    """
    offset = np.zeros(6)
    step_size = np.inf
    for _ in range(_ITERATIONS):
        xyz = _evaluate(problem, offset)
        if step_size > _SAME_SLOPE_S:
            spans, jacobians = _differentiate(problem, offset, xyz)
            jacobians, basis = _keep_measurable(spans, jacobians, problem.fs)
            if not basis.size:
                raise NotDeterminedError(_TOO_WEAK)
        spectra = [_spectra(span, xyz, jacobian) for span, jacobian in zip(spans, jacobians, strict=True)]
        del xyz

        band = find_clean_band(spectra, problem.fs, problem.interpolation, basis)
        if band is None:
            raise NotDeterminedError(_TOO_WEAK)
        step_size = np.abs(band.step).max()
        if step_size > _LARGEST_STEP_S:
            raise NotDeterminedError(_TOO_WEAK)
        if step_size < _LINEAR_RANGE_S:
            break
        offset = offset + band.step
    else:
        raise NotDeterminedError("no offsets cancel the laser noise")

    if band.suppression < _LEAST_SUPPRESSION or _rounding_hides_laser(problem, spectra, basis):
        raise NotDeterminedError(_TOO_WEAK)
    return Linearisation(offset, spans, spectra, band)
