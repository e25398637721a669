"""Polynomials through the Chebyshev-Lobatto points of [-1, 1], and Gaussian quadrature."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from scipy.special import roots_legendre

from pathprice.pricing.numerics.arrays import Array


def lobatto_points(count: int) -> Array:
    """Gives the Chebyshev-Lobatto points in rising order."""
    return np.asarray(np.sin(np.linspace(-np.pi / 2, np.pi / 2, count)), np.float64)


def _barycentric_weights(count: int) -> Array:
    weights = np.ones(count)
    weights[1::2] = -1
    weights[[0, -1]] /= 2
    return weights


def interpolation(count: int, targets: Array) -> Array:
    """Gives the matrix that takes values on the points to those at `targets`.

    The shape is (*targets, count).
    """
    gaps = targets[..., None] - lobatto_points(count)
    terms = _barycentric_weights(count) / np.where(gaps == 0, 1e-200, gaps)
    return np.asarray(terms / terms.sum(axis=-1, keepdims=True))


def differentiation(count: int) -> Array:
    """Gives the matrix that takes values on the points to the derivatives there."""
    points, weights = lobatto_points(count), _barycentric_weights(count)
    matrix = weights / weights[:, None] / (points[:, None] - points + np.eye(count))
    return np.asarray(matrix - np.diag(matrix.sum(axis=1)))


def gauss_legendre(count: int, low: float, high: float) -> tuple[Array, Array]:
    points, weights = _legendre(count)
    return low + (high - low) * (points + 1) / 2, weights * ((high - low) / 2)


_legendre = lru_cache(maxsize=64)(roots_legendre)
