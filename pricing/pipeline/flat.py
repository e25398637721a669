"""Prices columns of options on markets of flat numbers. Tables, books and batches are full of them.

Resolving one in full costs many times its kernel. A row that is at all unusual gets an infinite
error here, and its caller then sends it the full way, which also explains any fault.
"""

from __future__ import annotations

from collections.abc import Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from pathprice.pricing.compute.dispatch import Dispatcher
from pathprice.pricing.methods.analytic.american_refinement import american_puts, is_never_exercised
from pathprice.pricing.methods.analytic.vanillas import GREEKS, PRICE_COST, Vanillas, price_lot
from pathprice.pricing.methods.common import side_by_side
from pathprice.pricing.methods.convolution.barriers import NOWHERE, Barriers, Terms
from pathprice.pricing.numerics.arrays import Array, Mask
from pathprice.pricing.numerics.together import Prices
from pathprice.pricing.requests.units import USUAL_RATE, USUAL_VOLATILITY
from pathprice.pricing.risk.americans import DERIVATIVES, american_greek
from pathprice.pricing.schema.limits import MAX_YEARS
from pathprice.pricing.schema.result import Device


class Style(IntEnum):
    EUROPEAN = 0
    AMERICAN = 1
    BARRIER = 2


_ARRAY_GREEKS = {Style.EUROPEAN: GREEKS, Style.AMERICAN: tuple(DERIVATIVES), Style.BARRIER: ()}


class Flat(NamedTuple):
    """Holds options under Black-Scholes: one option's numbers, or columns of them."""

    sign: Any
    spot: Any
    strike: Any
    time: Any
    rate: Any
    carry: Any
    volatility: Any
    is_future: Any
    tolerance: Any
    lower: Any = 0.0
    upper: Any = np.inf
    dates: Any = 0.0
    """On which a barrier is watched, evenly spaced."""
    knock_in: Any = 0.0
    rebate: Any = 0.0

    def rows(self, some: Mask) -> Flat:
        return Flat(*(column[some] if np.ndim(column) else column for column in self))

    def spread(self) -> Flat:
        """Gives every column the same length."""
        return Flat(*np.broadcast_arrays(*map(np.atleast_1d, self)))


class Priced(NamedTuple):
    prices: Prices
    greeks: Array
    """Each Greek's values, and then its errors; shape (2·Greeks, rows)."""
    device: Device


def is_usual_market(vanillas: Vanillas | Flat) -> Any:
    """Tells whether the terms are well within their limits, and deserve no warning."""
    spot, strike, time, rate, carry = vanillas[1:6]
    return (
        (spot > 1e-9)
        & (spot < 1e20)
        & (strike > 1e-9 * spot)
        & (strike < 1e9 * spot)
        & (abs(rate) <= USUAL_RATE)
        & (abs(rate - carry) <= USUAL_RATE)
        & (time > 0)
        & (time <= MAX_YEARS)
        & (time * (abs(rate) + abs(carry)) < 10)
    )


def is_usual(flat: Flat) -> Any:
    volatility = flat.volatility
    variance = volatility * volatility * flat.time
    in_range = (volatility > 0) & (volatility <= USUAL_VOLATILITY)
    return is_usual_market(flat) & in_range & (variance > 1e-12) & (variance < 100)


def style_of_an_american(flat: Flat) -> Any:
    """Gives EUROPEAN where early exercise never pays, and else AMERICAN."""
    return Style.AMERICAN - is_never_exercised(flat.sign, flat.rate, flat.carry)


def takes(style: Style, greeks: Sequence[str]) -> bool:
    """Tells whether arrays can give these Greeks."""
    return not greeks or all(name in _ARRAY_GREEKS[style] for name in greeks)


def price_flat(style: Style, flat: Flat, greeks: Sequence[str], devices: Dispatcher) -> Priced:
    """Prices usual options of one style, on the device that suits their total work."""
    if style == Style.EUROPEAN:
        lot = price_lot(Vanillas(*flat[:6]), flat.volatility, flat.is_future, greeks)
        work = side_by_side.work_of(PRICE_COST, lot.count)
        found, device = devices.run(work, lambda backend: lot.results(backend, devices.deadline))
        return Priced(Prices(found[0], found[1], np.zeros(lot.count, np.intp)), found[2:], device)
    flat = flat.spread()
    fit, trades = (
        american_puts(Vanillas(*flat[:6]), flat.volatility)
        if style == Style.AMERICAN
        else _barriers(flat)
    )
    met, device = side_by_side.priced(trades, flat.tolerance[fit], devices)
    prices = Prices.unknown(len(fit))
    for whole, part in zip(prices, met, strict=True):
        whole[fit] = part
    found = np.empty((2 * len(greeks), len(fit)))
    for k, name in enumerate(greeks):
        found[2 * k : 2 * k + 2] = greek_of_americans(name, flat, devices)
    prices.errors[np.isinf(found).any(axis=0)] = np.inf
    return Priced(prices, found, device)


def greek_of_americans(name: str, flat: Flat, devices: Dispatcher) -> Array:
    return american_greek(name, Vanillas(*flat[:6]), flat.volatility, flat.tolerance, devices)


def _barriers(flat: Flat) -> tuple[Mask, side_by_side.Trades]:
    def barriers(own: Flat) -> Barriers:
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = np.log(np.array([own.strike, own.lower, own.upper]) / own.spot)
        strike, lower, upper = np.clip(logs, -NOWHERE, NOWHERE)
        paid = own.sign, strike, own.sign * own.spot, -own.sign * own.strike
        terms = Terms(*paid, lower, upper, own.knock_in, own.rebate, np.ones(len(strike)))
        totals = own.time * np.array([own.carry, own.volatility**2, own.rate])
        return Barriers.even(terms, np.maximum(own.dates, 1), *totals)

    has_a_level = (flat.lower > 0) | (flat.upper < np.inf)
    fit = barriers(flat).fit & has_a_level & (flat.rebate >= 0) & (flat.rebate < 1e20)
    return fit, barriers(flat.rows(fit))
