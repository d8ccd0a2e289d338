"""Receivers for the tests, and their model held against their simulation."""

import numpy as np

from scenarios import load_scenario
from sim.receiver.design import Design
from sim.receiver.model import predict
from sim.receiver.simulation import simulate_receiver
from tests.support import C

CHIP_M = C / 1e6


def keys(**values):
    return {f"prn.receiver.{key}": value for key, value in values.items()}


def design(**values):
    """That of link 12 in the shipped scenario, with some keys changed."""
    return Design.of(load_scenario("prn-receiver", keys(**values)).prn.receiver, "12")


def disagreements(own, duration, seed):
    """By figure, the simulation's miss of the model in units of what is allowed: 10 % and three of its sigmas."""
    model = predict(own)
    found = simulate_receiver(own, duration, seed)
    expected_errors = model.bit_error_rate * found.bits
    return found, {
        "bias": abs(found.bias.value - model.bias) / (0.1 * abs(model.bias) + 3 * found.bias.sigma),
        "noise": abs(found.noise.value - model.noise) / (0.1 * model.noise + 3 * found.noise.sigma),
        "bits": abs(found.wrong_bits - expected_errors) / (0.1 * expected_errors + 3 * np.sqrt(expected_errors) + 1),
    }
