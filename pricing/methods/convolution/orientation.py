"""Turns a basket's grid so that lines along its last axis cross the payoff's kinks.

A sum over the grid is then an iterated integral. Each inner line is cut once, at a place that moves
smoothly from line to line, and the error is of the weights' own high order. Sharing the cut among
the axes gives only order 5.5 where a kink touches a grid line, and order 3 at a corner.

Directions are in the space of independent standard factors, and `loadings` is (terms, factors).
"""

from __future__ import annotations

import math
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from pathprice.pricing.numerics.arrays import Array

REACH = 5.0  # deviations; a kink's direction further out than this has no weight in the price


class Orientation(NamedTuple):
    turn: Array
    """An orthogonal matrix, whose columns are the grid's axes."""
    stretch: float
    """The most that a kink runs for one unit across the cut lines; infinite if parallel to them."""


def for_a_sum(loadings: Array, forwards: Array, early_exercise: bool) -> Orientation:
    """Turns the grid for a `sum`.

    The kink's normal is a positive mix of each term's loadings, signed as its forward.

    At the expiry the mix is by the terms' own sizes. On an earlier exercise date it can be any.
    """
    gradients = forwards[:, None] * loadings
    if not early_exercise:
        moves = np.minimum(REACH * np.linalg.norm(loadings, axis=1), 100.0)
        extremes = np.exp(np.array([*product((-1, 1), repeat=len(moves))]) * moves)
        gradients = extremes @ gradients
    axis = _axis_of_cone(gradients)
    if (cosine := float(np.linalg.norm(axis))) < 1e-6:
        return Orientation(np.eye(loadings.shape[1]), math.inf)
    return Orientation(_basis_from(axis[None])[:, ::-1], 1 / cosine)


def for_an_extreme(loadings: Array) -> Orientation:
    """Turns the grid for a `max` or a `min`.

    The last axis moves all terms together, so it lies in every plane where two are equal.
    """
    turn = _basis_from(loadings[0] - loadings[1:])
    turned, (terms, axes) = loadings @ turn, loadings.shape
    together = float(np.abs(turned[:, -1]).min())
    if terms > axes or together < 1e-9 * np.abs(turned).max():
        return Orientation(turn, math.inf)
    stretches = np.linalg.norm(turned, axis=1) / together
    if terms == 3:
        edges = [_edge_stretch(first, second) for first, second in combinations(turned[::-1], 2)]
        stretches = np.append(stretches, edges[:2])
    return Orientation(turn, float(stretches.max()))


def _edge_stretch(first: Array, second: Array) -> float:
    """Gives the length, for one unit of the first axis, of the edge that fixes both terms."""
    edge = np.cross(first, second)
    return float(np.linalg.norm(edge) / abs(edge[0])) if edge[0] else math.inf


def _basis_from(vectors: Array) -> Array:
    """Gives an orthonormal basis, by columns, whose first members span these rows in turn."""
    return np.linalg.qr(vectors.T, mode="complete").Q


def _axis_of_cone(vectors: Array) -> Array:
    """Gives the axis of the narrowest cone round these rows. Its length is the half-angle's cosine.

    It is the point nearest to 0 in the convex hull of their unit vectors (Lawson and Hanson, 1974).
    """
    sizes = np.linalg.norm(vectors, axis=1)
    units = (vectors[sizes > 0] / sizes[sizes > 0, None]).T
    if not units.size:
        return np.zeros(len(units))
    system = np.vstack((units, np.ones(units.shape[1])))
    shares, _ = nnls(system, np.eye(len(system))[-1])
    return np.asarray(units @ shares / shares.sum())
