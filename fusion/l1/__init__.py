"""The consortium's L1 file: TDI on TCB, light travel times, orbits and noise estimates, as ``mojito`` reads them."""

from fusion.l1.file import LASER_FREQUENCY_HZ, write_l1
from fusion.l1.variables import L1_BYTES, L1Window, l1_window
