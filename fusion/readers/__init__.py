"""Other people's files and arrays, checked at the door."""

from fusion.readers.door import admit
from fusion.readers.measurements import MeasurementOptions, Measurements, open_measurements
from fusion.readers.orbits import Orbits, OrbitSource, orbit_paths, read_orbits
