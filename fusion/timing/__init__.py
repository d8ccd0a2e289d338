"""Light travel times and clocks in TCB, and the hand-over to TDI in the baseline topology."""

from fusion.timing.bridging import bridge_gaps
from fusion.timing.clock_fit import CONTACT_REACH_S
from fusion.timing.closure import measure_closure
from fusion.timing.disentangling import add_tcb
from fusion.timing.geometry import OrbitModel, nodes_around
from fusion.timing.resampling import resample_to_tcb, smooth_travel
