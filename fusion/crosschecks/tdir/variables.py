"""Which Michelson variables the links at hand can form, and which combinations of delays those can measure.

X needs the four links of spacecraft 1, Y those of 2, and Z those of 3. So either all three can be formed, or one. A
single variable may not show each of its four delays: an arm whose far laser is locked shows only its round trip.
"""

from collections.abc import Iterable, Mapping

import numpy as np

from fusion.numerics import ADJACENT, EMITTER, RECEIVER, runs
from fusion.support import Floats, Fourier, Hertz, Mask

#: The numbers of some of X, Y and Z.
Variables = tuple[int, ...]
ALL_THREE: Variables = (0, 1, 2)
#: By variable, the links that it needs.
LINKS_OF = (np.arange(3)[:, None] == RECEIVER) | (np.arange(3)[:, None] == EMITTER)
#: A combination of delays is left out if it shows less than this share of the clearest, in amplitude. The derivatives
#: are good to 4e-4, and the arms' inequality alone makes a blind combination show at about 1e-3.
_FAINTEST = 0.01


def with_both_rfis(carriers: Mapping[str, Hertz]) -> Mapping[str, Hertz]:
    """The two RFIs of a spacecraft see one beat with opposite signs, so either stands in for the other."""
    rfi = carriers["rfi_carrier"]
    missing = np.isnan(rfi)
    if not (missing & ~missing[ADJACENT]).any():
        return carriers
    return {**carriers, "rfi_carrier": np.where(missing, -rfi[ADJACENT], rfi)}


def formed(valid: Mask) -> list[tuple[int, int, Variables]]:
    """From the valid samples of X, Y and Z, the stretches in order: those with all three, and those with one."""
    count = valid.sum(axis=0)
    found = [(*span, ALL_THREE) for span in runs(count == 3)]
    found += [(*span, (variable,)) for variable in ALL_THREE for span in runs(valid[variable] & (count == 1))]
    return sorted(found)


def measurable(jacobians: Iterable[Fourier]) -> Floats:
    """Orthonormal columns for the combinations of delays that one variable shows.

    Its derivatives have the shape (link, 1, bin). Each bin counts alike, so that a tone does not hide the others.
    """
    gram = np.zeros((6, 6))
    for jacobian in jacobians:
        rows = jacobian[:, 0].astype(complex)
        rows /= np.linalg.norm(rows, axis=0) + 1e-100
        gram += (rows @ rows.conj().T).real
    return span_of(gram, _FAINTEST**2)


def span_of(gram: Floats, least: float) -> Floats:
    """The eigenvectors whose values exceed a share of the largest. An absent link has exactly no part in them."""
    values, vectors = np.linalg.eigh(gram)
    return vectors[:, values > least * values[-1]] * (np.diag(gram) > 0)[:, None]
