"""The one estimator of integration constants, offsets and SBR integers. ``docs/model.md`` has its equations.

Each window is summed up (``summary``), the summaries are joined (``record``, ``arcs``), one least-squares problem is
set up (``model``), tested (``residual_tests``) and solved (``solving``), and its constants are added to each window's
shapes (``levelling``).
"""

from fusion.adjustment.adjusting import Constants, Solution, adjust, capped
from fusion.adjustment.results.levelling import Shapes, level_shapes
from fusion.adjustment.summaries.window import Summary, summarise
