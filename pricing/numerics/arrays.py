"""Array types, floating-point constants, and quotients that must not lose digits near 0."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.special import expm1, log1p

Array: TypeAlias = NDArray[np.float64]
"""An array in host memory."""

Complex: TypeAlias = NDArray[np.complex128]
Mask: TypeAlias = NDArray[np.bool_]

DeviceArray: TypeAlias = Any
"""An array of a back end's own module: NumPy's or CuPy's."""

EPSILON = float(np.finfo(np.float64).eps)

NO_VARIANCE = 1e-100
"""A variance below this cannot move a price in double precision, and counts as none."""


def expm1_ratio(z: Complex) -> Complex:
    """Gives (exp(z) - 1) / z."""
    tiny = np.abs(z) < 1e-17
    return np.where(tiny, 1, expm1(z) / np.where(tiny, 1, z))


def log1p_ratio(z: Complex) -> Complex:
    """Gives ln(1 + z) / z. NumPy's own log1p is not accurate for complex numbers."""
    tiny = np.abs(z) < 1e-17
    return np.where(tiny, 1, log1p(z) / np.where(tiny, 1, z))
