"""Finds the requests of a batch that can go as arrays, without being resolved one by one."""

from __future__ import annotations

import math
from collections.abc import Hashable
from contextlib import suppress
from typing import NamedTuple, get_args

import numpy as np

from pathprice.pricing.compute.deadline import OutOfTime
from pathprice.pricing.compute.dispatch import Dispatcher, TooLarge
from pathprice.pricing.instruments.barrier import Barrier
from pathprice.pricing.instruments.vanilla import Vanilla
from pathprice.pricing.market.clock import Clock
from pathprice.pricing.methods.fourier.chain import price_chain
from pathprice.pricing.methods.fourier.engine import USUAL_AIM
from pathprice.pricing.methods.solver import Job
from pathprice.pricing.methods.table import ONE_FACTOR_TOLERANCE
from pathprice.pricing.models import Model
from pathprice.pricing.models.black_scholes import BlackScholes
from pathprice.pricing.models.one_asset import OneAssetModel
from pathprice.pricing.numerics.together import Prices
from pathprice.pricing.pipeline.flat import (
    Flat,
    Style,
    greek_of_americans,
    is_usual,
    is_usual_market,
    style_of_an_american,
    takes,
)
from pathprice.pricing.processes.dynamics import Asset
from pathprice.pricing.requests.request import PriceRequest
from pathprice.pricing.requests.units import unit_warnings
from pathprice.pricing.schema.errors import RequestError
from pathprice.pricing.schema.methods import Analytic, Auto, Fourier
from pathprice.pricing.schema.result import Greek

_LEWIS = Fourier()
_STYLES = {"european": Style.EUROPEAN, "american": Style.AMERICAN}
_CHAINED = {kind for kind in get_args(get_args(Model)[0]) if issubclass(kind, OneAssetModel)}


class Kind(NamedTuple):
    """Holds what the requests that go together have in common."""

    style: Style
    greeks: tuple[str, ...] = ()
    device: str = "auto"
    law: Hashable = None
    """Of a chain of Europeans under a model that has a transform."""


def as_plain(request: PriceRequest) -> tuple[Kind, Flat] | None:
    """Gives a request's kind and its numbers, if it is a usual option on a flat market."""
    option, market, model, method = (
        request.instrument,
        request.market,
        request.model,
        request.method,
    )
    if type(option) is not Vanilla and type(option) is not Barrier:
        return None
    spot, rate, dividend = market.spot, market.rate, market.dividend_yield or 0.0
    if not (
        type(spot) is float
        and type(rate) is float
        and type(dividend) is float
        and market.foreign_rate is None
        and market.underlying == "equity"
        and not (market.dividends or market.quanto or request.cash_flows)
        and request.device != "gpu"
    ):
        return None
    if not isinstance(time := option.expiry, float):
        try:
            time = Clock(market.valuation_date, market.day_count).years(time, ())
        except RequestError:
            return None
    volatility = model.volatility if type(model) is BlackScholes else 0.0
    tolerance, sign = (
        request.tolerance or ONE_FACTOR_TOLERANCE * spot,
        1 if option.right == "call" else -1,
    )
    flat = Flat(sign, spot, option.strike, time, rate, rate - dividend, volatility, 0.0, tolerance)
    is_free, greeks = type(method) is Auto, request.greeks or ()
    if type(model) is not BlackScholes:
        is_chained = type(model) in _CHAINED and (is_free or method == _LEWIS) and not greeks
        if is_chained and _style(option) == Style.EUROPEAN and is_usual_market(flat):
            law = spot, rate, dividend, time, type(model), *model.__dict__.values()
            return Kind(Style.EUROPEAN, law=law), flat
        return None
    if type(volatility) is not float or model.correlation is not None or not is_usual(flat):
        return None
    if type(option) is Barrier:
        terms = _barrier_terms(option) if is_free and not greeks else None
        return (
            (Kind(Style.BARRIER, (), request.device), Flat(*flat[:-5], *terms)) if terms else None
        )
    style = _style(option)
    if style == Style.AMERICAN:
        style = Style(style_of_an_american(flat))
    is_free = is_free or (type(method) is Analytic and not method.nodes)
    if style is None or not (is_free and takes(style, greeks)) or request.greek_tolerance:
        return None
    return Kind(style, greeks, request.device), flat


def _style(option: Vanilla | Barrier) -> Style | None:
    if not isinstance(option, Vanilla) or option.exercise_times is not None:
        return None
    return _STYLES.get(option.exercise)


def _barrier_terms(option: Barrier) -> tuple[float, ...] | None:
    lower, upper, dates = option.lower or 0.0, option.upper or math.inf, option.monitoring
    if isinstance(lower, float) and isinstance(upper, float) and type(dates) is int:
        return (
            None if option.touched else (lower, upper, dates, option.knock == "in", option.rebate)
        )
    return None


def american_greeks(request: PriceRequest, devices: Dispatcher) -> dict[str, Greek] | None:
    """Gives the Greeks of one plain American, if arrays can meet all their aims."""
    found = as_plain(request)
    if not found or found[0].style != Style.AMERICAN:
        return None
    flat, greeks = Flat(*np.array(found[1], float)[:, None]), {}
    with suppress(OutOfTime, TooLarge):
        for name in found[0].greeks:
            own = greek_of_americans(name, flat, devices)
            if np.isinf(own[1, 0]):
                return None
            greeks[name] = Greek(value=own[0, 0], error=own[1, 0])
        return greeks
    return None


def price_by_transform(flat: Flat, first: PriceRequest) -> Prices | None:
    """Prices a chain. It gives None if the first request shows that it is not plain after all."""
    try:
        job = Job.of(first)
    except RequestError:
        return None
    problem, expiry = job.problem, job.problem.contract.expiry
    if unit_warnings(first.market, first.model):
        return None
    if job.certain or job.method.name != "fourier" or not isinstance(problem.dynamics, Asset):
        return None
    aims = np.minimum(flat.tolerance, USUAL_AIM * problem.scale)
    found = price_chain(
        problem.dynamics, expiry, problem.discount(expiry), flat.sign, flat.strike, aims
    )
    return found._replace(errors=np.where(found.errors <= aims, found.errors, np.inf))
