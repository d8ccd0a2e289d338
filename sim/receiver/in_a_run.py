"""What a scenario's receiver puts into a run: the PRNR's noise, and its bias as a part of the DLL's delay."""

import numpy as np

from fusion.numerics import LINKS
from fusion.support import Floats, Seconds
from scenarios.instrument import Constituent
from scenarios.receiver import Receiver
from scenarios.schema import Scenario
from sim.receiver.design import Design
from sim.receiver.model import Prediction, UnworkableDesignError, bias_per_amplitude, predict


def predict_links(receiver: Receiver) -> dict[str, Prediction]:
    """Each link's prediction. Raises :class:`InputError` with the first link whose receiver cannot work."""
    found = {}
    for link in LINKS:
        try:
            found[link] = predict(Design.of(receiver, link))
        except UnworkableDesignError as error:
            on_link = UnworkableDesignError(f"prn.receiver cannot work on link {link}: {error}")
            on_link.link = link
            raise on_link from None
    return found


def ranging_noise(scenario: Scenario) -> dict[str, float]:
    """By link, the white ASD of the PRNR [s/√Hz]: the scenario's own, or that of its receiver."""
    if scenario.prn.receiver is None:
        return scenario.prn.noise
    return {link: found.noise for link, found in predict_links(scenario.prn.receiver).items()}


def onboard_delays(scenario: Scenario, *, at_nominal_power: bool = False) -> dict[str, dict[str, Constituent]]:
    """The delays that are not zero, with a receiver's bias in that of the DLL.

    Without gain control the bias follows the beatnote's amplitude, which a calibration ``at_nominal_power`` leaves out.
    """
    delays = scenario.onboard.present()
    receiver = scenario.prn.receiver
    if receiver is None:
        return delays
    dll = {}
    for link, found in predict_links(receiver).items():
        own = scenario.onboard.constituents["dll"][link]
        slope = 0.0 if receiver.gain_control or at_nominal_power else bias_per_amplitude(Design.of(receiver, link))
        dll[link] = own.model_copy(update={"delay": own.delay + found.bias, "per_amplitude": own.per_amplitude + slope})
    return delays | {"dll": dll}


def following_the_offset(scenario: Scenario, noise: Seconds, pseudorange: Seconds) -> Seconds:
    """The PRNR's ``noise`` [s], scaled by where in a chip each ``pseudorange`` [s] lies, if that is asked for."""
    receiver = scenario.prn.receiver
    if receiver is None or not receiver.offset_dependence:
        return noise
    factors: list[Floats] = []
    for row, found in zip(pseudorange, predict_links(receiver).values(), strict=True):
        levels = found.noise_by_offset / found.noise
        factors.append(np.interp(row * receiver.chip_rate, np.arange(levels.size) / levels.size, levels, period=1.0))
    return noise * factors
