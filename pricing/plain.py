"""Plain vanillas: Black-Scholes on flat numbers. Books are full of them, so they go as arrays.

Resolving one in full costs ten times its formula. Whatever is at all unusual, or would be refused,
is not plain, and takes the full way.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from pricing.clock import Clock
from pricing.errors import RequestError
from pricing.instruments.vanilla import Vanilla
from pricing.methods.table import ONE_FACTOR_TOLERANCE
from pricing.models.black_scholes import BlackScholes
from pricing.schema.methods import Analytic, Auto
from pricing.schema.request import PriceRequest


class Plain(NamedTuple):
    """`carry`, `variance` and `rate` are totals over the option's life."""

    sign: int
    spot: float
    strike: float
    carry: float
    variance: float
    rate: float
    tolerance: float


def as_plain(request: PriceRequest) -> Plain | None:
    option, market, model = request.instrument, request.market, request.model
    if not (type(option) is Vanilla and type(model) is BlackScholes):
        return None
    spot, rate, volatility, method = market.spot, market.rate, model.volatility, request.method
    dividend, expiry, strike = market.dividend_yield or 0.0, option.expiry, option.strike
    if not (
        type(spot) is float
        and type(rate) is float
        and type(dividend) is float
        and type(volatility) is float
        and option.exercise == "european"
        and option.exercise_times is market.foreign_rate is model.correlation is None
        and market.underlying == "equity"
        and not (market.dividends or market.quanto or request.greeks)
        and (type(method) is Auto or (type(method) is Analytic and not method.nodes))
        and request.device != "gpu"
    ):
        return None
    if not isinstance(expiry, float):
        try:
            expiry = Clock(market.valuation_date, market.day_count).years(expiry, ())
        except RequestError:
            return None
    carry, variance = (rate - dividend) * expiry, volatility * volatility * expiry
    rate *= expiry
    if not (spot > 1e-9 and strike > 1e-9 and 1e-12 < variance < 100 and volatility < 10):
        return None
    if math.hypot(rate, carry) > 10:
        return None
    sign, tolerance = 1 if option.right == "call" else -1, request.tolerance
    return Plain(
        sign, spot, strike, carry, variance, rate, tolerance or ONE_FACTOR_TOLERANCE * spot
    )
