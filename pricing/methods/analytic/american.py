"""Americans from the integral equation of the exercise boundary.

This is system A of Andersen, Lake and Offengenden (2016): the squared log of the boundary is a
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

ROOT_2_PI = math.sqrt(2 * math.pi)
DEEPEST = 40  # deviations
MOST_STEPS = 25
CONVERGED = 1e-6  # of the deviation; a Newton step leaves about its square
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


class Solution(NamedTuple):
    values: Array
    undone: Array
    """What the iteration may have left."""
    depths: Array


def put_values(puts: Puts, nodes: int, coarser: Array | None = None) -> Solution:
    """The `depths` of a coarser solution save most of the iterations."""
    x, r, q, s = (column[:, None, None] for column in puts)
    inner, today = _rules(nodes)
    start = np.log(
        r / np.maximum(q, r, where=q > 0, out=np.ones_like(q)), where=q > 0, out=np.zeros_like(q)
    )
    guess = _first_guess(r, q, s, start, inner.times)
    if coarser is not None:
        # The first guess has the boundary's shape at expiry, so its multiple is the smoother.
        shape = _first_guess(r, q, s, start, _rules(coarser.shape[1])[0].times)
        roots = [np.sqrt(rule.times[:, 0]) for rule in (_rules(coarser.shape[1])[0], inner)]
        spread = np.array([np.interp(roots[1], roots[0], unit) for unit in np.eye(len(roots[0]))])
        guess = guess * ((coarser / shape)[..., 0] @ spread)[..., None]
    depth, undone = _boundary(r, q, s, start, inner, guess)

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
    return Solution(np.where(exercised, -np.expm1(puts.log_spot), held), undone, depth)


def _between(depth: Array, rule: _Rule) -> Array:
    squares = np.square(depth[..., 0]) @ rule.basis.reshape(-1, depth.shape[1]).T
    return np.asarray(np.sqrt(np.maximum(squares, 1e-300)).reshape(-1, *rule.waits.shape))


def _boundary(r: Array, q: Array, s: Array, start: Array, rule: _Rule, depth: Array) -> tuple[Array, Array]:
    """How far the log of the boundary lies below `start`, where it is at expiry.

    Delta is -1 on the boundary. That equation's positive and negative terms, `held` and `flux`,
    are matched in logarithms, which keeps Newton's steps sound where both are tiny.
    """
    # The last column is the European's term, whose level is the strike.
    waits = np.hstack((rule.waits, rule.times))
    weights = np.hstack((rule.weights, np.zeros_like(rule.times)))
    spread = s * np.sqrt(waits)
    shift = (r - q) * waits / spread - spread / 2
    shares = np.exp(-q * waits) * (q * weights + (weights == 0))
    gained, lost = np.maximum(shares, 0.0), np.maximum(-shares, 0.0)
    kernel = weights * np.exp(-r * waits) / (spread * ROOT_2_PI)
    strike = np.broadcast_to(start, (len(r), *rule.times.shape))

    change = np.zeros(len(r))
    for _ in range(MOST_STEPS):
        between = _between(depth, rule)
        levels = np.concatenate((between, strike), axis=2)
        d = (levels - depth) / spread + shift
        above, density = ndtr(d + spread), np.exp(-((d + spread) ** 2) / 2) / ROOT_2_PI
        base, dividends = kernel * np.exp(depth - d * d / 2), q * np.exp(-levels)
        pull = base * (np.maximum(r, q) - dividends)
        held = (gained * above).sum(axis=2, keepdims=True) + 1e-300
        flux = np.abs(pull + lost * above).sum(axis=2, keepdims=True) + 1e-300

        slopes = (gained * density / held - (lost * density - d * pull) / flux) / spread
        along = (slopes - base * dividends / flux)[..., :-1] / np.maximum(
            between, 1e-3 * depth[:, :1]
        )
        coupling = np.matmul(along.transpose(1, 0, 2), rule.basis).transpose(1, 0, 2)
        own = (slopes + pull / flux).sum(axis=2, keepdims=True) + 1e-300
        jacobian = own * np.eye(depth.shape[1]) - coupling * depth.transpose(0, 2, 1)
        moved = np.clip(
            depth + np.linalg.solve(jacobian, np.log(held / flux)), depth / 2, 2 * depth
        )
        moved = np.minimum(moved, DEEPEST * s + np.abs(r - q) + s * s)
        change, depth = np.abs(moved - depth).max(axis=(1, 2)), moved
        if (change < CONVERGED * s.ravel()).all():
            return depth, change**2 / s.ravel()
    return depth, np.where(change < CONVERGED * s.ravel(), change**2 / s.ravel(), np.inf)


def _first_guess(r: Array, q: Array, s: Array, start: Array, times: Array) -> Array:
    """The boundary's known start, like the root of time, levelling off at the perpetual one."""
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
