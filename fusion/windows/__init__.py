"""Data of any length, one window at a time."""

from fusion.windows.cutting import BORDER_STEP_S, Window, cut_windows, usual_window
from fusion.windows.engine import UnusableRecordError, fuse_windows
from fusion.windows.ledgers import FolderLedger, Ledger
from fusion.windows.levels import Ends
from fusion.windows.stored import StoredRanges, sample_count
from fusion.windows.tasks import Advice, Border, Recipe, conclude, fuse_alone
from fusion.windows.workers import Workers, in_process, threads_for_windows
