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
from typing import NamedTuple

import numpy as np

from pathprice.pricing.compute.deadline import Deadline
from pathprice.pricing.compute.lots import ENDLESS, WIDEST_PACK, Kernel, Lot, LotRunner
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
def rules(nodes: int) -> tuple[Quadrature, Quadrature]:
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


def cost_of(nodes: int) -> float:
    return 12.0 * nodes**2 * (nodes + 6)


def put_values(
    puts: Puts, nodes: int, backend: LotRunner, deadline: Deadline, coarser: Array | None = None
) -> Solution:
    """Prices American puts on this many nodes.

    The `depths` of a coarser solution save most of the iterations.
    """
    (_, r, q, s), (inner, _) = puts, rules(nodes)
    ratio = r / np.maximum(q, r, where=q > 0, out=np.ones_like(q))
    start = np.log(ratio, where=q > 0, out=np.zeros_like(q))
    guess = _first_guess(r, q, s, start, inner.times)
    if coarser is not None:
        # The first guess has the boundary's shape at expiry, so its multiple is the smoother.
        shape = _first_guess(r, q, s, start, rules(len(coarser))[0].times)
        guess *= (_refining(len(coarser), nodes) @ (coarser / shape)[:, 0])[:, None]
    tables = _tables(nodes)
    scratch = 12 * (int(tables[3]) + WIDEST_PACK) + nodes * (nodes + 3) + 2 * WIDEST_PACK
    inputs = np.vstack((*puts, start, guess[:, 0]))
    lot = Lot(Kernel.BOUNDARIES, inputs, 2 + nodes, cost_of(nodes), tables, scratch)
    found = lot.results(backend, deadline)
    return Solution(found[0], np.where(found[1] < ENDLESS, found[1], np.inf), found[2:, None])


@lru_cache(maxsize=16)
def _tables(nodes: int) -> Array:
    """Lays both rules out as `Points` in kernels/boundary.h reads them."""
    parts: list[Array] = []
    for rule, extra in zip(rules(nodes), (1, 0), strict=True):
        rows, points, _ = rule.basis.shape
        columns = np.zeros((rows, points + extra, 3 + nodes))
        columns[:, :points] = np.dstack((rule.waits, rule.weights, rule.least, rule.basis))
        columns[:, points:, 0] = rule.times[:, 0]
        padded = np.zeros((WIDEST_PACK * math.ceil(columns[..., 0].size / WIDEST_PACK), 3 + nodes))
        padded[:, 0] = 1.0
        padded[: columns[..., 0].size] = columns.reshape(-1, 3 + nodes)
        sizes = np.array([rows, points, points + extra, len(padded), nodes, 0, 0, 0], float)
        parts += [sizes, padded[:, 0], np.sqrt(padded[:, 0]), padded[:, 1:].T, padded[:, 3:]]
    return np.concatenate([np.ravel(part) for part in parts])


@lru_cache(maxsize=32)
def _refining(coarse: int, fine: int) -> Array:
    """Gives the matrix of linear interpolation from one set of nodes to another."""
    old, new = (np.sqrt(rules(nodes)[0].times.ravel()) for nodes in (coarse, fine))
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
