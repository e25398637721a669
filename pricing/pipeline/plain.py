"""Plain vanillas, on a market of flat numbers. Books are full of them, so they go as arrays.

Resolving one in full costs ten times its formula. Whatever is at all unusual, or would be refused,
is not plain, and takes the full way.
"""

from __future__ import annotations

from collections.abc import Hashable
from typing import NamedTuple, get_args

import numpy as np

from pathprice.pricing.instruments.vanilla import Vanilla
from pathprice.pricing.market.clock import Clock
from pathprice.pricing.methods.analytic.american import Puts, Settler
from pathprice.pricing.methods.analytic.american_refinement import price_puts
from pathprice.pricing.methods.analytic.european import black_vanillas
from pathprice.pricing.methods.fourier.chain import price_chain
from pathprice.pricing.methods.fourier.engine import USUAL_AIM
from pathprice.pricing.methods.solver import Job
from pathprice.pricing.methods.table import ONE_FACTOR_TOLERANCE
from pathprice.pricing.models import Model
from pathprice.pricing.models.black_scholes import BlackScholes
from pathprice.pricing.models.one_asset import OneAssetModel
from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.numerics.together import Prices
from pathprice.pricing.processes.dynamics import Asset
from pathprice.pricing.requests.request import PriceRequest
from pathprice.pricing.requests.units import USUAL_RATE, USUAL_VOLATILITY, unit_warnings
from pathprice.pricing.schema.errors import RequestError
from pathprice.pricing.schema.methods import Analytic, Auto, Fourier

EUROPEAN, AMERICAN = "european", "american"
_LEWIS = Fourier()
_CHAINED = {kind for kind in get_args(get_args(Model)[0]) if issubclass(kind, OneAssetModel)}


class Plain(NamedTuple):
    """Holds a plain vanilla's numbers.

    `carry`, `variance` and `rate` are totals over the option's life.
    """

    sign: int
    spot: float
    strike: float
    carry: float
    variance: float
    rate: float
    tolerance: float


def as_plain(request: PriceRequest) -> tuple[Hashable, Plain] | None:
    """Gives a plain request's batch key and numbers.

    The key is EUROPEAN or AMERICAN under Black-Scholes, and else the law's parameters.
    """
    option = request.instrument
    market = request.market
    model = request.model
    method = request.method
    if type(option) is not Vanilla:
        return None
    spot, rate, dividend = market.spot, market.rate, market.dividend_yield or 0.0
    expiry, strike, style = option.expiry, option.strike, option.exercise
    if not (
        type(spot) is float
        and type(rate) is float
        and type(dividend) is float
        and option.exercise_times is market.foreign_rate is None
        and market.underlying == "equity"
        and not (market.dividends or market.quanto or request.greeks or request.cash_flows)
        and request.device != "gpu"
        and abs(rate) <= USUAL_RATE >= abs(dividend)
    ):
        return None
    if not isinstance(expiry, float):
        try:
            expiry = Clock(market.valuation_date, market.day_count).years(expiry, ())
        except RequestError:
            return None
    carry = (rate - dividend) * expiry
    rate = rate * expiry
    sign = 1 if option.right == "call" else -1
    if not (spot > 1e-9 and 1e-9 * spot < strike < 1e9 * spot and abs(rate) + abs(carry) < 10):
        return None
    tolerance = request.tolerance or ONE_FACTOR_TOLERANCE * spot

    if type(model) is not BlackScholes:
        if (
            style == EUROPEAN
            and (type(method) is Auto or method == _LEWIS)
            and type(model) in _CHAINED
        ):
            law = spot, carry, rate, expiry, *model.__dict__.values()
            return law, Plain(sign, spot, strike, carry, 0.0, rate, tolerance)
        return None
    volatility = model.volatility
    if (
        type(volatility) is not float
        or volatility > USUAL_VOLATILITY
        or model.correlation is not None
    ):
        return None
    if not (type(method) is Auto or (type(method) is Analytic and not method.nodes)):
        return None
    if not 1e-12 < (variance := volatility * volatility * expiry) < 100:
        return None
    gains_early = (rate if sign < 0 else rate - carry) > 0 and carry * carry < 4 * variance
    if style == EUROPEAN or (style == AMERICAN and gains_early):
        return style, Plain(sign, spot, strike, carry, variance, rate, tolerance)
    return None


def price_plain(
    batch_key: Hashable, columns: Array, first: PriceRequest, settler: Settler
) -> Prices | None:
    """Prices plain vanillas from the `columns` of `Plain`.

    It gives None if the first request shows that they are not plain after all.
    """
    sign, spot, strike, carry, variance, rate, tolerance = columns
    if batch_key == EUROPEAN:
        values, errors = black_vanillas(sign, spot, strike, carry, variance, rate)
        return Prices(
            values, np.where(errors <= tolerance, errors, np.inf), np.zeros(len(sign), int)
        )
    if batch_key == AMERICAN:  # a call is the put with spot and strike swapped, and rate and yield
        rates = np.where(sign < 0, (rate, rate - carry), (rate - carry, rate))
        puts = Puts(-sign * np.log(spot / strike), rates[0], rates[1], np.sqrt(variance))
        return price_puts(np.where(sign < 0, strike, spot), puts, tolerance, settler)
    try:
        job = Job.of(first)
    except RequestError:
        return None
    problem, expiry = job.problem, job.problem.contract.expiry
    if unit_warnings(first.market, first.model):
        return None
    if job.certain or job.method.name != "fourier" or not isinstance(problem.dynamics, Asset):
        return None
    aims = np.minimum(tolerance, USUAL_AIM * problem.scale)
    return price_chain(problem.dynamics, expiry, problem.discount(expiry), sign, strike, aims)
