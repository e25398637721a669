"""Americans from the integral equation of the exercise boundary.

This is system A of Andersen, Lake and Offengenden (2016): the squared log of the boundary is a
Chebyshev polynomial in the root of time. A back end solves it by Newton's method. Each
option is a put with strike 1 and expiry 1, so `rate`, `dividend` and `deviation` are totals.
Arrays are (nodes, points of the quadrature, options).
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np

from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.numerics.chebyshev import gauss_legendre, interpolation, lobatto_points

SHARPEST_TURN = 0.04
PRICING_POINTS = 8  # for each node


class Puts(NamedTuple):
    log_spot: Array
    rate: Array
    dividend: Array
    deviation: Array


@dataclass(frozen=True, slots=True, eq=False)
class Quadrature:
    """Holds the quadrature over the time to the exercise, up to each of `times` to expiry."""

    times: Array
    waits: Array
    weights: Array
    basis: Array
    """Takes values on the nodes to those at `times` - `waits`."""
    least: Array
    """The least square of a depth there, over that on the first node."""


@lru_cache(maxsize=32)
def _rules(nodes: int) -> tuple[Quadrature, Quadrature]:
    """Gives the quadratures for the boundary's nodes and for today.

    Substituting a wait of time·cos²θ removes the square-root singularity at either end.
    """
    roots = (lobatto_points(nodes + 1) + 1) / 2

    def rule(ends: Array, points: int) -> Quadrature:
        angles, weights = gauss_legendre(points, 0.0, math.pi / 2)
        times = ends[:, None] ** 2
        basis = interpolation(nodes + 1, 2 * ends[:, None] * np.sin(angles) - 1)[..., 1:]
        least = SHARPEST_TURN * np.minimum(times * (np.sin(angles) / roots[1]) ** 2, 1.0)
        waits = times * np.cos(angles) ** 2
        weights = times * weights * np.sin(2 * angles)
        basis = np.ascontiguousarray(basis)
        return Quadrature(
            times[..., None], waits[..., None], weights[..., None], basis, least[..., None]
        )

    return rule(roots[1:], nodes + 6), rule(np.ones(1), PRICING_POINTS * nodes)


class Solution(NamedTuple):
    values: Array
    undone: Array
    """What the iteration may have left."""
    depths: Array
    """How far the log of the boundary lies below where it is at expiry; (nodes, 1, options)."""


class Settler(Protocol):
    """A back end on the CPU also solves for an American's exercise boundary."""

    def settle(
        self, puts: Puts, start: Array, rules: tuple[Quadrature, Quadrature], guess: Array
    ) -> Solution:
        """Iterates from these depths, and prices. `start` is the log of the boundary at expiry."""


def put_values(puts: Puts, nodes: int, settler: Settler, coarser: Array | None = None) -> Solution:
    """Prices American puts on this many nodes.

    The `depths` of a coarser solution save most of the iterations.
    """
    (_, r, q, s), (inner, today) = puts, _rules(nodes)
    ratio = r / np.maximum(q, r, where=q > 0, out=np.ones_like(q))
    start = np.log(ratio, where=q > 0, out=np.zeros_like(q))
    guess = _first_guess(r, q, s, start, inner.times)
    if coarser is not None:
        # The first guess has the boundary's shape at expiry, so its multiple is the smoother.
        shape = _first_guess(r, q, s, start, _rules(len(coarser))[0].times)
        guess *= (_refining(len(coarser), nodes) @ (coarser / shape)[:, 0])[:, None]
    return settler.settle(puts, start, (inner, today), guess)


@lru_cache(maxsize=32)
def _refining(coarse: int, fine: int) -> Array:
    """Gives the matrix of linear interpolation from one set of nodes to another."""
    old, new = (np.sqrt(_rules(nodes)[0].times.ravel()) for nodes in (coarse, fine))
    return np.array([np.interp(new, old, unit) for unit in np.eye(coarse)]).T


def _first_guess(r: Array, q: Array, s: Array, start: Array, times: Array) -> Array:
    """Guesses a boundary that leaves its start as √time, and levels off at the perpetual one."""
    drift = r - q - s * s / 2
    power = (drift + np.sqrt(drift * drift + 2 * r * s * s)) / (s * s)
    deepest = np.maximum(start + np.log1p(1 / np.maximum(power, 1e-9)), 1e-12)
    steepness = np.sqrt(np.log(3 + s * s / (8 * np.pi * times * (r - q) ** 2 + 1e-300)))
    alone = np.minimum(
        steepness, np.sqrt(np.log(3 + 1 / (8 * np.pi * (times * np.maximum(r, -q)) ** 2 + 1e-300)))
    )
    early = s * np.sqrt(times)
    early = np.where(start < 0, np.maximum(0.64 * early, alone * early + start), alone * early)
    return np.asarray(-deepest * np.expm1(-early / deepest))
