"""Data of any length, one window at a time."""

from fusion.pipeline import refuse_swaps_for_the_paper
from fusion.windows.checkpoints import DRAFT_BYTES, Checkpoints
from fusion.windows.cutting import BORDER_STEP_S, Window, cut_windows, usual_window
from fusion.windows.engine import fuse_whole, fuse_windows
from fusion.windows.stored import StoredRanges, sample_count
from fusion.windows.tasks import Recipe, UnusableRecordError
from fusion.windows.workers import Workers, in_process, threads_for_windows
