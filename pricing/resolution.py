"""Resolution: a valid request becomes a problem, or is refused."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pricing.clock import Clock
from pricing.contracts import BasketOption, Contract, European
from pricing.curves import ZERO
from pricing.dynamics import Asset, Correlated, Dynamics, Lognormal
from pricing.errors import refusal
from pricing.fractional import Fractional
from pricing.instruments import Instrument
from pricing.instruments.asian import Asian
from pricing.instruments.bonds import Bond
from pricing.models.fractional import NO_EARLY_EXERCISE
from pricing.models.short_rate import RateModel
from pricing.problem import Problem
from pricing.schema.limits import MAX_DEVIATION, MAX_LOG_GROWTH
from pricing.schema.market import Market
from pricing.schema.request import PriceRequest


def resolve(request: PriceRequest) -> Problem:
    instrument, market, model = request.instrument, request.market, request.model
    if request.greeks:
        raise refusal(("greeks",), "no method computes Greeks; drop this field", kind="unsupported")
    clock = Clock(market.valuation_date, market.day_count)
    if isinstance(instrument, Bond) or isinstance(model, RateModel):
        return _bond_problem(request, clock)
    spots = market.spots
    if len(spots) > 1 and not instrument.several_assets:
        raise refusal(
            ("market", "spot"), f"a {instrument.type} has one asset; give one spot, or use a basket"
        )
    expiry = clock.years(instrument.expiry, ("instrument", "expiry"))
    _refuse_dividends(market, clock, expiry)
    rate = market.rates(clock)
    carries = market.carries(rate, clock)
    if max([curve.largest_total(expiry) for curve in (rate, *carries)]) > MAX_LOG_GROWTH:
        raise refusal(
            ("market", "rate"),
            f"rate·time and (rate - yield)·time must stay within ±{MAX_LOG_GROWTH}; "
            "rates are fractions, so 5% is 0.05",
        )
    dynamics = model.resolve(clock, expiry, spots, carries)
    if isinstance(dynamics, Lognormal) and instrument.several_assets:
        dynamics = Correlated((dynamics,), np.ones((1, 1)))
    if isinstance(dynamics, Asset) and (instrument.strike or 0) < 0:
        raise refusal(
            ("instrument", "strike"),
            f"must be 0 or more under {model.type}; the bachelier model takes any strike",
        )
    contract = instrument.resolve(clock, expiry, spots)
    if isinstance(contract, BasketOption) and isinstance(dynamics, Correlated):
        _check_powers(contract, dynamics)
    if isinstance(dynamics, Fractional):
        dynamics = _fractional(dynamics, instrument, contract)
    return Problem(contract, dynamics, rate, model.type, instrument.scale(spots) or 1.0)


def _bond_problem(request: PriceRequest, clock: Clock) -> Problem:
    bond, model = request.instrument, request.model
    if not isinstance(model, RateModel):
        message = f"a {bond.type} needs a short-rate model; use vasicek or cir"
        raise refusal(("model", "type"), message, kind="unsupported")
    if not isinstance(bond, Bond):
        message = f"{model.type} prices a zero_bond or a bond_option; use a model of the spot"
        raise refusal(("model", "type"), message, kind="unsupported")
    unused = request.market.model_dump(
        exclude_defaults=True, exclude={"valuation_date", "day_count"}
    )
    if unused:
        message = f"{model.type} takes its rates from r0 and its parameters alone; drop this"
        raise refusal(("market", next(iter(unused))), message)
    contract = bond.resolve(clock)
    return Problem(contract, model.short_rate(contract.maturity), ZERO, model.type, bond.face)


def _fractional(asset: Fractional, instrument: Instrument, contract: Contract) -> Dynamics:
    if getattr(instrument, "exercise", "european") != "european":
        raise refusal(("instrument", "exercise"), NO_EARLY_EXERCISE, kind="unsupported")
    if asset.independent and isinstance(instrument, Asian):
        asset = replace(asset, age=instrument.elapsed)
    return asset.on_dates(np.array([contract.expiry])) if isinstance(contract, European) else asset


def _refuse_dividends(market: Market, clock: Clock, expiry: float) -> None:
    for i, dividend in enumerate(market.dividends):
        loc = ("market", "dividends", i)
        if dividend.amount > 0 and 0 < clock.years(dividend.time, (*loc, "time")) <= expiry:
            raise refusal(
                loc, "no method prices cash dividends; use dividend_yield", kind="unsupported"
            )


def _check_powers(option: BasketOption, dynamics: Correlated) -> None:
    """A product of powers must keep within the limits of a single asset."""
    if option.combine != "geometric":
        return
    logs = np.log([asset.spot for asset in dynamics.assets])
    if abs(option.weights @ logs) <= MAX_LOG_GROWTH:
        mean = dynamics.geometric_mean(option.weights)
        growth, variance = (
            mean.carry.largest_total(option.expiry),
            mean.variance.total(option.expiry),
        )
        if growth <= MAX_LOG_GROWTH and variance <= MAX_DEVIATION**2:
            return
    raise refusal(
        ("instrument", "weights"),
        "are exponents in a geometric basket, and these overflow; they usually add up to 1",
    )
