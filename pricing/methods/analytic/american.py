"""Americans from the integral equation of the exercise boundary.

This is system B of Andersen, Lake and Offengenden (2016): the squared log of the boundary is a
Chebyshev polynomial in the root of time. Newton's method solves it, for many options at once. Each
option is a put with strike 1 and expiry 1, so `rate`, `dividend` and `deviation` are totals.
Arrays are (options, nodes, points of the quadrature).
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from pricing.arrays import Array
from pricing.chebyshev import gauss_legendre, interpolation, lobatto_points

PLAIN_STEPS = 2  # of the fixed point, which bring the first guess within Newton's reach
MOST_STEPS = 60
CONVERGED = 1e-7  # a Newton step this small leaves about its square
PRICING_POINTS = 8  # for each node


class Puts(NamedTuple):
    log_spot: Array
    rate: Array
    dividend: Array
    deviation: Array


@dataclass(frozen=True, slots=True)
class _Rule:
    """For integrals over the time to the exercise, up to each of `times` to expiry."""

    times: Array
    waits: Array
    weights: Array
    basis: Array
    """Takes values on the nodes to those at `times` - `waits`."""


@lru_cache(maxsize=32)
def _rules(nodes: int) -> tuple[_Rule, _Rule]:
    """On the nodes, and today. A wait of time·cos²θ smooths the root at either end."""
    roots = (lobatto_points(nodes + 1) + 1) / 2

    def rule(ends: Array, points: int) -> _Rule:
        angles, weights = gauss_legendre(points, 0.0, math.pi / 2)
        times = ends[:, None] ** 2
        basis = interpolation(nodes + 1, 2 * ends[:, None] * np.sin(angles) - 1)[..., 1:]
        return _Rule(
            times, times * np.cos(angles) ** 2, times * weights * np.sin(2 * angles), basis
        )

    return rule(roots[1:], nodes + 6), rule(np.ones(1), PRICING_POINTS * nodes)


def put_values(puts: Puts, nodes: int) -> tuple[Array, Array]:
    """The values, and what the iteration may have left undone."""
    x, r, q, s = (column[:, None, None] for column in puts)
    inner, today = _rules(nodes)
    start = np.log(
        r / np.maximum(q, r, where=q > 0, out=np.ones_like(q)), where=q > 0, out=np.zeros_like(q)
    )
    depth, undone = _boundary(r, q, s, start, inner)

    between = _between(depth, today)
    spread = s * np.sqrt(today.waits)
    d = (x - start + between + (r - q) * today.waits) / spread - spread / 2
    flows = r * np.exp(-r * today.waits) * ndtr(-d) - q * np.exp(x - q * today.waits) * ndtr(
        -d - spread
    )
    d = (x + r - q) / s - s / 2
    european = np.exp(-r) * ndtr(-d) - np.exp(x - q) * ndtr(-d - s)
    held = european.ravel() + (flows * today.weights).sum(axis=(1, 2))
    exercised = puts.log_spot <= start.ravel() - depth[:, -1, 0]
    return np.where(exercised, -np.expm1(puts.log_spot), held), undone


def _between(depth: Array, rule: _Rule) -> Array:
    squares = np.square(depth[..., 0]) @ rule.basis.reshape(-1, depth.shape[1]).T
    return np.asarray(np.sqrt(np.maximum(squares, 1e-300)).reshape(-1, *rule.waits.shape))


def _boundary(r: Array, q: Array, s: Array, start: Array, rule: _Rule) -> tuple[Array, Array]:
    """How far the log of the boundary lies below `start`, where it is at expiry."""
    # The last column is the European's term, whose level is the strike.
    waits = np.hstack((rule.waits, rule.times))
    spread = s * np.sqrt(waits)
    shift = (r - q) * waits / spread - spread / 2
    cash, shares = (
        np.exp(-y * waits)
        * np.concatenate((y * rule.weights, np.ones_like(y * rule.times)), axis=2)
        for y in (r, q)
    )
    strike = np.broadcast_to(start, (len(r), *rule.times.shape))

    # The first guess goes with the root of time, levelling off at the perpetual boundary.
    drift = r - q - s * s / 2
    power = (drift + np.sqrt(drift * drift + 2 * r * s * s)) / (s * s)
    deepest = np.maximum(start + np.log1p(1 / np.maximum(power, 1e-9)), 1e-12)
    depth = -deepest * np.expm1(-(1.5 - (start < 0)) * s * np.sqrt(rule.times) / deepest)

    change = np.zeros(len(r))
    for step in range(MOST_STEPS):
        between = _between(depth, rule)
        d = (np.concatenate((between, strike), axis=2) - depth) / spread + shift
        paid = (cash * ndtr(d)).sum(axis=2, keepdims=True)
        # With a negative yield the terms for shares cancel, but their complement's do not.
        flip = np.where(q < 0, -1.0, 1.0)
        held = (q < 0) + flip * (shares * ndtr(flip * (d + spread))).sum(axis=2, keepdims=True)
        paid, held = np.maximum(paid, 1e-300), np.maximum(held, 1e-300)
        move = start + np.log(held / paid) - depth
        if PLAIN_STEPS <= step < MOST_STEPS // 3:
            slopes = (
                shares * np.exp(-((d + spread) ** 2) / 2) / held - cash * np.exp(-d * d / 2) / paid
            )
            slopes /= spread * math.sqrt(2 * math.pi)
            along = np.where(between > 1e-100, slopes[..., :-1] / between, 0.0)
            coupling = np.matmul(along.transpose(1, 0, 2), rule.basis).transpose(1, 0, 2)
            jacobian = (1 + slopes.sum(axis=2, keepdims=True)) * np.eye(depth.shape[1])
            move = np.linalg.solve(jacobian - coupling * depth.transpose(0, 2, 1), move)
        moved = np.clip(depth + move, depth / 4, 4 * depth)
        change, depth = np.abs(moved - depth).max(axis=(1, 2)), moved
        if (
            PLAIN_STEPS <= step < MOST_STEPS // 3
            and (change < CONVERGED * np.minimum(s.ravel(), 1)).all()
        ):
            return depth, 1e-3 * change
    return depth, 10 * change
