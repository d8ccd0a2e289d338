"""What a source of error costs at a size of one, in the ranges and in X2; and the costs of the noises."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fusion.data import BEATNOTES, KNOT_SPACING_S
from fusion.numerics import LEFT_HANDED
from fusion.support import C_M_PER_S, Floats, Fourier
from scenarios import Scenario
from validation.budgets.phasors import Beatnotes, Instrument
from validation.budgets.spectra import acceleration_asd, modulation_asd, readout_asd

#: The source that sums up all laser noise which the other sources leave.
LASER = "instrument.noise.laser"


@dataclass(frozen=True)
class Cost:
    """One source, for which all powers are given at a ``size`` of one ``unit``.

    Attributes
    ----------
    x2
        Its PSD in X2 [Hz²/Hz].
    ranges
        Its PSD in the ranges, as a mean over the links [m²/Hz].
    smoother, sbr
        Its variance in the two estimates, likewise [m²].
    with_laser
        Whether its share in X2 is laser noise.
    """

    source: str
    size: float
    unit: str
    x2: Floats
    ranges: Floats
    smoother: float
    sbr: float
    with_laser: bool


class Size(NamedTuple):
    """A source's scenario key, and the size that the scenario gives it in some unit."""

    source: str
    size: float
    unit: str


def power(phasors: Fourier | Floats) -> Floats:
    """The squared magnitudes of some phasors."""
    return np.abs(phasors) ** 2


def _noise_cost(scenario: Scenario, at: Instrument, noise: Size, parts: list[Beatnotes]) -> Cost:
    """The cost of a noise that consists of independent ``parts``. Each holds the ASDs that a size of one gives."""
    frequency = at.frequency
    rates = np.array([at.rate_errors(part) for part in parts])  # by part, before or after ΔM, link and frequency
    raw, corrected = power(rates * C_M_PER_S / at.omega).sum(axis=0).mean(axis=1)
    # The smoother takes its mean over the run from the PRNR.
    in_mean = np.sinc(frequency * scenario.duration) ** 2
    smoother = float(np.trapezoid(corrected * (1 - in_mean), frequency))
    if ".modulation." in noise.source:  # the anchors hold it too, and ΔM does not correct their mean
        sbr = smoother + float(np.trapezoid(raw * in_mean, frequency))
    else:  # the anchors take out what is slower than the adjustment's knots
        in_sub_arc_mean = np.sinc(frequency * min(scenario.duration, KNOT_SPACING_S)) ** 2
        sbr = float(np.trapezoid(corrected * (1 - in_sub_arc_mean), frequency))
    x2 = np.sum([power(at.x2(part)) for part in parts], axis=0)
    return Cost(*noise, x2=x2, ranges=corrected, smoother=smoother, sbr=sbr, with_laser=False)


def noise_costs(scenario: Scenario, at: Instrument) -> Iterator[Cost]:
    """The secondary noises, the modulation noise and the clocks' noise, with the spectra of the paper."""
    levels = scenario.instrument.noise

    readout = readout_asd(at.frequency, scenario.instrument)
    for name in BEATNOTES:
        noise = Size(f"instrument.noise.readout.{name}", getattr(levels.readout, name), "m/sqrt(Hz)")
        yield _noise_cost(scenario, at, noise, at.on_each_link(name, readout))

    test_mass = acceleration_asd(at.frequency, scenario.instrument)
    noise = Size("instrument.noise.test_mass", levels.test_mass, "m/(s^2 sqrt(Hz))")
    yield _noise_cost(scenario, at, noise, at.on_each_link("tmi_carrier", test_mass))

    fractional_frequency = modulation_asd(at.frequency, scenario.instrument)
    for handedness, mosas in (("left", LEFT_HANDED), ("right", ~LEFT_HANDED)):
        parts = []
        for mosa in np.flatnonzero(mosas).tolist():
            parts.append({name: rows * fractional_frequency for name, rows in at.modulation_noise(mosa).items()})
        noise = Size(f"instrument.noise.modulation.{handedness}", getattr(levels.modulation, handedness), "m/sqrt(Hz)")
        yield _noise_cost(scenario, at, noise, parts)

    # The clocks' noise is part of the pseudoranges, and cancels in TDI with them.
    yield _noise_cost(scenario, at, Size("instrument.noise.clock", levels.clock, "1/sqrt(Hz)"), [at.silence()])
