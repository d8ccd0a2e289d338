"""Michelson combinations: pytdi's algebra, evaluated with the delay kernel.

X, Y and Z belong to the spacecraft 1, 2 and 3, and have their indices. ``D12`` is the delay operator of link 12, and
``D121 = D12 D21`` that of a round trip. The η are the intermediary variables, one for each link.
"""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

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
#: The beatnotes that the combinations are made of.
CARRIERS = ("isi_carrier", "rfi_carrier", "tmi_carrier")

#: The paper's pass band for TDIR [Hz].
PAPER_BAND = (0.1, 1.0)
#: Sampling faster than this does not widen the band in which laser noise cancels [Hz].
_FULL_BAND_FS = 4.0

#: An interpolation that is good to 1e-5, which is enough for derivatives.
_COARSE = "kaiser-16"

#: What rounding leaves in a sample of X, as a multiple of float64's epsilon times the largest beatnote.
_ROUNDING_ERROR = 8
#: The largest beatnote is looked for among samples this far apart.
_ROUNDING_STRIDE = 64


class _Term(NamedTuple):
    """``factor × D_a D_b … series``. ``links`` holds the indices of a, b and so on, the outermost delay first."""

    factor: float
    series: str
    links: tuple[int, ...]


@dataclass(frozen=True)
class _Nest:
    """``Σ factor × series + Σ D_link(nest)``: a sum in which terms that begin with the same delay share it.

    ``terms`` holds the pairs (factor, name of a series), and ``delayed`` the pairs (index of a link, inner nest).
    """

    terms: tuple[tuple[float, str], ...]
    delayed: tuple[tuple[int, "_Nest"], ...]


class _Algebra(NamedTuple):
    """The six η in terms of the beatnotes, and X, Y and Z in terms of the η."""

    eta: list[_Nest]
    michelson: list[_Nest]


def _nest(terms: Sequence[_Term]) -> _Nest:
    """Factor the outermost delays out of a sum of terms, and so on inwards."""
    undelayed = []
    by_outermost: dict[int, list[_Term]] = {}
    for term in terms:
        if term.links:
            inner = term._replace(links=term.links[1:])
            by_outermost.setdefault(term.links[0], []).append(inner)
        else:
            undelayed.append((term.factor, term.series))
    delayed = [(link, _nest(inner_terms)) for link, inner_terms in by_outermost.items()]
    return _Nest(tuple(undelayed), tuple(delayed))


def _nest_from_pytdi(components: Mapping[str, Sequence[tuple[float | Floats, Sequence[str]]]]) -> _Nest:
    """Read a combination of pytdi's, which lists by series the factors and the operators, such as ``D_12``."""
    terms = []
    for series, entries in components.items():
        for factor, operators in entries:
            links = tuple(LINKS.index(operator[2:]) for operator in operators)
            terms.append(_Term(float(factor), series, links))
    return _nest(terms)


@functools.cache
def _algebra(generation: int) -> _Algebra:
    """pytdi's η, and its Michelson combinations of the first or second generation."""
    from pytdi import intervar, michelson  # importing composes all its combinations, which takes a second

    etas = [intervar.ETA_SET[f"eta_{link}"] for link in LINKS]
    combinations = [getattr(michelson, f"{name}{generation}_ETA") for name in "XYZ"]
    return _Algebra(
        eta=[_nest_from_pytdi(eta.components) for eta in etas],
        michelson=[_nest_from_pytdi(combination.components) for combination in combinations],
    )


def _evaluate(nest: _Nest, series: Mapping[str, Floats], delays: Sequence[Delay]) -> Floats:
    """The value of a nest, for the series that it names and one delay operator for each link."""
    parts = [delays[link](_evaluate(inner, series, delays)) for link, inner in nest.delayed]
    if parts:
        total = parts.pop()
    else:
        _, any_name = nest.terms[0]
        total = np.zeros(series[any_name].size)
    for part in parts:
        total += part
    for factor, name in nest.terms:
        if factor == 1:  # without a product, there is no temporary array
            total += series[name]
        elif factor == -1:
            total -= series[name]
        else:
            total += factor * series[name]
    return total


def pytdi_measurements(beatnotes: Mapping[str, Hertz]) -> dict[str, Hertz]:
    """Each link's row of each beatnote under pytdi's name for it, such as ``sci_12``."""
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
    """One Doppler-delay operator for each link, from its ``delay`` plus a constant ``extra`` [s] and its ``rate``."""

    def prepare(link: int) -> Delay:
        link_delay = delay[link] if extra is None else delay[link] + extra[link]
        link_rate = None if rate is None else rate[link]
        return Delay(link_delay, fs, link_rate, interpolation)

    return threaded(prepare, range(6), delay.shape[1])


def intermediary_variables(beatnotes: Mapping[str, Hertz], delays: Sequence[Delay]) -> list[Hertz]:
    """The six η [Hz], which are free of the benches' jitter and of the three right-handed lasers."""
    series = pytdi_measurements(beatnotes)
    return threaded(lambda nest: _evaluate(nest, series, delays), _algebra(2).eta, series["sci_12"].size)


def michelson_of(eta: Sequence[Hertz], delays: Sequence[Delay], generation: int = 2, count: int = 3) -> Hertz:
    """X, Y and Z [Hz] from the six η, or the first ``count`` of them."""
    series = {f"eta_{link}": row for link, row in zip(LINKS, eta, strict=True)}
    nests = _algebra(generation).michelson[:count]
    return np.array(threaded(lambda nest: _evaluate(nest, series, delays), nests, eta[0].size))


def michelson(beatnotes: Mapping[str, Hertz], delays: Sequence[Delay], generation: int = 2, count: int = 3) -> Hertz:
    """X, Y and Z [Hz], or the first ``count`` of them; NaN wherever a sample that they need is missing.

    The algebra is pytdi's, as in Reinhardt et al. (2024), Eqs. 34 to 36, but with ``η13 + D13 η31``.
    """
    return michelson_of(intermediary_variables(beatnotes, delays), delays, generation, count)


def michelson_probed(
    beatnotes: Mapping[str, Hertz], delays: Sequence[Delay], probes: Sequence[Delay], generation: int
) -> Hertz:
    """X, Y and Z [Hz] for finite differences in the six delays: shape (7, XYZ, sample).

    Entry 0 uses the ``delays``. In entry ``1 + link``, that link's operator is replaced by the one in ``probes``. Only
    that link's η and the combinations of its two spacecraft hold the operator, so only they are evaluated again.
    """
    eta_nests, michelson_nests = _algebra(generation)
    series = pytdi_measurements(beatnotes)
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
    """How X2, Y2 and Z2 depend on the six delays [s], by the indices of the link and of the combination.

    Each entry is a series [Hz] whose time derivative is the combination's derivative in a shortening of the link.

    With ``A = η13 + D13 η31`` and ``B = η12 + D12 η21``, ``X2 = (1 - D12131) ((1 - D121) A - (1 - D131) B)`` as far as
    delays commute, and each term counts as often as it holds the link. That is good to 4e-4, at a sixth of the cost of
    six finite differences. A combination does not depend on the opposite arm, so those entries are left out.
    """
    series = pytdi_measurements(beatnotes)
    size = delay.shape[1]
    one_way = delay_operators(delay, None, fs, _COARSE)
    by_arm = [Delay(delay[link] + delay[DISTANT[link]], fs, None, _COARSE) for link in range(3)]
    round_trip = [by_arm[min(link, DISTANT[link])] for link in range(6)]

    # Each η is a local part, plus a far part that its own link has delayed.
    nests = _algebra(2).eta
    local_nests = [_Nest(nest.terms, ()) for nest in nests]
    far_nests = [_Nest((), nest.delayed) for nest in nests]
    far = threaded(lambda nest: _evaluate(nest, series, one_way), far_nests, size)

    def eta(link: int) -> Hertz:
        return _evaluate(local_nests[link], series, one_way) + far[link]

    def slopes_of(spacecraft: int) -> dict[tuple[int, int], Hertz]:
        """The four entries of one spacecraft's combination. The comments name the terms of X for the arm 12."""
        left = spacecraft  # its left-handed link has the same index
        right = int(ADJACENT[left])
        four_links = [left, DISTANT[left], right, DISTANT[right]]
        both_arms = Delay(delay[four_links].sum(axis=0), fs, None, _COARSE)  # D12131
        returned = {link: one_way[link](eta(DISTANT[link])) for link in (left, right)}  # D12 η21
        slopes = {}
        for link, other, sign in ((left, right, -1.0), (right, left, 1.0)):
            distant = int(DISTANT[link])
            other_arm = round_trip[link](eta(other) + returned[other])  # D121 A, which holds both D12 and D21
            own_arm = {
                link: returned[link] + far[link],  # the terms of B that hold D12
                distant: one_way[link](far[distant]),  # those that hold D21
            }
            for shortened, terms in own_arm.items():
                first_generation = sign * (other_arm + terms - round_trip[other](terms))
                slopes[shortened, spacecraft] = first_generation - both_arms(first_generation)
            del own_arm  # frees its series before those of the other arm are made
        return slopes

    return {key: slope for slopes in threaded(slopes_of, range(3), size) for key, slope in slopes.items()}


def michelson_response(delay: Seconds, frequency: Hertz) -> Fourier:
    """How X2, Y2 and Z2 respond to the six η, for six constant delays [s]: shape (frequency, XYZ, link)."""
    phase = np.exp(-2j * np.pi * delay[:, None] * frequency)
    response = np.zeros((3, 6, frequency.size), complex)

    def descend(nest: _Nest, rows: Fourier, gain: Fourier | float) -> None:
        """Add a nest's terms to one combination's ``rows``. ``gain`` is the response of the delays around the nest."""
        for factor, name in nest.terms:
            rows[LINKS.index(name.removeprefix("eta_"))] += factor * gain
        for link, inner in nest.delayed:
            descend(inner, rows, gain * phase[link])

    for nest, rows in zip(_algebra(2).michelson, response, strict=True):
        descend(nest, rows, 1.0)
    return response.transpose(2, 0, 1)


def clean_band_edge(fs: float) -> float:
    """The frequency [Hz] above which aliasing and interpolation leave laser noise in TDI: 1.1 Hz from 4 Hz up."""
    return PASS_BAND * min(fs, _FULL_BAND_FS)


def rounding_variance(beatnotes: Mapping[str, Hertz]) -> float:
    """About the variance that rounding leaves in a sample of X [Hz²]; no signal below it is real."""
    largest = 1.0
    for rows in beatnotes.values():
        sizes = np.abs(rows[:, ::_ROUNDING_STRIDE])
        largest = float(np.fmax.reduce(sizes, axis=None, initial=largest))  # fmax passes over NaN
    return (_ROUNDING_ERROR * np.finfo(float).eps * largest) ** 2
