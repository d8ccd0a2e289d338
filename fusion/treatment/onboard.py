"""The closed forms that sum calibrated constituents into timestamping delays, offsets and TDI delays.

The names are those of a calibration. A PBS is the polarising beam splitter in front of a telescope, a BS the beam
splitter that parts the local beam from the outgoing one, a QPR the photoreceiver, an EOM the modulator, and a PMC the
phasemeter clock. The pseudorange runs from one PBS to the other.
"""

from dataclasses import dataclass
from typing import Self

from fusion.numerics import DISTANT
from fusion.support import Floats, Hertz


@dataclass(frozen=True)
class Form:
    """A weighted sum of delays. A key is a delay's name, and whether it is taken on the distant MOSA."""

    weights: dict[tuple[str, bool], Floats | float]

    @classmethod
    def of(cls, *names: str, distant: bool = False) -> Self:
        """The plain sum of some delays of one MOSA."""
        return cls({(name, distant): 1.0 for name in names})

    def __add__(self, other: "Form") -> "Form":
        keys = {**self.weights, **other.weights}
        return Form({key: self.weights.get(key, 0.0) + other.weights.get(key, 0.0) for key in keys})

    def __mul__(self, factor: Floats | float) -> "Form":
        return Form({key: weight * factor for key, weight in self.weights.items()})

    def __sub__(self, other: "Form") -> "Form":
        return self + other * -1.0


def _electronics(signal: str) -> Form:
    """From the photoreceiver through the phase-locked loop, for the signal "carrier", "sideband" or "prn"."""
    return Form.of(
        f"qpr_{signal}", "cable_qpr_to_backend", f"backend_{signal}", "cable_backend_to_dpll", f"dpll_{signal}"
    )


def _readout(signal: str) -> Form:
    """From the photoreceiver to the time stamp: the electronics, the decimation filter, and any stated total."""
    return _electronics(signal) + Form.of(f"decimation_{signal}", f"{signal}_timestamp")


#: The modulation's way from the phasemeter clock to the PBS.
_CLOCK_TO_PBS = ("upconversion", "cable_pmc_to_eom", "eom_to_pbs")

#: How late the PRNR is stamped, counted from the receiver's PBS; Reinhardt et al. (2024), Eq. 20.
PRN_TIMESTAMP = Form.of("pbs_to_qpr", "dll") + _readout("prn")
#: What the code's way through both spacecraft adds to the PRNR; Eq. 21.
PRN_OFFSET = (
    Form.of("pbs_to_qpr", "dll", "prn_offset")
    + _electronics("prn")
    + Form.of("cable_pmc_to_prn", "prn_generation", "cable_prn_to_eom", "eom_to_pbs", distant=True)
)
#: How late the sidebands' phase is stamped, counted from the receiver's PBS; Eq. 31.
SIDEBAND_TIMESTAMP = Form.of("pbs_to_qpr") + _readout("sideband")
#: From the phasemeter clock to the beam splitter that parts the local beam from the outgoing one.
MODULATION_PATH = Form.of(*_CLOCK_TO_PBS) - Form.of("bs_to_pbs")
#: What each beatnote is advanced by: the local beam's path from that beam splitter to the time stamp.
LOCAL_PATHS = {
    "isi_carrier": Form.of("bs_to_qpr") + _readout("carrier"),
    "isi_sideband": Form.of("bs_to_qpr") + _readout("sideband"),
    "rfi_carrier": Form.of("rfi_carrier", "decimation_carrier", "carrier_timestamp"),
    "rfi_sideband": Form.of("rfi_sideband", "decimation_sideband", "sideband_timestamp"),
    "tmi_carrier": Form.of("tmi_carrier", "decimation_carrier", "carrier_timestamp"),
}
#: How much later the ISI's sideband is stamped than its carrier.
SIDEBAND_LAG = LOCAL_PATHS["isi_sideband"] - LOCAL_PATHS["isi_carrier"]
#: The incoming beam's path to the photoreceiver, less the local beam's.
INCOMING_EXCESS = Form.of("pbs_to_qpr") - Form.of("bs_to_qpr")
#: The TDI delay, less the pseudorange.
TDI_EXCESS = INCOMING_EXCESS + Form.of("bs_to_pbs", distant=True)
#: An error in this form is what TDIR takes for an offset.
OFFSET_SEEN_BY_TDIR = PRN_OFFSET - TDI_EXCESS


def sbr_offset(modulation_frequency: Hertz) -> Form:
    """The SBR offset of Reinhardt et al. (2024), Eq. 29, as a time: over the distant modulation frequency."""
    ratio = modulation_frequency / modulation_frequency[DISTANT]
    return Form.of(*_CLOCK_TO_PBS, distant=True) + Form.of("sbr_offset") - (MODULATION_PATH - INCOMING_EXCESS) * ratio
