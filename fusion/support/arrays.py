"""The kinds of array, by what they hold. The names tell a reader the unit; a type checker sees only the dtype."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

#: Real numbers whose unit is stated where they are used.
Floats: TypeAlias = NDArray[np.float64]
#: Times, delays and ranges [s].
Seconds: TypeAlias = Floats
#: Variances of times, delays and ranges [s²].
Variances: TypeAlias = Floats
#: Time derivatives of delays and ranges [s/s].
Rates: TypeAlias = Floats
#: Frequencies and beatnotes [Hz].
Hertz: TypeAlias = Floats
#: Standard uncertainties [s]; stored series keep them in single precision.
Sigmas: TypeAlias = NDArray[np.floating[Any]]
#: Fourier coefficients.
Fourier: TypeAlias = NDArray[np.complex128]
#: True for the samples or rows that are meant.
Mask: TypeAlias = NDArray[np.bool_]
#: Indices, counts and flag bits.
Integers: TypeAlias = NDArray[np.integer[Any]]
