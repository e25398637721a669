"""The exponentials of many small matrices at once. SciPy's `expm` takes them one at a time."""

from __future__ import annotations

import math

import numpy as np

from pathprice.pricing.numerics.arrays import Complex

PADE = (17297280, 8648640, 1995840, 277200, 25200, 1512, 56, 1)  # Higham (2005), of degree 7
LARGEST_NORM = 0.95  # up to which that approximant is exact in double precision


def matrix_exponentials(matrices: Complex) -> Complex:
    """Scales the matrices down, takes Padé's approximant, and squares it back up."""
    squarings = max(math.ceil(math.log2(np.abs(matrices).sum(axis=-1).max() / LARGEST_NORM)), 0)
    scaled = matrices / 2**squarings
    square = scaled @ scaled
    fourth = square @ square
    powers = np.eye(matrices.shape[-1]), square, fourth, fourth @ square
    even, odd = (sum(c * p for c, p in zip(PADE[k::2], powers, strict=True)) for k in (0, 1))
    odd = scaled @ odd
    result = np.linalg.solve(even - odd, even + odd)
    for _ in range(squarings):
        result = result @ result
    return np.asarray(result)
