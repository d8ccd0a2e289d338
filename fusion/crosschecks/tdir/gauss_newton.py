"""The Gauss-Newton search for the offsets."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fusion.crosschecks.tdir.band import CleanBand, find_clean_band, paper_band
from fusion.crosschecks.tdir.spans import Stretch, shortest_fade
from fusion.crosschecks.tdir.variables import ALL_THREE, formed, measurable, span_of
from fusion.numerics import (
    delay_operators,
    michelson,
    michelson_slopes,
    widened,
)
from fusion.support import Floats, Fourier, Hertz, Rates, Seconds, threaded

#: A longer step [s] is followed by another, since the derivatives are good to 4e-4.
_LINEAR_RANGE = 1e-8
#: After a step up to this size [s] the derivatives still hold.
_SAME_SLOPE = 3e-5

_TOO_WEAK = "the laser noise is too weak, or no offsets cancel it"


class NotDeterminedError(Exception):
    """The data do not determine the offsets; the message says why."""


@dataclass(frozen=True)
class _Linearised:
    """A stretch's spectra of X, Y, Z and of their derivatives in the offsets: (XYZ, bin) and (link, XYZ, bin)."""

    stretch: Stretch
    residual: Fourier
    jacobian: Fourier


def _require_enough(duration: float, shortest: float, fs: float) -> None:
    if not duration or duration < (shortest := shortest and max(shortest, 2 * shortest_fade(fs))):
        least = f"{shortest / 60:.0f} minutes" if shortest else f"{shortest_fade(fs):.0f} s"
        raise NotDeterminedError(
            f"it needs {least} of X, Y or Z, from the four links of one spacecraft with trusted integers"
        )


def _find_stretches(
    combinations: Hertz, slopes: Mapping[tuple[int, int], Hertz], first_sample: int, fs: float
) -> list[Stretch]:
    missing = np.isnan(combinations)
    for (_, variable), slope in slopes.items():
        missing[variable] |= np.isnan(slope)
    valid = np.array([~widened(row, 2) for row in missing])  # a step can move the edge of a gap
    found = [each for each in formed(valid) if each[1] - each[0] >= shortest_fade(fs) * fs]
    return [Stretch(*each, first_sample, fs) for each in found]


def _jacobian(stretch: Stretch, slopes: Mapping[tuple[int, int], Hertz]) -> Fourier:
    """Single precision is ample for derivatives, and halves the cost of all that follows."""
    jacobian = np.zeros((6, len(stretch.variables), stretch.frequency.size), np.complex64)

    def transform(place: tuple[int, int]) -> None:
        jacobian[place[0], stretch.variables.index(place[1])] = stretch.spectrum(slopes[place], derivative=True)

    threaded(transform, [place for place in slopes if place[1] in stretch.variables], stretch.size)
    return jacobian


def _keep_measurable(stretches: list[Stretch], jacobians: list[Fourier], fs: float) -> Floats:
    """Take out of each single variable's derivatives what it cannot measure, in place.

    Returns orthonormal columns for the combinations of delays that all stretches together show.
    """
    shown = np.zeros((6, 6))
    for variables in {stretch.variables for stretch in stretches}:
        own = [(s.frequency, j) for s, j in zip(stretches, jacobians, strict=True) if s.variables == variables]
        if variables == ALL_THREE:
            shown += np.eye(6)
            continue
        basis = measurable(jacobian[..., frequency <= paper_band(fs)[1]] for frequency, jacobian in own)
        shown += basis @ basis.T
        for _, jacobian in own:
            jacobian[:] = np.tensordot(basis @ basis.T, jacobian, 1)
    return span_of(shown, 0.01)


def _converge(
    beatnotes: Mapping[str, Hertz],
    delay: Seconds,
    rate: Rates,
    fs: float,
    first_sample: int,
    interpolation: str,
    shortest: float,
) -> tuple[Seconds, CleanBand, list[_Linearised], Floats]:
    """Gauss-Newton.

    Returns the offsets [s] at which the spectra were last taken, the band, those spectra, and the combinations of
    delays that they show.
    """
    offset, step = np.zeros(6), np.full(6, np.inf)
    for _ in range(8):
        combinations = michelson(beatnotes, delay_operators(delay, rate, fs, interpolation, -offset))
        if np.abs(step).max() > _SAME_SLOPE:
            slopes = michelson_slopes(beatnotes, delay - offset[:, None] if offset.any() else delay, fs)
            stretches = _find_stretches(combinations, slopes, first_sample, fs)
            _require_enough(sum(stretch.duration.sum() for stretch in stretches), shortest, fs)
            jacobians = [_jacobian(stretch, slopes) for stretch in stretches]
            del slopes
            if not (basis := _keep_measurable(stretches, jacobians, fs)).size:
                raise NotDeterminedError(_TOO_WEAK)
        spectra = [
            _Linearised(s, np.array([s.spectrum(combinations[variable]) for variable in s.variables]), j)
            for s, j in zip(stretches, jacobians, strict=True)
        ]
        del combinations
        band = find_clean_band(
            [(each.stretch.frequency, each.residual, each.jacobian) for each in spectra], fs, interpolation, basis
        )
        if band is None or np.abs(step := band.step).max() > 0.05:
            raise NotDeterminedError(_TOO_WEAK)
        if np.abs(step).max() < _LINEAR_RANGE:
            return offset, band, spectra, basis
        offset = offset + step
    raise NotDeterminedError("no offsets cancel the laser noise")
