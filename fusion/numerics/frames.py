"""Ecliptic and equatorial axes. Orbits come in either, and seldom say which."""

import numpy as np

from fusion.support import Floats

#: The obliquity of the ecliptic at J2000 (IAU 2006).
_OBLIQUITY_RAD = np.radians(84381.406 / 3600)
_COS = np.cos(_OBLIQUITY_RAD)
_SIN = np.sin(_OBLIQUITY_RAD)
#: The rotation that takes a vector's ecliptic components to its equatorial ones.
ECLIPTIC_TO_EQUATOR = np.array([[1, 0, 0], [0, _COS, -_SIN], [0, _SIN, _COS]])


def is_ecliptic(position: Floats, velocity: Floats) -> bool:
    """Whether the states of the three spacecraft, of shape (3, 3), are in ecliptic axes, as their mean plane tells."""
    normal = np.cross(position, velocity).sum(axis=0)
    ecliptic_pole = ECLIPTIC_TO_EQUATOR[:, 2]  # in equatorial axes; in ecliptic ones it is the z axis
    return bool(abs(normal[2]) >= abs(normal @ ecliptic_pole))
