"""What early exercise and cash dividends add to each quote, under the fitted local volatility.

All the options of one expiry are rolled back on one grid, each beside its plain European twin. The
two share most of the grid's error, so their difference is far sharper than either.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from pathprice.pricing.compute.deadline import Deadline
from pathprice.pricing.market.curves import Curve, piece_ends
from pathprice.pricing.market.dividends import Dividends
from pathprice.pricing.methods.finite_difference.grid import stencils, time_steps
from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.numerics.tridiagonal import Floor, March, Sweeper
from pathprice.pricing.processes.smile import Local

REACH = 5.0  # deviations, at the implied volatility three deviations out


class Economy(NamedTuple):
    asset: Local
    rate: Curve
    dividends: Dividends | None
    is_american: bool


def premiums(
    economy: Economy,
    expiry: float,
    options: tuple[Array, Array],
    nodes: int,
    backend: Sweeper,
    deadline: Deadline,
) -> Array:
    """Gives the premiums of the options with these signs and strikes."""
    asset, (signs, strikes) = economy.asset, (column[:, None] for column in options)
    dividends = economy.dividends and economy.dividends.until(expiry)
    if not (dividends or economy.is_american):
        return np.zeros(len(signs))
    x = _nodes(asset, expiry, nodes, dividends.amounts.sum() if dividends else 0.0)
    prices = asset.spot * np.exp(x)
    gains, halves = signs * (prices - strikes), np.gradient(prices) / 2
    # The node beside the strike takes the mean over its cell.
    payoffs = np.maximum(
        gains, np.square(np.clip(gains + halves, 0.0, 2 * halves)) / (4 * halves) * (gains < halves)
    )
    values, plain = payoffs.copy(), payoffs.copy()
    floor = Floor(gains, np.zeros(gains.shape, bool), 1e-12 * asset.spot)
    ends, shapes = np.union1d(dividends.times if dividends else (), [expiry]), asset.shapes(x)
    for start, end in zip(np.append(0.0, ends[:-1])[::-1], ends[::-1], strict=True):
        deadline.check()
        if dividends and (amount := dividends.on(np.array([end]))[0, 0]):
            landing = np.maximum(prices - amount, prices[0])
            values = CubicSpline(prices, values, axis=1)(landing)
            values = np.ascontiguousarray(
                np.maximum(values, gains) if economy.is_american else values
            )
        count = max(math.ceil(nodes / 5 * math.sqrt((end - start) / expiry)), 4)
        steps = _steps(economy, x, shapes, (start, end), count)
        backend.march(steps, values, floor if economy.is_american else None)
        backend.march(steps, plain, None)
    return np.asarray((values - plain) @ stencils(x, np.zeros(1), 0)[0])


def _nodes(asset: Local, expiry: float, count: int, paid: float) -> Array:
    def deviation(x: float) -> float:
        return math.sqrt(
            asset.implied_variances(np.array([asset.spot * math.exp(x)]), expiry)[0, 0]
        )

    usual, drift = deviation(0.0), asset.carry.largest_total(expiry)
    low, high = (
        side * (REACH * max(deviation(3 * side * usual), usual) + drift) for side in (-1, 1)
    )
    low += math.log(max(1 - 2 * paid / asset.spot, 0.05))
    scale = 1.5 * usual + paid / asset.spot
    steps = np.linspace(np.arcsinh(low / scale), np.arcsinh(high / scale), count)
    return np.asarray(scale * np.sinh(steps))


def _steps(
    economy: Economy, x: Array, shapes: Array, span: tuple[float, float], count: int
) -> March:
    """Gives the steps back over a span. They also end wherever a curve or the surface changes."""
    asset, (start, end), (shares, is_implicit) = economy.asset, span, time_steps(count)
    changes = piece_ends([asset.carry, asset.pieces], end)
    usual = end - (end - start) * np.cumsum(shares)
    times = np.union1d(np.append(usual[:-1], start), changes[changes > start])[::-1]
    lengths, middles = -np.diff(times), (times[1:] + times[:-1]) / 2
    explicit = lengths / 2 * (middles < usual[is_implicit][-1])
    variances = asset.variances(x, shapes, middles)[:, 1:-1]
    carries, rates = (-np.diff(own.totals(times)) / lengths for own in (asset.carry, economy.rate))
    # These weights are exact for cash and for the share, so put-call parity holds on the grid.
    back, ahead = np.diff(x)[:-1], np.diff(x)[1:]
    fall, rise = -np.expm1(-back), np.expm1(ahead)
    below = (variances - carries[:, None] * rise) / (fall * (fall + rise))
    above = (variances + carries[:, None] * fall) / (rise * (fall + rise))
    generators = np.zeros((len(lengths), 3, len(x)))
    generators[:, 0, 1:-1], generators[:, 2, 1:-1] = below, above
    generators[:, 1] = -generators[:, 0] - generators[:, 2] - rates[:, None]
    return March(generators, explicit, lengths - explicit)
