"""The observations: each file holds one kind of measurement, with its equation and its noise."""

from fusion.adjustment.model.observations.closure import Closure
from fusion.adjustment.model.observations.observation import Observable

#: The observations that take their own data from each window. A new one is added here.
OBSERVABLES: tuple[type[Observable], ...] = (Closure,)
