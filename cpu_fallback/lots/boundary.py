"""An American put's exercise boundary in NumPy: the readable twin of kernels/boundary.h.

The equation and its arrays are those of pricing/methods/analytic/american.py.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.special import ndtr

from pathprice.pricing.compute.lots import Lot
from pathprice.pricing.methods.analytic.american import Quadrature, rules
from pathprice.pricing.numerics.arrays import Array, Mask

LOG_ROOT_2_PI = math.log(2 * math.pi) / 2
DEEPEST = 40  # deviations
MOST_STEPS = 25
CONVERGED = 0.05  # of the deviation, over the cube of the nodes; a step leaves about its square


def boundaries(lot: Lot) -> Array:
    (x, r, q, s, start), guess = lot.inputs[:5], lot.inputs[5:, None]
    inner, today = rules(len(guess))
    depth, undone = _boundary(r, q, s, start, inner, guess)
    between, waits = _between(depth, today)[0], today.waits
    spread = s * np.sqrt(waits)
    d = (x - start + between + (r - q) * waits) / spread - spread / 2
    flows = r * np.exp(-r * waits) * ndtr(-d) - q * np.exp(x - q * waits) * ndtr(-d - spread)
    d = (x + r - q) / s - s / 2
    european = np.exp(-r) * ndtr(-d) - np.exp(x - q) * ndtr(-d - s)
    held = european + today.weights.ravel() @ flows[0]
    return np.vstack((np.where(x <= start - depth[-1, 0], -np.expm1(x), held), undone, depth[:, 0]))


def _between(depth: Array, rule: Quadrature) -> tuple[Array, Mask]:
    """Interpolates the exercise boundary between its nodes.

    Also where it is the polynomial's. That can dip to 0 before a boundary turns sharply.
    """
    squares = rule.basis @ np.square(depth[:, 0])
    least = np.square(depth[0]) * rule.least + 1e-300
    return np.sqrt(np.maximum(squares, least)), squares > least


def _boundary(
    r: Array, q: Array, s: Array, start: Array, rule: Quadrature, depth: Array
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


def _newton_step(depth: Array, rule: Quadrature, *terms: Array) -> Array:
    """Takes one step of Newton's method on the exercise boundary.

    Delta is -1 on the boundary. That equation's positive and negative terms, `held` and `flux`, are
    matched in logarithms, which keeps the steps sound where both are tiny.
    """
    r, q, start, precision, shift, shares, kernel = terms
    between, free = _between(depth, rule)
    levels = np.concatenate((between, np.broadcast_to(start, depth.shape)), axis=1)
    d = (levels - depth) * precision + shift
    log_density = -0.5 * d * d - LOG_ROOT_2_PI
    density = np.exp(log_density)
    interest = kernel * np.exp(np.minimum(log_density + levels, 600.0)) * np.maximum(r, q)
    pull, parts = interest - q * kernel * density, shares * ndtr(d)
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
