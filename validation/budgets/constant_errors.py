"""The errors that are constant over a run, and leave laser noise in X2: in the delays, or in stage 1's advances."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fusion.data import BEATNOTES, nominal_modulation_frequencies
from fusion.numerics import DISTANT
from fusion.support import C_M_PER_S, Floats, Fourier
from fusion.treatment import (
    LOCAL_PATHS,
    PRN_OFFSET,
    PRN_TIMESTAMP,
    SIDEBAND_LAG,
    SIDEBAND_TIMESTAMP,
    TDI_EXCESS,
    Form,
    sbr_offset,
)
from scenarios import Scenario
from scenarios.instrument import NOISE_BANDWIDTH_HZ
from sim.receiver.in_a_run import onboard_delays, ranging_noise
from validation.budgets.phasors import Instrument
from validation.budgets.sources import LASER, Cost, Size, power
from validation.budgets.tdir import Information, OffsetFit

#: The source that stands for the on-board delays themselves, where stage 1 does not remove them.
UNCOMPENSATED = "onboard.constituents"
#: The source that stands for the scatter of TDIR's offsets, where they are subtracted.
TDIR = "fusion.tdir_offsets"


@dataclass(frozen=True)
class _Errors:
    """The independent errors that make up one source, at a size of one. Each array has the shape (link, error) [m].

    Attributes
    ----------
    in_smoother, in_sbr
        What they leave in the two estimates of the ranges.
    in_delay
        What they leave in TDI's delays.
    in_advance
        By beatnote, how much too far stage 1 advances it.
    is_stated
        Whether the scenario states its value, and not only its standard deviation. Such sources add up with their
        signs, and all others in quadrature.
    """

    size: Size
    in_smoother: Floats
    in_sbr: Floats
    in_delay: Floats
    in_advance: dict[str, Floats] = field(default_factory=dict)
    is_stated: bool = False

    def scaled(self, factor: float) -> "_Errors":
        """These errors with every effect multiplied by a factor."""
        advances = {name: factor * rows for name, rows in self.in_advance.items()}
        effects = {name: factor * getattr(self, name) for name in ("in_smoother", "in_sbr", "in_delay")}
        return replace(self, in_advance=advances, **effects)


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


def _of_the_prnr(size: Size, errors: Floats, is_stated: bool = False) -> _Errors:
    """Errors of the smoother's integration constants alone. SBR has none of them."""
    return _Errors(size, in_smoother=errors, in_sbr=np.zeros_like(errors), in_delay=errors, is_stated=is_stated)


def _of_the_calibration(size: Size, at: Instrument, too_large: Mapping[str, Floats]) -> _Errors:
    """Errors by which stage 1 takes some delays ``too_large``: by the delay's name, of shape (MOSA, error) [m]."""

    def through(form: Form) -> Floats:
        return np.sum([_weights(form, name) @ errors for name, errors in too_large.items()], axis=0)

    modulation = nominal_modulation_frequencies()
    in_prnr = PRN_TIMESTAMP * at.range_rate - PRN_OFFSET
    phase_rate = at.range_rate + modulation / modulation[DISTANT] - 1
    carrier_term = SIDEBAND_LAG * (at.isi_beatnote / modulation[DISTANT])
    # Beatnotes that are advanced too far need the delays of that later time.
    needed_delay = LOCAL_PATHS["isi_carrier"] * at.range_rate
    return _Errors(
        size,
        in_smoother=through(in_prnr),
        in_sbr=through(SIDEBAND_TIMESTAMP * phase_rate - sbr_offset(modulation) - carrier_term),
        in_delay=through(in_prnr + TDI_EXCESS - needed_delay),
        in_advance={beatnote: through(path) for beatnote, path in LOCAL_PATHS.items()},
    )


def _uncompensated(scenario: Scenario, at: Instrument, time: float) -> _Errors:
    """The on-board delays at a ``time`` [s], if stage 1 takes each for zero. Their size is the PRNR's error."""
    too_large = {"prn_offset": np.zeros((6, 1))}
    for name, by_link in onboard_delays(scenario).items():
        delays = [[entry.delay + entry.drift * time] for entry in by_link.values()]
        too_large[name] = -C_M_PER_S * np.array(delays)
    errors = _of_the_calibration(Size(UNCOMPENSATED, 1.0, "m"), at, too_large)

    # TDI does not notice a lag that all beatnotes share. It is seconds long, and no first-order term must keep it.
    common = errors.in_advance["isi_carrier"].mean()
    errors = replace(errors, in_advance={name: rows - common for name, rows in errors.in_advance.items()})
    size, _ = _size_and_pattern(errors.in_smoother)
    return replace(errors.scaled(1 / (size or 1.0)), size=Size(UNCOMPENSATED, size, "m"), is_stated=True)


def _before_tdir(scenario: Scenario, at: Instrument, time: float) -> Iterator[_Errors]:
    """The constant errors that stage 1 leaves."""
    # The ranging noise leaves its mean over the run in each integration constant.
    size, pattern = _size_and_pattern(_in_metres(ranging_noise(scenario)) * NOISE_BANDWIDTH_HZ**0.5)
    means = np.diag(pattern) / np.sqrt(2 * NOISE_BANDWIDTH_HZ * scenario.duration)
    yield _of_the_prnr(Size("prn.noise", size, "m rms"), means)

    # Stated offsets act together, as one error. If none are stated, each link has one of its own.
    size, pattern = _size_and_pattern(_in_metres(scenario.prn.offsets))
    yield _of_the_prnr(Size("prn.offsets", size, "m"), pattern[:, None] if size else np.eye(6), is_stated=bool(size))

    compensates = scenario.fusion.compensate_delays
    for name, sigmas in scenario.calibration.errors.items():
        size, pattern = _size_and_pattern(_in_metres(sigmas))
        errors = _of_the_calibration(Size(f"calibration.errors.{name}", size, "m"), at, {name: np.diag(pattern)})
        yield errors if compensates else errors.scaled(0.0)
    if not compensates:
        yield _uncompensated(scenario, at, time)


def _after_tdir(scenario: Scenario, sources: Sequence[_Errors], information: Information) -> Iterator[_Errors]:
    """The constant errors once TDIR's offsets are subtracted, and the scatter of those offsets as one more source."""
    offset = np.zeros(6)
    variance = np.zeros(6)
    for each in sources:
        if each.is_stated:
            offset += each.size.size * each.in_delay[:, 0]
        else:
            variance += each.size.size**2 * power(each.in_delay).sum(axis=1)
    fit = OffsetFit.of(scenario, information, offset, variance)

    for each in sources:
        correction = fit.correction(each.in_delay, each.in_advance)
        yield replace(each, in_smoother=each.in_smoother + correction, in_delay=each.in_delay + correction)
    scatter = fit.scatter()
    size = float(np.sqrt(np.sum(scatter**2) / 6))
    yield _of_the_prnr(Size(TDIR, size, "m"), scatter / (size or 1.0))


def _laser_noise_in_x2(scenario: Scenario, at: Instrument, sources: Sequence[_Errors]) -> Iterator[Fourier]:
    """For each source, the laser noise that it leaves in X2, by cavity, error and frequency [Hz/√Hz]."""
    lasers = [at.laser_noise(cavity) for cavity in at.cavities]
    per_metre = scenario.instrument.noise.laser / C_M_PER_S
    # These are the laser noise in X2 for an error of 1 m, by cavity, link and frequency.
    per_delay = np.array([at.x2_per_delay_error(laser) for laser in lasers]) * per_metre
    per_advance = {
        name: np.array([at.x2_per_advance(laser, name) for laser in lasers]) * per_metre for name in BEATNOTES
    }
    for each in sources:
        in_x2 = np.asarray(each.in_delay.T @ per_delay, complex)
        for name, advance in each.in_advance.items():
            in_x2 += advance.T @ per_advance[name]
        yield in_x2


def error_costs(scenario: Scenario, at: Instrument, time: float, tdir: Information | None) -> Iterator[Cost]:
    """Each constant error's cost at a ``time`` [s], and then all laser noise that they leave together.

    ``tdir`` is given if fusion subtracts TDIR's offsets.
    """
    sources = list(_before_tdir(scenario, at, time))
    if tdir is not None:
        sources = list(_after_tdir(scenario, sources, tdir))

    nothing = np.zeros(at.omega.size)
    random_power = nothing
    stated_phasors = np.zeros((len(at.cavities), at.omega.size), complex)
    for each, in_x2 in zip(sources, _laser_noise_in_x2(scenario, at, sources), strict=True):
        x2 = power(in_x2).sum(axis=(0, 1))
        smoother = float(np.sum(each.in_smoother**2)) / 6
        sbr = float(np.sum(each.in_sbr**2)) / 6
        yield Cost(*each.size, x2=x2, ranges=nothing, smoother=smoother, sbr=sbr, with_laser=True)
        if each.is_stated:
            stated_phasors += each.size.size * in_x2[:, 0]
        else:
            random_power = random_power + each.size.size**2 * x2

    level = scenario.instrument.noise.laser
    total = (random_power + power(stated_phasors).sum(axis=0)) / (level**2 or 1.0)
    yield Cost(LASER, level, "Hz/sqrt(Hz)", total, ranges=nothing, smoother=0.0, sbr=0.0, with_laser=True)
