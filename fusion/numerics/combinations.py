"""Michelson combinations: pytdi's algebra, evaluated with the delay kernel."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fusion.numerics.kernel import DEFAULT_INTERPOLATION, PASS_BAND, Delay
from fusion.numerics.links import ADJACENT, DISTANT, EMITTER, LINKS, RECEIVER
from fusion.support import Floats, Fourier, Hertz, Rates, Seconds, threaded

#: pytdi's prefix for each of our beatnotes.
PYTDI_NAMES = {
    "isi_carrier": "sci",
    "rfi_carrier": "ref",
    "tmi_carrier": "tmi",
    "isi_sideband": "sci_sb",
    "rfi_sideband": "ref_sb",
}
#: The paper's pass band for TDIR [Hz].
PAPER_BAND = (0.1, 1.0)
CARRIERS = ("isi_carrier", "rfi_carrier", "tmi_carrier")
#: Good to 1e-5, which is enough for derivatives.
_COARSE = "kaiser-16"


@dataclass(frozen=True)
class _Nest:
    """``Σ factor × series + Σ D_link(nest)``: terms that begin with the same delay share it."""

    terms: tuple[tuple[float, str], ...]
    delayed: tuple[tuple[int, "_Nest"], ...]


def _nest(terms: Sequence[tuple[float, str, Sequence[str]]]) -> _Nest:
    outermost = dict.fromkeys(operators[0] for _, _, operators in terms if operators)
    return _Nest(
        tuple((factor, name) for factor, name, operators in terms if not operators),
        tuple(
            (LINKS.index(first[2:]), _nest([(f, name, ops[1:]) for f, name, ops in terms if ops and ops[0] == first]))
            for first in outermost
        ),
    )


@functools.cache
def _algebra(generation: int) -> tuple[list[_Nest], list[_Nest]]:
    """The six η in terms of the beatnotes, and X, Y, Z in terms of the η."""
    from pytdi import intervar, michelson  # importing composes all its combinations, which takes a second

    combinations = [intervar.ETA_SET[f"eta_{link}"] for link in LINKS]
    combinations += [getattr(michelson, f"{name}{generation}_ETA") for name in "XYZ"]
    nests = [
        _nest([(float(factor), name, ops) for name, terms in combination.components.items() for factor, ops in terms])
        for combination in combinations
    ]
    return nests[:6], nests[6:]


def _evaluate(nest: _Nest, series: Mapping[str, Floats], delays: Sequence[Delay]) -> Floats:
    parts = [delays[link](_evaluate(inner, series, delays)) for link, inner in nest.delayed]
    total = parts.pop() if parts else np.zeros(series[nest.terms[0][1]].size)
    for part in parts:
        total += part
    for factor, name in nest.terms:
        if abs(factor) == 1:  # spares a temporary array
            (np.add if factor > 0 else np.subtract)(total, series[name], out=total)
        else:
            total += factor * series[name]
    return total


def pytdi_measurements(beatnotes: Mapping[str, Hertz]) -> dict[str, Hertz]:
    """The rows of the beatnotes under pytdi's names."""
    return {
        f"{PYTDI_NAMES[name]}_{link}": row
        for name, rows in beatnotes.items()
        for link, row in zip(LINKS, rows, strict=True)
    }


def delay_operators(
    delay: Seconds,
    rate: Rates | None,
    fs: float,
    interpolation: str = DEFAULT_INTERPOLATION,
    extra: Seconds | None = None,
) -> list[Delay]:
    """One Doppler-delay operator per link, each longer by its ``extra`` [s]."""

    def prepare(link: int) -> Delay:
        row = delay[link] if extra is None else delay[link] + extra[link]
        return Delay(row, fs, None if rate is None else rate[link], interpolation)

    return threaded(prepare, range(6), delay.shape[1])


def intermediary_variables(beatnotes: Mapping[str, Hertz], delays: Sequence[Delay]) -> list[Hertz]:
    """The six η [Hz], which are free of the benches' jitter and of the three right-handed lasers."""
    series = pytdi_measurements(beatnotes)
    return threaded(lambda nest: _evaluate(nest, series, delays), _algebra(2)[0], series["sci_12"].size)


def michelson_of(eta: Sequence[Hertz], delays: Sequence[Delay], generation: int = 2, count: int = 3) -> Hertz:
    """X, Y and Z [Hz] from the six η, or the first ``count`` of them."""
    series = {f"eta_{link}": row for link, row in zip(LINKS, eta, strict=True)}
    nests = _algebra(generation)[1][:count]
    return np.array(threaded(lambda nest: _evaluate(nest, series, delays), nests, eta[0].size))


def michelson(beatnotes: Mapping[str, Hertz], delays: Sequence[Delay], generation: int = 2, count: int = 3) -> Hertz:
    """X, Y and Z [Hz], or the first ``count`` of them; NaN wherever a sample that they need is missing.

    The algebra is pytdi's, as in Reinhardt et al. (2024), Eqs. 34 to 36, but with ``η13 + D13 η31``.
    """
    return michelson_of(intermediary_variables(beatnotes, delays), delays, generation, count)


def michelson_probed(
    beatnotes: Mapping[str, Hertz], delays: Sequence[Delay], probes: Sequence[Delay], generation: int
) -> Hertz:
    """X, Y and Z, and then the same with each link's delay replaced by its probe: shape (7, XYZ, sample).

    Only what holds that link is evaluated again.
    """
    (eta_nests, michelson_nests), series = _algebra(generation), pytdi_measurements(beatnotes)
    etas = {f"eta_{link}": _evaluate(nest, series, delays) for link, nest in zip(LINKS, eta_nests, strict=True)}
    result = np.tile([_evaluate(nest, etas, delays) for nest in michelson_nests], (7, 1, 1))

    def probe(link: int) -> None:
        trial = [*delays[:link], probes[link], *delays[link + 1 :]]
        changed = etas | {f"eta_{LINKS[link]}": _evaluate(eta_nests[link], series, trial)}
        for spacecraft in (RECEIVER[link], EMITTER[link]):
            result[1 + link, spacecraft] = _evaluate(michelson_nests[spacecraft], changed, trial)

    threaded(probe, range(6), result.shape[2])
    return result


def michelson_slopes(beatnotes: Mapping[str, Hertz], delay: Seconds, fs: float) -> dict[tuple[int, int], Hertz]:
    """By link and combination: the series whose time derivative is that of X2, Y2 or Z2 in a shortening of the link.

    With ``A = η13 + D13 η31`` and ``B = η12 + D12 η21``, ``X2 = (1 - D12131) ((1 - D121) A - (1 - D131) B)`` as far as
    delays commute, and each term counts as often as it holds the link. That is good to 4e-4, at a sixth of the cost of
    six finite differences. A combination does not depend on the opposite arm, so those entries are left out.
    """
    series, size = pytdi_measurements(beatnotes), delay.shape[1]
    single = delay_operators(delay, None, fs, _COARSE)
    trip = [Delay(delay[link] + delay[DISTANT[link]], fs, None, _COARSE) for link in range(3)]
    trips = [trip[min(link, DISTANT[link])] for link in range(6)]
    nests = _algebra(2)[0]
    far = threaded(lambda nest: _evaluate(_Nest((), nest.delayed), series, single), nests, size)

    def eta(link: int) -> Hertz:
        return _evaluate(_Nest(nests[link].terms, ()), series, single) + far[link]

    def combination(left: int) -> dict[tuple[int, int], Hertz]:
        right = int(ADJACENT[left])
        both = Delay(delay[[left, DISTANT[left], right, DISTANT[right]]].sum(axis=0), fs, None, _COARSE)
        back = {link: single[link](eta(DISTANT[link])) for link in (left, right)}
        slopes = {}
        for link, other, sign in ((left, right, -1.0), (right, left, 1.0)):
            shared = trips[link](eta(other) + back[other])
            for place, inner in ((link, back[link] + far[link]), (DISTANT[link], single[link](far[DISTANT[link]]))):
                first = sign * (shared + inner - trips[other](inner))
                slopes[int(place), left] = first - both(first)
        return slopes

    return {place: rows for slopes in threaded(combination, range(3), size) for place, rows in slopes.items()}


def michelson_response(delay: Seconds, frequency: Hertz) -> Fourier:
    """How X2, Y2 and Z2 respond to the six η, for six constant delays [s]: shape (frequency, XYZ, link)."""
    phase = np.exp(-2j * np.pi * delay[:, None] * frequency)
    response = np.zeros((3, 6, frequency.size), complex)

    def descend(nest: _Nest, rows: Fourier, gain: Fourier | float) -> None:
        for factor, name in nest.terms:
            rows[LINKS.index(name.removeprefix("eta_"))] += factor * gain
        for link, inner in nest.delayed:
            descend(inner, rows, gain * phase[link])

    for nest, rows in zip(_algebra(2)[1], response, strict=True):
        descend(nest, rows, 1.0)
    return response.transpose(2, 0, 1)


def clean_band_edge(fs: float) -> float:
    """The frequency [Hz] above which aliasing and interpolation leave laser noise in TDI: 1.1 Hz from 4 Hz up."""
    return PASS_BAND * min(fs, 4.0)


def rounding_variance(beatnotes: Mapping[str, Hertz]) -> float:
    """About the variance that rounding leaves in a sample of X [Hz²]; no signal below it is real."""
    largest = max(float(np.fmax.reduce(np.abs(rows[:, ::64]), axis=None, initial=1.0)) for rows in beatnotes.values())
    return (8 * np.finfo(float).eps * largest) ** 2
