"""Which Michelson variables the links at hand can form, and which combinations of delays those can measure.

X needs the four links of spacecraft 1, Y those of 2, and Z those of 3. So either all three can be formed, or one. A
single variable may not show each of its four delays: an arm whose far laser is locked shows only its round trip.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fusion.numerics import ADJACENT, EMITTER, RECEIVER, runs
from fusion.support import Floats, Fourier, Hertz, Mask

#: The numbers of some of X, Y and Z.
Variables = tuple[int, ...]
ALL_THREE: Variables = (0, 1, 2)
#: By variable, a mask of the links that it needs.
LINKS_OF = (np.arange(3)[:, None] == RECEIVER) | (np.arange(3)[:, None] == EMITTER)

#: A combination of delays is left out if it shows less than this share of the clearest, in amplitude. The derivatives
#: are good to 4e-4, and the arms' inequality alone makes a blind combination show at about 1e-3.
_FAINTEST = 0.01


class FormedSpan(NamedTuple):
    """The samples from ``start`` to before ``stop``, in which the same Michelson ``variables`` have no gap."""

    start: int
    stop: int
    variables: Variables

    @property
    def size(self) -> int:
        """The number of samples."""
        return self.stop - self.start


@dataclass(frozen=True)
class Spectra:
    """The spectra of some Michelson variables, linearised in the six delays: ``residual + step · jacobian``.

    Attributes
    ----------
    frequency
        The bins' frequencies: shape (bin,) [Hz].
    residual
        The variables at the present delays: shape (variable, bin) [Hz].
    jacobian
        Their derivatives in each link's parameter: shape (link, variable, bin) [Hz/s].
    """

    frequency: Hertz
    residual: Fourier
    jacobian: Fourier

    def within(self, bins: slice | Mask) -> "Spectra":
        """The spectra at some of their bins."""
        return Spectra(self.frequency[bins], self.residual[:, bins], self.jacobian[..., bins])


def with_both_rfis(carriers: Mapping[str, Hertz]) -> Mapping[str, Hertz]:
    """Fill each RFI's gaps from the other RFI of its spacecraft, which sees the same beat with the opposite sign."""
    rfi = carriers["rfi_carrier"]
    missing = np.isnan(rfi)
    can_be_filled = missing & ~missing[ADJACENT]
    if not can_be_filled.any():
        return carriers
    return {**carriers, "rfi_carrier": np.where(missing, -rfi[ADJACENT], rfi)}


def formed_spans(valid: Mask, least_samples: float) -> list[FormedSpan]:
    """The spans that have all of X, Y and Z, and those that have exactly one, in the order of time.

    ``valid`` marks the usable samples of X, Y and Z. Spans of under ``least_samples`` are left out.
    """
    count = valid.sum(axis=0)
    spans = [FormedSpan(start, stop, ALL_THREE) for start, stop in runs(count == 3)]
    for variable in ALL_THREE:
        alone = valid[variable] & (count == 1)
        spans += [FormedSpan(start, stop, (variable,)) for start, stop in runs(alone)]
    return sorted(span for span in spans if span.size >= least_samples)


def measurable_combinations(jacobians: Iterable[Fourier]) -> Floats:
    """Orthonormal columns for the combinations of delays that a single Michelson variable shows.

    Its derivatives have the shape (link, 1, bin). Each bin counts alike, so that a tone does not hide the others.
    """
    gram = np.zeros((6, 6))
    for jacobian in jacobians:
        directions = jacobian[:, 0].astype(complex)
        directions /= np.linalg.norm(directions, axis=0) + 1e-100
        gram += (directions @ directions.conj().T).real
    return leading_eigenvectors(gram, _FAINTEST**2)


def leading_eigenvectors(gram: Floats, least_share: float) -> Floats:
    """The eigenvectors whose values exceed a share of the largest, as columns.

    An absent link has exactly no part in them.
    """
    values, vectors = np.linalg.eigh(gram)
    leading = vectors[:, values > least_share * values[-1]]
    is_absent = np.diag(gram) <= 0
    leading[is_absent] = 0.0
    return leading
