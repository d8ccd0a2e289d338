"""A PRN receiver's figures and curves, in metres, from its model and from its simulation."""

import contextlib
from dataclasses import replace

import numpy as np
from scipy.signal import welch

from fusion.support import C_M_PER_S
from sim.instrument.constellation import LASER_FREQUENCY_HZ
from sim.receiver.design import Design
from sim.receiver.model import UnworkableDesignError, bias_per_amplitude, discriminator, error_signal_psd, predict
from sim.receiver.simulation import Measured, Tracking
from validation.metrics.metric import Curves
from validation.metrics.spectra import log_binned

#: The displacement that a radian of the carrier's phase stands for [m].
_METRES_PER_RADIAN = C_M_PER_S / LASER_FREQUENCY_HZ / (2 * np.pi)
_NOISES = ("noise", "shot_noise", "local_code_noise", "own_code_noise")
#: The noise is drawn against these multiples of the receiver's own power.
_POWER_FACTORS = np.geomspace(1e-4, 1e2, 61)
#: The range's spectrum is an average over at least so many spans of the simulation.
_LEAST_AVERAGES = 8
_RANGE_ASD = "m/sqrt(Hz)"


def predicted_figures(design: Design) -> dict[str, float]:
    """By the keys of ``receiver.json``, what the model says of a receiver."""
    found = predict(design)
    return {
        **{name: getattr(found, name) * C_M_PER_S for name in ("bias", *_NOISES)},
        "bit_error_rate": found.bit_error_rate,
        **{name: getattr(found, name) * _METRES_PER_RADIAN for name in ("carrier_noise", "phase_noise")},
        "bias_per_amplitude": bias_per_amplitude(design) * C_M_PER_S,
        "code_length": design.chips / design.chip_rate * C_M_PER_S,
        "data_rate": design.chip_rate / design.chips_per_bit,
    }


def simulated_figures(design: Design, found: Tracking, duration: float) -> dict[str, float]:
    """By the keys of ``receiver.json``, what a simulation of this ``duration`` [s] has measured."""
    wrong = Measured(found.wrong_bits, np.sqrt(max(found.wrong_bits, 1)))
    scaled = {
        "bias": (found.bias, C_M_PER_S),
        "noise": (found.noise, C_M_PER_S),
        "bit_error_rate": (wrong, 1 / found.bits),
    }
    if design.dpll_bandwidth:  # or nothing measures the carrier's phase
        scaled["carrier_noise"] = (found.carrier_noise, _METRES_PER_RADIAN)
    figures = {"duration": duration, "bits": found.bits, "wrong_bits": found.wrong_bits}
    for name, (measured, scale) in scaled.items():
        figures |= {name: float(measured.value * scale), f"{name}_sigma": float(measured.sigma * scale)}
    return figures


def predicted_curves(design: Design) -> Curves:
    """The discriminator, the error signal's spectrum, and the noise against the power wherever the receiver works."""
    lag = np.linspace(-1.5, 1.5, 385)
    frequency = np.geomspace(1e-3, 4, 400) * design.chip_rate
    powers = design.power * _POWER_FACTORS
    noises = np.full((len(_NOISES), powers.size), np.nan)
    for number, power in enumerate(powers.tolist()):
        with contextlib.suppress(UnworkableDesignError):
            found = predict(replace(design, power=power))
            noises[:, number] = [getattr(found, name) * C_M_PER_S for name in _NOISES]
    return {
        "predicted/lag": (lag, "chip"),
        "predicted/discriminator": (discriminator(design, lag), ""),
        "predicted/frequency": (frequency, "Hz"),
        "predicted/error_signal": (np.sqrt(error_signal_psd(design, frequency)), "rad/sqrt(Hz)"),
        "predicted/power": (powers, "W"),
        **{f"predicted/{name}": (row, _RANGE_ASD) for name, row in zip(_NOISES, noises, strict=True)},
        "power": (np.array(design.power), "W"),
    }


def simulated_curves(found: Tracking) -> Curves:
    """The measured discriminator and spectra, and the errors over time."""
    frequency, of_error_signal = log_binned(found.frequency, found.error_signal_psd)
    errors = np.array([found.measured_error, found.tracked_error]) * C_M_PER_S
    size = errors.shape[1]
    linear, of_errors = welch(errors, 1 / found.step, nperseg=size // _LEAST_AVERAGES * 2)
    range_frequency, (of_measured, of_tracked) = log_binned(linear[2:-1], of_errors[:, 2:-1])
    return {
        "simulated/lag": (found.lag, "chip"),
        "simulated/discriminator": (found.discriminator, ""),
        "simulated/frequency": (frequency, "Hz"),
        "simulated/error_signal": (np.sqrt(of_error_signal), "rad/sqrt(Hz)"),
        "simulated/time": ((np.arange(size) + 0.5) * found.step, "s"),
        "simulated/tracked_error": (errors[1], "m"),
        "simulated/range_frequency": (range_frequency, "Hz"),
        "simulated/measured_asd": (np.sqrt(of_measured), _RANGE_ASD),
        "simulated/tracked_asd": (np.sqrt(of_tracked), _RANGE_ASD),
    }
