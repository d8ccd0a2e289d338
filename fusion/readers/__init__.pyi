from .measurement_file import (
    MeasurementOptions as MeasurementOptions,
    Measurements as Measurements,
    open_measurements as open_measurements,
)
from .orbits import Orbits as Orbits, OrbitSource as OrbitSource, orbit_paths as orbit_paths, read_orbits as read_orbits
