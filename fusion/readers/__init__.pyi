from .measurement_file import About as About, MeasurementFile as MeasurementFile
from .measurements import (
    Measurements as Measurements,
    MeasurementSource as MeasurementSource,
    join_files as join_files,
    measurement_paths as measurement_paths,
    open_files as open_files,
    open_measurements as open_measurements,
)
from .options import MeasurementOptions as MeasurementOptions
from .orbits import Orbits as Orbits, OrbitSource as OrbitSource, orbit_paths as orbit_paths, read_orbits as read_orbits
from .overlaps import common as common
