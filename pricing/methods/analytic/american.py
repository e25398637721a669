"""Americans from the integral equation of the exercise boundary.

This is system A of Andersen, Lake and Offengenden (2016): the squared log of the boundary is a
Chebyshev polynomial in the root of time. Newton's method solves it, for many options at once. Each
option is a put with strike 1 and expiry 1, so `rate`, `dividend` and `deviation` are totals.
Arrays are (nodes, points of the quadrature, options).
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from pricing.arrays import Array, Mask
from pricing.chebyshev import gauss_legendre, interpolation, lobatto_points

ROOT_2_PI = math.sqrt(2 * math.pi)
DEEPEST = 40  # deviations
MOST_STEPS = 25
CONVERGED = 0.05  # of the deviation, over the cube of the nodes; a step leaves about its square
SHARPEST_TURN = 0.04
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
    least: Array
    """The least square of a depth there, over that on the first node."""


@lru_cache(maxsize=32)
def _rules(nodes: int) -> tuple[_Rule, _Rule]:
    """On the nodes, and today. A wait of time·cos²θ smooths the root at either end."""
    roots = (lobatto_points(nodes + 1) + 1) / 2

    def rule(ends: Array, points: int) -> _Rule:
        angles, weights = gauss_legendre(points, 0.0, math.pi / 2)
        times = ends[:, None] ** 2
        basis = interpolation(nodes + 1, 2 * ends[:, None] * np.sin(angles) - 1)[..., 1:]
        least = SHARPEST_TURN * np.minimum(times * (np.sin(angles) / roots[1]) ** 2, 1.0)
        waits = times * np.cos(angles) ** 2
        weights = times * weights * np.sin(2 * angles)
        basis = np.ascontiguousarray(basis)
        return _Rule(
            times[..., None], waits[..., None], weights[..., None], basis, least[..., None]
        )

    return rule(roots[1:], nodes + 6), rule(np.ones(1), PRICING_POINTS * nodes)


class Solution(NamedTuple):
    values: Array
    undone: Array
    """What the iteration may have left."""
    depths: Array
    """How far the log of the boundary lies below where it is at expiry; (nodes, 1, options)."""


def put_values(puts: Puts, nodes: int, coarser: Array | None = None) -> Solution:
    """The `depths` of a coarser solution save most of the iterations."""
    (x, r, q, s), (inner, today) = puts, _rules(nodes)
    ratio = r / np.maximum(q, r, where=q > 0, out=np.ones_like(q))
    start = np.log(ratio, where=q > 0, out=np.zeros_like(q))
    guess = _first_guess(r, q, s, start, inner.times)
    if coarser is not None:
        # The first guess has the boundary's shape at expiry, so its multiple is the smoother.
        shape = _first_guess(r, q, s, start, _rules(len(coarser))[0].times)
        guess *= (_refining(len(coarser), nodes) @ (coarser / shape)[:, 0])[:, None]
    depth, undone = _boundary(r, q, s, start, inner, guess)

    between, waits = _between(depth, today)[0], today.waits
    spread = s * np.sqrt(waits)
    d = (x - start + between + (r - q) * waits) / spread - spread / 2
    flows = r * np.exp(-r * waits) * ndtr(-d) - q * np.exp(x - q * waits) * ndtr(-d - spread)
    d = (x + r - q) / s - s / 2
    european = np.exp(-r) * ndtr(-d) - np.exp(x - q) * ndtr(-d - s)
    held = european + today.weights.ravel() @ flows[0]
    return Solution(np.where(x <= start - depth[-1, 0], -np.expm1(x), held), undone, depth)


@lru_cache(maxsize=32)
def _refining(coarse: int, fine: int) -> Array:
    """Linear interpolation from one set of nodes to another."""
    old, new = (np.sqrt(_rules(nodes)[0].times.ravel()) for nodes in (coarse, fine))
    return np.array([np.interp(new, old, unit) for unit in np.eye(coarse)]).T


def _between(depth: Array, rule: _Rule) -> tuple[Array, Mask]:
    """Also where it is the polynomial's. That can dip to 0 before a boundary turns sharply."""
    squares = rule.basis @ np.square(depth[:, 0])
    least = np.square(depth[0]) * rule.least + 1e-300
    return np.sqrt(np.maximum(squares, least)), squares > least


def _boundary(
    r: Array, q: Array, s: Array, start: Array, rule: _Rule, depth: Array
) -> tuple[Array, Array]:
    # The last point is the European's term, whose level is the strike.
    waits = np.hstack((rule.waits, rule.times))
    weights = np.hstack((rule.weights, np.zeros_like(rule.times)))
    spread = s * np.sqrt(waits)
    shares = np.exp(-q * waits) * (q * weights + (weights == 0))
    shift = np.sqrt(waits) * ((r - q) / s + s / 2)
    terms = [r, q, start, 1 / spread, shift, shares, weights * np.exp(-q * waits) / spread]

    left, undone = np.arange(len(r)), np.full(len(r), np.inf)
    deepest = DEEPEST * s + np.abs(r - q) + s * s
    for _ in range(MOST_STEPS):
        old = depth[..., left]
        new = np.clip(old + _newton_step(old, rule, *terms), old / 2, 2 * old)
        depth[..., left] = new = np.minimum(new, deepest[left])
        change = np.abs(new - old).max(axis=(0, 1))
        done = change < CONVERGED / len(depth) ** 3 * s[left]
        undone[left[done]] = change[done] ** 2 / s[left[done]]
        if done.all():
            break
        if done.any():
            left, terms = left[~done], [term.compress(~done, axis=-1) for term in terms]
    return depth, undone


def _newton_step(depth: Array, rule: _Rule, *terms: Array) -> Array:
    """Delta is -1 on the boundary. That equation's positive and negative terms, `held` and `flux`,
    are matched in logarithms, which keeps the steps sound where both are tiny.
    """
    r, q, start, precision, shift, shares, kernel = terms
    between, free = _between(depth, rule)
    levels = np.concatenate((between, np.broadcast_to(start, depth.shape)), axis=1)
    d = (levels - depth) * precision + shift
    density = np.exp(-0.5 * d * d - math.log(ROOT_2_PI))
    base = kernel * density
    interest = base * np.exp(np.minimum(levels, 700.0)) * np.maximum(r, q)
    pull, parts = interest - q * base, shares * ndtr(d)
    held = np.maximum(parts, 0.0).sum(axis=1, keepdims=True) + 1e-300
    flux = np.abs(pull - np.minimum(parts, 0.0)).sum(axis=1, keepdims=True) + 1e-300

    slopes = (shares * density / np.where(shares > 0, held, flux) + d * pull / flux) * precision
    along = (slopes - interest / flux)[:, :-1]
    own = slopes.sum(axis=1) + 1e-300
    jacobian = (rule.basis.transpose(0, 2, 1) @ (along * free / between)) * -depth[:, 0]
    jacobian[np.diag_indices(len(depth))] += own
    if not free.all():
        jacobian[:, 0] -= (along * ~free * between).sum(axis=1) / depth[0]
    misses = np.log(held / flux)
    try:
        steps = np.linalg.solve(jacobian.transpose(2, 0, 1), misses.transpose(2, 0, 1))
    except np.linalg.LinAlgError:
        return np.asarray(misses / own[:, None])
    return np.asarray(steps.transpose(1, 2, 0))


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
