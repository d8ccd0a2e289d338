"""The one estimator of integration constants, PRNR offsets and SBR integers. ``docs/model.md`` has its equations.

``adjusting.py`` goes through its four folders in order:

==============  ==========================================================================================
``summaries``   Each window hands over a summary, and the summaries are joined into one record.
``model``       Observations and assumptions give the rows of one least-squares problem.
``testing``     It is solved, and faults and models of noise are weighed by their evidence.
``results``     The solution becomes integers, remarks, and the constants that each window adds to its shapes.
==============  ==========================================================================================
"""

from fusion.adjustment.adjusting import Solution, adjust, hand_over
from fusion.adjustment.results.estimates import add_constants
from fusion.adjustment.results.nodes import Constants
from fusion.adjustment.results.remarks import capped
from fusion.adjustment.results.renewal import lag_at, meeting_neighbours, still_hold
from fusion.adjustment.summaries.coarsening import coarsened
from fusion.adjustment.summaries.products import WindowProducts
from fusion.adjustment.summaries.shapes import Shapes
from fusion.adjustment.summaries.window import Summary
