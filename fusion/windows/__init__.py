"""Data of any length, one window at a time."""

from fusion.windows.cutting import Window, cut_windows
from fusion.windows.pooling import join_crosschecks, pool_offsets
