"""Array types and floating-point constants."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
"""An array in host memory."""

DeviceArray: TypeAlias = Any
"""An array of a back end's own module: NumPy's or CuPy's."""

EPSILON = float(np.finfo(np.float64).eps)

NO_VARIANCE = 1e-100
"""A variance below this cannot move a price in double precision, and counts as none."""
