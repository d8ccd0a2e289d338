"""Other people's files and arrays, checked at the door."""

from typing import TYPE_CHECKING

from fusion.support import lazy_front

if TYPE_CHECKING:
    from fusion.readers.door import admit
    from fusion.readers.measurements import MeasurementOptions, Measurements, open_measurements
    from fusion.readers.orbits import Orbits, OrbitSource, orbit_paths, read_orbits
else:
    __getattr__, __dir__ = lazy_front(__name__)
