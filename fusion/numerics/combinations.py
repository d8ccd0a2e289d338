"""Michelson combinations: pytdi's algebra, evaluated with the delay kernel."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fusion.numerics.kernel import DEFAULT_INTERPOLATION, PASS_BAND, Delay
from fusion.numerics.links import LINKS
from fusion.support import Floats, Hertz, Rates, Seconds, threaded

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
    delay: Seconds, rate: Rates | None, fs: float, interpolation: str = DEFAULT_INTERPOLATION
) -> list[Delay]:
    """One Doppler-delay operator per link."""
    return threaded(
        lambda link: Delay(delay[link], fs, None if rate is None else rate[link], interpolation),
        range(6),
        delay.shape[1],
    )


def michelson(beatnotes: Mapping[str, Hertz], delays: Sequence[Delay], generation: int = 2, count: int = 3) -> Hertz:
    """X, Y and Z [Hz], or the first ``count`` of them; NaN wherever a sample that they need is missing."""
    eta_nests, michelson_nests = _algebra(generation)
    series = pytdi_measurements(beatnotes)
    size = series["sci_12"].size
    rows = threaded(lambda nest: _evaluate(nest, series, delays), eta_nests, size)
    etas = {f"eta_{link}": row for link, row in zip(LINKS, rows, strict=True)}
    return np.array(threaded(lambda nest: _evaluate(nest, etas, delays), michelson_nests[:count], size))


def clean_band_edge(fs: float) -> float:
    """The frequency [Hz] above which aliasing and interpolation leave laser noise in TDI: 1.1 Hz from 4 Hz up."""
    return PASS_BAND * min(fs, 4.0)


def rounding_variance(beatnotes: Mapping[str, Hertz]) -> float:
    """About the variance that rounding leaves in a sample of X [Hz²]; no signal below it is real."""
    largest = max(float(np.fmax.reduce(np.abs(rows[:, ::64]), axis=None, initial=1.0)) for rows in beatnotes.values())
    return (8 * np.finfo(float).eps * largest) ** 2


def detrended(rows: Floats) -> Floats:
    """Each row less its least-squares line."""
    time = np.linspace(-1, 1, rows.shape[-1])
    centred = rows - rows.mean(axis=-1, keepdims=True)
    centred -= (centred @ time / (time @ time))[..., None] * time
    return centred
