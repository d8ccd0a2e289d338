"""What each source of error costs at a size of one, in the ranges and in X2."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fusion.data import BEATNOTES, KNOT_SPACING_S, nominal_modulation_frequencies
from fusion.numerics import DISTANT, LEFT_HANDED
from fusion.support import C_M_PER_S, Floats, Fourier, Hertz
from fusion.treatment import LOCAL_PATHS, PRN_OFFSET, PRN_TIMESTAMP, SIDEBAND_TIMESTAMP, TDI_EXCESS, Form, sbr_offset
from scenarios import Scenario
from scenarios.instrument import NOISE_BANDWIDTH_HZ
from validation.budgets.phasors import LASER_HZ, Beatnotes, Instrument

LASER = "instrument.noise.laser"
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


def _power(phasors: Fourier | Floats) -> Floats:
    return np.abs(phasors) ** 2


def _noise(scenario: Scenario, at: Instrument, source: str, size: float, unit: str, parts: list[Beatnotes]) -> Cost:
    """``parts`` are independent, and each holds the ASDs that a size of one gives."""
    frequency = at.omega / (2 * np.pi)
    rates = np.array([at.rate_errors(part) for part in parts])
    raw, corrected = _power(rates * C_M_PER_S / at.omega).sum(axis=0).mean(axis=1)
    # The smoother takes its mean over the run from the PRNR.
    in_mean = np.sinc(frequency * scenario.duration) ** 2
    smoother = float(np.trapezoid(corrected * (1 - in_mean), frequency))
    if ".modulation." in source:  # the anchors hold it too, and ΔM does not correct their mean
        sbr = smoother + float(np.trapezoid(raw * in_mean, frequency))
    else:  # the anchors take out what is slower than the adjustment's knots
        in_span = np.sinc(frequency * min(scenario.duration, KNOT_SPACING_S)) ** 2
        sbr = float(np.trapezoid(corrected * (1 - in_span), frequency))
    x2 = np.sum([_power(at.x2(part)) for part in parts], axis=0)
    return Cost(source, size, unit, x2, corrected, smoother, sbr, with_laser=False)


def _on_each_link(at: Instrument, name: str, asd: Hertz) -> list[Beatnotes]:
    return [at.silence() | {name: (asd * row[:, None]).astype(complex)} for row in np.eye(6)]


def noise_costs(scenario: Scenario, at: Instrument) -> Iterator[Cost]:
    """The secondary noises, the modulation noise and the clocks' noise, with the spectra of the paper."""
    levels, frequency = scenario.instrument.noise, at.omega / (2 * np.pi)
    levelled = np.hypot(frequency, _LOWEST_HZ)
    readout = 2 * np.pi * np.hypot(frequency, 2e-3**2 / levelled) * LASER_HZ / C_M_PER_S
    for name in BEATNOTES:
        source, size = f"instrument.noise.readout.{name}", getattr(levels.readout, name)
        yield _noise(scenario, at, source, size, "m/sqrt(Hz)", _on_each_link(at, name, readout))
    test_mass = 2 * np.hypot(1, 4e-4 / levelled) / (2 * np.pi * levelled) * LASER_HZ / C_M_PER_S
    parts = _on_each_link(at, "tmi_carrier", test_mass)
    yield _noise(scenario, at, "instrument.noise.test_mass", levels.test_mass, "m/(s^2 sqrt(Hz))", parts)
    fractional = at.omega * levelled ** (-2 / 3) / C_M_PER_S
    for side, mosas in (("left", LEFT_HANDED), ("right", ~LEFT_HANDED)):
        parts = [
            {name: rows * fractional for name, rows in at.modulation_noise(k).items()}
            for k in np.flatnonzero(mosas).tolist()
        ]
        source, size = f"instrument.noise.modulation.{side}", getattr(levels.modulation, side)
        yield _noise(scenario, at, source, size, "m/sqrt(Hz)", parts)
    # The clocks' noise is part of the pseudoranges, and cancels in TDI with them.
    yield _noise(scenario, at, "instrument.noise.clock", levels.clock, "1/sqrt(Hz)", [at.silence()])


def _weights(form: Form, name: str) -> Floats:
    """How a closed form on each link depends on one delay of each MOSA: shape (link, MOSA)."""
    own, distant = (np.reshape(form.weights.get((name, far), 0.0), (-1, 1)) for far in (False, True))
    return own * np.eye(6) + distant * np.eye(6)[DISTANT]


def _size_and_pattern(values: Floats) -> tuple[float, Floats]:
    """The rms of six values, and each over it; all alike if they are zero."""
    size = float(np.sqrt(np.mean(values**2)))
    return size, values / size if size else np.ones(6)


def error_costs(scenario: Scenario, at: Instrument) -> Iterator[Cost]:
    """The errors that are constant over a run, and leave laser noise in X2: in the delays, or in stage 1's advances."""
    lasers, level = at.laser_noises(), scenario.instrument.noise.laser / C_M_PER_S
    per_delay = np.array([at.x2_per_delay_error(laser) for laser in lasers]) * level
    per_advance = {name: np.array([at.x2_per_advance(laser, name) for laser in lasers]) * level for name in BEATNOTES}
    nothing = np.zeros(at.omega.size)

    def cost(source: str, size: float, unit: str, ranges: Floats, x2: Fourier | Floats, sbr: Floats) -> Cost:
        """Each argument has independent errors along its second axis [m]."""
        in_smoother, in_sbr = (float(np.sum(each**2)) / 6 for each in (ranges, sbr))
        return Cost(source, size, unit, _power(x2).sum(axis=(0, 1)), nothing, in_smoother, in_sbr, with_laser=True)

    size, pattern = _size_and_pattern(np.array(list(scenario.prn.noise.values())) * C_M_PER_S * NOISE_BANDWIDTH_HZ**0.5)
    means = np.diag(pattern) / np.sqrt(2 * NOISE_BANDWIDTH_HZ * scenario.duration)
    yield cost("prn.noise", size, "m rms", means, means.T @ per_delay, 0 * means)

    size, pattern = _size_and_pattern(np.array(list(scenario.prn.offsets.values())) * C_M_PER_S)
    offsets = pattern[:, None] if size else np.eye(6)
    yield cost("prn.offsets", size, "m", offsets, offsets.T @ per_delay, 0 * offsets)

    frequency = nominal_modulation_frequencies()
    in_prnr = PRN_TIMESTAMP * at.range_rate - PRN_OFFSET
    phase_rate = at.range_rate + frequency / frequency[DISTANT] - 1
    in_anchors = SIDEBAND_TIMESTAMP * phase_rate - sbr_offset(frequency)
    for name, sigmas in scenario.calibration.errors.items():
        size, pattern = _size_and_pattern(np.array(list(sigmas.values())) * C_M_PER_S)
        x2 = (_weights(in_prnr + TDI_EXCESS, name) * pattern).T @ per_delay
        for beatnote, path in LOCAL_PATHS.items():
            x2 += (_weights(path, name) * pattern).T @ per_advance[beatnote]
        ranges, sbr = (_weights(form, name) * pattern for form in (in_prnr, in_anchors))
        yield cost(f"calibration.errors.{name}", size, "m", ranges, x2, sbr)
