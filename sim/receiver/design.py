"""One link's receiver, with the two codes that reach it."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.constants import Planck

from fusion.numerics import DISTANT, LINKS
from fusion.support import Floats
from scenarios.receiver import Receiver
from sim.instrument.constellation import LASER_FREQUENCY_HZ

#: The energy of one photon [J].
PHOTON_J = Planck * LASER_FREQUENCY_HZ
#: By its name, a chip's pulse: its sign in each of its equal parts.
PULSES = {"bpsk": (1.0,), "manchester": (1.0, -1.0)}
#: By default, the DPLL's integrator takes over at this share of its bandwidth.
_CORNER_SHARE = 0.1


def as_signs(code: str) -> Floats:
    """A code's zeros and ones as −1 and 1."""
    return np.where(np.frombuffer(code.encode(), np.uint8) == ord("1"), 1.0, -1.0)


@dataclass(frozen=True)
class Design:
    """The keys of :class:`scenarios.receiver.Receiver` for one link, in SI units.

    Attributes
    ----------
    far_index, local_index
        The modulation indices of the code that is ranged, and of the one on the local beam [rad].
    far_code, local_code
        Their chips as zeros and ones; None for random chips.
    """

    power: float
    far_index: float
    local_index: float
    chip_rate: float
    chips: int
    chips_per_bit: int
    pulse: tuple[float, ...]
    far_code: str | None
    local_code: str | None
    dpll_bandwidth: float
    dpll_corner: float
    correlator_spacing: float
    dll_bandwidth: float
    front_end_bandwidth: float | None

    @classmethod
    def of(cls, receiver: Receiver, link: str) -> Self:
        """The receiver of a link. It ranges the code of the distant MOSA, and is disturbed by that of its own."""
        sender = LINKS[DISTANT[LINKS.index(link)]]
        codes = receiver.code or (None,)
        by_mosa = dict(zip(LINKS, codes, strict=True)) if len(codes) == 6 else {sender: codes[0]}
        corner = receiver.dpll_corner[link]
        return cls(
            power=receiver.power[link],
            far_index=receiver.modulation_index[sender],
            local_index=receiver.modulation_index[link] if receiver.local_code else 0.0,
            chip_rate=receiver.chip_rate,
            chips=receiver.chips,
            chips_per_bit=receiver.chips_per_bit,
            pulse=PULSES[receiver.pulse],
            far_code=by_mosa[sender],
            local_code=by_mosa.get(link),
            dpll_bandwidth=receiver.dpll_bandwidth[link],
            dpll_corner=_CORNER_SHARE * receiver.dpll_bandwidth[link] if corner is None else corner,
            correlator_spacing=receiver.correlator_spacing[link],
            dll_bandwidth=receiver.dll_bandwidth[link],
            front_end_bandwidth=receiver.front_end_bandwidth[link],
        )

    @property
    def carrier(self) -> float:
        """The share of the beatnote's amplitude that the two codes leave in its carrier: ``cos m_far cos m_local``."""
        return float(np.cos(self.far_index) * np.cos(self.local_index))
