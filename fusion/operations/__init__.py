"""Fusion in operation: a result that grows as data arrive, and what could have been said at each time.

``appending.py`` leads through an append, and ``newest.py`` fuses without hindsight.
"""

from fusion.operations.appending import Append, parts_folder
from fusion.operations.keeping import open_kept_telemetry
from fusion.operations.ledger import IN_USE, Delivery, Ledger, remove_unlisted
from fusion.operations.newest import newest_ranges
