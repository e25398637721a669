"""Quadrature weights for a sum over nodes that stops between two of them.

Summing straight across a jump is first order. But on either side of a barrier or an exercise
boundary the value is a smooth function that the grid knows on *both* sides. So interpolate that
function by local polynomials through STENCIL nodes and integrate them exactly from the cut on. Only
the weights of the STENCIL nodes round the cut differ from 0 and 1, the step stays a convolution,
and the error is of order STENCIL wherever the cut falls.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.polynomial import Polynomial
from numpy.polynomial.polynomial import polyval
from numpy.typing import NDArray

from pathprice.pricing.numerics.arrays import Array

STENCIL = 12
OFFSETS = np.arange(1 - STENCIL // 2, STENCIL // 2 + 1)
"""The weighted nodes, counted from the last node before the cut."""

ROOT_OFFSETS = np.arange(-2, 4)
"""The nodes through which a crossing is located. The value is continuous there, so an error in the
position enters squared, and six nodes keep the order at twelve."""

NEWTON_STEPS = 3


def _cardinal(offsets: NDArray[Any], node: Any) -> Polynomial:
    others = offsets[offsets != node]
    return Polynomial.fromroots(others) / float(np.prod(node - others))


def _weight_polynomials() -> Array:
    centred = OFFSETS - 0.5  # about the middle of the cut cell, where powers stay small
    areas = [_cardinal(centred, node).integ(lbnd=-0.5) for node in centred]
    wholes = np.cumsum([area(0.5) for area in areas])
    return np.array([(whole - area).coef for whole, area in zip(wholes, areas, strict=True)])


WEIGHTS = _weight_polynomials()
"""Row k: the weight of node OFFSETS[k] in the integral to the right of a cut at θ in [0, 1], as a
polynomial in θ - ½, lowest power first."""

ROOT_BASIS: Array = np.array([_cardinal(ROOT_OFFSETS, k).coef for k in ROOT_OFFSETS], np.float64).T
"""Takes the values at ROOT_OFFSETS to the coefficients of their polynomial in θ."""

INTERPOLATION: Array = np.array(
    [_cardinal(OFFSETS - 0.5, k).coef for k in OFFSETS - 0.5], np.float64
)
"""Row k: the weight of node OFFSETS[k] in the value at θ, as a polynomial in θ - ½."""


def beyond(distances: Array) -> Array:
    """Gives the weights, in the integral from a cut on, of nodes these many cells past it."""
    weights, node = (distances > 0).astype(np.float64), np.ceil(distances)
    near = (node >= OFFSETS[0]) & (node <= OFFSETS[-1])
    rows = WEIGHTS[node[near].astype(int) - OFFSETS[0]]
    weights[near] = polyval(node[near] - distances[near] - 0.5, rows.T, tensor=False)
    return weights


def read(values: Array, positions: Array) -> Array:
    """Gives a periodic grid's values at `positions`, which are (points, axes) and in cells."""
    cells, found = np.floor(positions).astype(int), []
    shares = polyval(positions - cells - 0.5, INTERPOLATION.T)
    for point, corner in enumerate(cells):
        around = values[np.ix_(*((corner[:, None] + OFFSETS) % len(values)))]
        for axis in range(values.ndim):
            around = np.tensordot(shares[:, point, axis], around, 1)
        found.append(around)
    return np.array(found)
