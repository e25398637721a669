"""Many Europeans under Black-Scholes: prices with Greeks, and implied volatilities."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pathprice.pricing.compute.lots import Kernel, Lot
from pathprice.pricing.numerics.arrays import Array

GREEKS = ("delta", "gamma", "vega", "theta", "rho", "vanna", "volga", "dividend_rho")
"""In the order of kernels/black.h."""
PRICE_COST, INVERSION_COST = 25.0, 60.0


class Vanillas(NamedTuple):
    """Holds columns of one length. A plain number stands for the same in each row."""

    sign: Array
    spot: Array
    strike: Array
    time: Array
    rate: Array
    carry: Array
    """These two are rates a year."""


def price_lot(
    vanillas: Vanillas, volatility: Array, is_future: Array, greeks: Sequence[str]
) -> Lot:
    """Gives the lot whose outputs are the price and then each Greek, each followed by its error."""
    wanted = np.array([len(greeks), *map(GREEKS.index, greeks)], float)
    inputs = _stacked(*vanillas, volatility, is_future)
    return Lot(Kernel.BLACK, inputs, 2 + 2 * len(greeks), PRICE_COST, wanted)


def inversion_lot(vanillas: Vanillas, price: Array) -> Lot:
    """Gives the lot whose outputs are the implied volatility and its error.

    The error is ENDLESS for a price that is not well inside its no-arbitrage bounds.
    """
    return Lot(Kernel.INVERSION, _stacked(*vanillas, price), 2, INVERSION_COST)


def _stacked(*columns: Array) -> Array:
    stacked = np.empty((len(columns), np.broadcast(*columns).size))
    for row, column in zip(stacked, columns, strict=True):
        row[:] = column
    return stacked
