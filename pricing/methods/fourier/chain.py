"""Calls and puts at many strikes on Lewis's line: `contour` in real arithmetic, on arrays."""

from __future__ import annotations

import math

import numpy as np

from pathprice.pricing.methods.fourier.contour import ORDER, ContourLine
from pathprice.pricing.methods.fourier.transform import Law
from pathprice.pricing.numerics.arrays import EPSILON, Array
from pathprice.pricing.numerics.together import Places, Prices, refine_together
from pathprice.pricing.processes.dynamics import Asset

LADDER = (90, 120, 160, 213, 284, 378, 504)  # 90 nodes give most laws about nine digits
LEAST_LEVELS = 3


def price_chain(
    asset: Asset, expiry: float, discount: float, signs: Array, strikes: Array, tolerances: Array
) -> Prices:
    law, forward = Law(asset, expiry), asset.forward(expiry)
    line = ContourLine(law, 0.5, 0.5)
    logs = np.log(strikes / asset.spot) - asset.carry.total(expiry)
    rounding = 16 * EPSILON * (strikes + forward) * (1 + abs(math.log(discount)))
    sides = np.sign(logs - law.far_drift + 1e-300) if line.is_bent else np.ones(len(logs))
    wholes = np.where(signs > 0, forward, strikes)

    def run(nodes: int, some: Places) -> tuple[Array, Array, Array]:
        found = np.empty((3, len(some)))
        for side in (-1, 1):
            if (own := sides[some] == side).any():
                found[:, own] = _integrals(line, nodes, side, logs[some[own]])
        values, floor, hidden = strikes[some] * found
        values = np.maximum(values + wholes[some], 0.0)
        return discount * values, discount * (floor + rounding[some]), discount * hidden

    return refine_together(run, LADDER, ORDER, LEAST_LEVELS, tolerances)


def _integrals(
    line: ContourLine, count: int, side: float, strikes: Array
) -> tuple[Array, Array, Array]:
    """Gives many strikes' integrals and their errors, as `ContourLine.integral` does for one.

    Each is scaled to a strike of 1.
    """
    ahead = [n for n in LADDER[:LEAST_LEVELS] if n > count]
    nodes, law = line.nodes(count, side, ahead), line.law
    w, distances = nodes.w, (strikes - law.drift)[:, None]
    weights = nodes.weights / (w * (w - 1))
    # A straight line's strikes share one row of sizes, but for a factor.
    bends = distances * (w.real - 0.5) if line.is_bent else np.zeros((1, 1))
    sizes, factors = np.exp(nodes.logs.real - bends) * np.abs(weights), np.exp(-distances[:, 0] / 2)
    turns = (nodes.logs.imag + np.angle(weights)) - distances * w.imag
    values = np.vecdot(sizes, np.cos(turns, out=turns))

    own, rises = (nodes.logs[1:] - nodes.logs[:-1]).imag, (w[1:] - w[:-1]).imag
    (wide,) = np.nonzero(np.abs(own) + np.abs(distances).max() * np.abs(rises) > math.pi)
    sparse = np.abs(own[wide] - distances * rises[wide]) > math.pi
    too_sparse = np.vecdot(sizes[:, wide + 1], sparse)
    if frequency := law.ripple_frequency:
        gaps = np.abs(np.diff(w)) * frequency > 1.5
        too_sparse += sizes[:, 1:] @ (np.expm1(np.minimum(nodes.ripples[1:], 700)) * gaps)
    beyond = 50 * sizes[:, -1] * count / line.length
    shifts = 1 + 2 * (np.abs(strikes) + abs(law.drift))
    rounding = sizes @ (16 + 4 * np.abs(nodes.logs)) + shifts * (sizes @ np.abs(w))
    return factors * values, factors * EPSILON * rounding, factors * (2 * too_sparse + beyond)
