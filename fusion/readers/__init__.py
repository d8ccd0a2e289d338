"""Other people's files and arrays, checked at the door."""

from fusion.readers.measurements import MeasurementOptions, read_measurements
from fusion.readers.orbits import read_orbit_file
