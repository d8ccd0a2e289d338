"""Light travel times and clocks in TCB, and the hand-over to TDI in the baseline topology."""

from fusion.timing.closure import measure_closure
from fusion.timing.disentangling import add_tcb
from fusion.timing.resampling import resample_to_tcb
