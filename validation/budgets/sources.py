"""What each source of error costs at a size of one, in the ranges and in X2."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fusion.data import BEATNOTES, KNOT_SPACING_S, nominal_modulation_frequencies
from fusion.numerics import DISTANT, LEFT_HANDED
from fusion.support import C_M_PER_S, Floats, Fourier
from fusion.treatment import LOCAL_PATHS, PRN_OFFSET, PRN_TIMESTAMP, SIDEBAND_TIMESTAMP, TDI_EXCESS, Form, sbr_offset
from scenarios import Scenario
from scenarios.instrument import NOISE_BANDWIDTH_HZ
from validation.budgets.phasors import LASER_HZ, Beatnotes, Instrument

#: The source that sums up all laser noise which the other sources leave.
LASER = "instrument.noise.laser"
#: The readout noise and the test-mass noise rise below these frequencies [Hz].
_READOUT_KNEE_HZ = 2e-3
_TEST_MASS_KNEE_HZ = 4e-4
#: Below this frequency the noises level off [Hz].
_LOWEST_HZ = 5e-5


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


class _Size(NamedTuple):
    """A source's scenario key, and the size that the scenario gives it in some unit."""

    source: str
    size: float
    unit: str


def _power(phasors: Fourier | Floats) -> Floats:
    return np.abs(phasors) ** 2


def _noise_cost(scenario: Scenario, at: Instrument, noise: _Size, parts: list[Beatnotes]) -> Cost:
    """The cost of a noise that consists of independent ``parts``. Each holds the ASDs that a size of one gives."""
    frequency = at.omega / (2 * np.pi)
    rates = np.array([at.rate_errors(part) for part in parts])  # by part, before or after ΔM, link and frequency
    raw, corrected = _power(rates * C_M_PER_S / at.omega).sum(axis=0).mean(axis=1)
    # The smoother takes its mean over the run from the PRNR.
    in_mean = np.sinc(frequency * scenario.duration) ** 2
    smoother = float(np.trapezoid(corrected * (1 - in_mean), frequency))
    if ".modulation." in noise.source:  # the anchors hold it too, and ΔM does not correct their mean
        sbr = smoother + float(np.trapezoid(raw * in_mean, frequency))
    else:  # the anchors take out what is slower than the adjustment's knots
        in_sub_arc_mean = np.sinc(frequency * min(scenario.duration, KNOT_SPACING_S)) ** 2
        sbr = float(np.trapezoid(corrected * (1 - in_sub_arc_mean), frequency))
    x2 = np.sum([_power(at.x2(part)) for part in parts], axis=0)
    return Cost(*noise, x2=x2, ranges=corrected, smoother=smoother, sbr=sbr, with_laser=False)


def noise_costs(scenario: Scenario, at: Instrument) -> Iterator[Cost]:
    """The secondary noises, the modulation noise and the clocks' noise, with the spectra of the paper."""
    levels = scenario.instrument.noise
    frequency = at.omega / (2 * np.pi)
    floored = np.hypot(frequency, _LOWEST_HZ)

    # A velocity v shifts a beatnote by v × LASER_HZ / c.
    readout = 2 * np.pi * np.hypot(frequency, _READOUT_KNEE_HZ**2 / floored) * LASER_HZ / C_M_PER_S
    for name in BEATNOTES:
        noise = _Size(f"instrument.noise.readout.{name}", getattr(levels.readout, name), "m/sqrt(Hz)")
        yield _noise_cost(scenario, at, noise, at.on_each_link(name, readout))

    test_mass = 2 * np.hypot(1, _TEST_MASS_KNEE_HZ / floored) / (2 * np.pi * floored) * LASER_HZ / C_M_PER_S
    noise = _Size("instrument.noise.test_mass", levels.test_mass, "m/(s^2 sqrt(Hz))")
    yield _noise_cost(scenario, at, noise, at.on_each_link("tmi_carrier", test_mass))

    fractional_frequency = at.omega * floored ** (-2 / 3) / C_M_PER_S
    for handedness, mosas in (("left", LEFT_HANDED), ("right", ~LEFT_HANDED)):
        parts = []
        for mosa in np.flatnonzero(mosas).tolist():
            parts.append({name: rows * fractional_frequency for name, rows in at.modulation_noise(mosa).items()})
        noise = _Size(f"instrument.noise.modulation.{handedness}", getattr(levels.modulation, handedness), "m/sqrt(Hz)")
        yield _noise_cost(scenario, at, noise, parts)

    # The clocks' noise is part of the pseudoranges, and cancels in TDI with them.
    yield _noise_cost(scenario, at, _Size("instrument.noise.clock", levels.clock, "1/sqrt(Hz)"), [at.silence()])


def _weights(form: Form, name: str) -> Floats:
    """How a closed form on each link depends on one delay of each MOSA: shape (link, MOSA)."""
    own = np.reshape(form.weights.get((name, False), 0.0), (-1, 1))
    distant = np.reshape(form.weights.get((name, True), 0.0), (-1, 1))
    return own * np.eye(6) + distant * np.eye(6)[DISTANT]


def _size_and_pattern(values: Floats) -> tuple[float, Floats]:
    """The rms of six values, and each value over that rms; all ones if the values are zero."""
    size = float(np.sqrt(np.mean(values**2)))
    pattern = values / size if size else np.ones(6)
    return size, pattern


def _in_metres(by_link: Mapping[Any, float]) -> Floats:
    """A scenario's six values, which are given in seconds."""
    return np.array(list(by_link.values())) * C_M_PER_S


def _error_cost(error: _Size, in_smoother: Floats, in_sbr: Floats, in_x2: Fourier | Floats) -> Cost:
    """The cost of a source that consists of independent constant errors.

    ``in_smoother`` and ``in_sbr`` are what they leave in the ranges, by link and error [m]. ``in_x2`` is the laser
    noise that they leave, by cavity, error and frequency [Hz/√Hz].
    """
    x2 = _power(in_x2).sum(axis=(0, 1))
    return Cost(
        *error,
        x2=x2,
        ranges=np.zeros(x2.size),
        smoother=float(np.sum(in_smoother**2)) / 6,
        sbr=float(np.sum(in_sbr**2)) / 6,
        with_laser=True,
    )


def error_costs(scenario: Scenario, at: Instrument) -> Iterator[Cost]:
    """The errors that are constant over a run, and leave laser noise in X2: in the delays, or in stage 1's advances."""
    lasers = at.laser_noises()
    per_metre = scenario.instrument.noise.laser / C_M_PER_S
    # These are the laser noise in X2 for an error of 1 m, by cavity, link and frequency.
    per_delay = np.array([at.x2_per_delay_error(laser) for laser in lasers]) * per_metre
    per_advance = {
        name: np.array([at.x2_per_advance(laser, name) for laser in lasers]) * per_metre for name in BEATNOTES
    }

    # The ranging noise leaves its mean over the run in each integration constant. SBR has none of the PRNR's errors.
    size, pattern = _size_and_pattern(_in_metres(scenario.prn.noise) * NOISE_BANDWIDTH_HZ**0.5)
    means = np.diag(pattern) / np.sqrt(2 * NOISE_BANDWIDTH_HZ * scenario.duration)
    yield _error_cost(_Size("prn.noise", size, "m rms"), means, np.zeros_like(means), means.T @ per_delay)

    # Stated offsets act together, as one error. If none are stated, each link has one of its own.
    size, pattern = _size_and_pattern(_in_metres(scenario.prn.offsets))
    offsets = pattern[:, None] if size else np.eye(6)
    yield _error_cost(_Size("prn.offsets", size, "m"), offsets, np.zeros_like(offsets), offsets.T @ per_delay)

    modulation = nominal_modulation_frequencies()
    in_prnr = PRN_TIMESTAMP * at.range_rate - PRN_OFFSET
    phase_rate = at.range_rate + modulation / modulation[DISTANT] - 1
    in_anchors = SIDEBAND_TIMESTAMP * phase_rate - sbr_offset(modulation)
    for name, sigmas in scenario.calibration.errors.items():
        size, pattern = _size_and_pattern(_in_metres(sigmas))
        in_x2 = (_weights(in_prnr + TDI_EXCESS, name) * pattern).T @ per_delay
        for beatnote, path in LOCAL_PATHS.items():
            in_x2 += (_weights(path, name) * pattern).T @ per_advance[beatnote]
        yield _error_cost(
            _Size(f"calibration.errors.{name}", size, "m"),
            in_smoother=_weights(in_prnr, name) * pattern,
            in_sbr=_weights(in_anchors, name) * pattern,
            in_x2=in_x2,
        )
