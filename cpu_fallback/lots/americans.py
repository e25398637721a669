"""Americans on even nodes in NumPy: the twin of pricing/compute/kernels/americans.h.

Arrays are (nodes, options).
"""

from __future__ import annotations

import numpy as np

from pathprice.pricing.compute.lots import Lot
from pathprice.pricing.numerics.arrays import Array


def americans(lot: Lot) -> Array:
    (sign, first, h, place, strike), nodes = lot.inputs[:5], int(lot.shared[0])
    shares, stretches = lot.shared[3:].reshape(2, -1)
    rise, numbers = -sign * h, first + np.arange(nodes)[:, None]
    levels, growth = strike * np.exp(numbers * rise), np.exp(rise)
    floor = sign * (levels - 1)
    u = np.where(numbers == 0, strike * h / 12, np.maximum(sign * (levels - strike), 0.0))
    u = np.where(sign < 0, np.minimum(u, 1.0), u)
    for variance, carry, rate, dividend in lot.inputs[5:].reshape(-1, 4, lot.count)[::-1]:
        if dividend.any():
            landing = np.log(np.maximum((levels - dividend) / strike, 1e-30)) / rise - first
            u = np.maximum(np.where(dividend > 0, _cubic(u, landing), u), floor)
        both, drift = variance / h**2, (carry - rate) * (growth + 1 / growth + 10) / 12 + rate
        above = (drift - both * (1 / growth - 1)) / (growth - 1 / growth)
        for share, stretch in zip(shares.tolist(), stretches.tolist(), strict=True):
            weights = np.array([both - above, above, rate]) * (share / stretch)
            u = _step(u, floor, weights, stretch)
    around = np.clip(place.astype(np.intp), 2, nodes - 4) + np.arange(-2, 4)[:, None]
    excess = np.take_along_axis(u - floor, around, axis=0)
    is_beside = excess.min(axis=0) < np.maximum(excess.max(axis=0), 0.0) / 100
    bend = np.abs(np.diff(excess, 2, axis=0)).max(axis=0)
    return np.array([_cubic(u, place[None])[0], is_beside * bend / 4])


def _step(u: Array, floor: Array, weights: Array, stretch: float) -> Array:
    """Solves for the mean of the old and the new values, or for the new if `stretch` is 1."""
    below, above, interest = weights[0] - 1 / 12, weights[1] - 1 / 12, weights[2]
    middle = below + above + interest + 1
    pivot = 2 / (middle + np.sqrt(middle**2 - 4 * below * above))
    pull, push, y = below * pivot, above * pivot, np.empty_like(u)
    y[1:-1] = pivot * (u[:-2] + 10 * u[1:-1] + u[2:]) / 12
    y[0], y[-1] = u[0] / (1 + interest), (u[-1] - pull * u[-2]) / (1 + interest)
    for i in range(len(u) - 2, 0, -1):
        y[i] += push * y[i + 1]
    old = (stretch - 1) * u
    least, carried = (floor + old) / stretch, np.zeros(len(pull))
    for i in range(len(u)):
        y[i] = carried = np.maximum(pull * carried + y[i], least[i])
    return stretch * y - old


def _cubic(values: Array, places: Array) -> Array:
    at = np.clip(places, 0, len(values) - 1)
    cell = np.clip(at.astype(np.intp), 1, len(values) - 3)
    t, (a, b, c, d) = at - cell, (np.take_along_axis(values, cell + k, 0) for k in range(-1, 3))
    outer, inner = t * (t - 1) / 6, (t + 1) * (t - 2) / 2
    return np.asarray((d * (t + 1) - a * (t - 2)) * outer + (b * (t - 1) - c * t) * inner)
