"""Resolution: a valid request becomes a problem, or is refused."""

from __future__ import annotations

import operator
from dataclasses import fields, replace
from typing import Any

import numpy as np

from pathprice.pricing.instruments import Instrument
from pathprice.pricing.instruments.asian import Asian
from pathprice.pricing.instruments.autocallable import Autocallable
from pathprice.pricing.instruments.bonds import Bond, BondOption, ZeroBond
from pathprice.pricing.instruments.option import OnSpots
from pathprice.pricing.instruments.script import Script
from pathprice.pricing.instruments.term_sheet import TermSheet
from pathprice.pricing.market.clock import Clock
from pathprice.pricing.market.curves import ZERO, Curve
from pathprice.pricing.market.dividends import Dividends
from pathprice.pricing.market.inputs import Market
from pathprice.pricing.models import Model
from pathprice.pricing.models.black_scholes import BlackScholes
from pathprice.pricing.models.fractional import NO_EARLY_EXERCISE
from pathprice.pricing.models.local_vol import LocalVol
from pathprice.pricing.models.short_rate import RateModel
from pathprice.pricing.payoff.contracts import (
    BasketOption,
    Contract,
    European,
    Payment,
    Payoff,
)
from pathprice.pricing.payoff.note import Note
from pathprice.pricing.payoff.program import Program
from pathprice.pricing.processes.dynamics import Asset, Correlated, Dynamics, Lognormal, Several
from pathprice.pricing.processes.fractional import Fractional
from pathprice.pricing.processes.smile import Local
from pathprice.pricing.requests.bands import with_program
from pathprice.pricing.requests.numbers import with_number_moved
from pathprice.pricing.requests.problem import Problem
from pathprice.pricing.requests.request import PriceRequest
from pathprice.pricing.requests.shifts import RATE, TIME, Shift, by_asset, shifted_model
from pathprice.pricing.schema.errors import refusal
from pathprice.pricing.schema.limits import MAX_DEVIATION, MAX_LOG_GROWTH


def resolve(request: PriceRequest, shift: Shift | None = None) -> Problem:
    """Turns a request into a problem.

    With a `shift`, it is the same trade in a market that has moved.
    """
    unmoved = _unmoved(request) if shift and isinstance(request.model, LocalVol) else None
    for factor, move in (shift or {}).items():
        request = with_number_moved(request, factor.path, move) if factor.path else request
    instrument, market, model = request.instrument, request.market, request.model
    if request.cash_flows and not isinstance(instrument, Script | TermSheet):
        message = f"is for a script or a term sheet; drop it, or write the {instrument.type} as one"
        raise refusal(("cash_flows",), message, kind="unsupported")
    clock = clock_of(request, shift.get(TIME, 0.0) if shift else 0.0)
    if isinstance(instrument, Bond) or isinstance(model, RateModel):
        return _bond_problem(request, shifted_model(model, shift, 1) if shift else model, clock)
    spots = market.spots
    if len(spots) > 1 and not instrument.several_assets:
        raise refusal(
            ("market", "spot"), f"a {instrument.type} has one asset; give one spot, or use a basket"
        )
    expiry, scale = clock.years(*instrument.last_time(clock)), instrument.scale(spots) or 1.0
    rate = market.rates(clock) + (shift.get(RATE, 0.0) if shift else 0.0)
    carries = market.carries(rate, clock)
    if shift:
        instrument, count = instrument.pinned(spots), len(spots)
        model = shifted_model(model, shift, count)
        spots = tuple(map(operator.add, spots, by_asset(shift, "spot", count)))
        carries = [c + -q for c, q in zip(carries, by_asset(shift, "yield", count), strict=True)]
    dynamics = _dynamics(model, market, clock, expiry, spots, rate, carries, unmoved)
    if isinstance(dynamics, Lognormal) and instrument.several_assets:
        dynamics = Correlated((dynamics,), np.ones((1, 1)))
    if isinstance(dynamics, Asset) and (getattr(instrument, "strike", 0) or 0) < 0:
        raise refusal(
            ("instrument", "strike"),
            f"must be 0 or more under {model.type}; the bachelier model takes any strike",
        )
    if isinstance(instrument, Script):
        contract: Contract = instrument.program(clock, spots, listed=isinstance(market.spot, tuple))
    else:
        contract = instrument.resolve(clock, expiry, spots)
    if isinstance(contract, BasketOption) and isinstance(dynamics, Correlated):
        _check_powers(contract, dynamics)
    if isinstance(dynamics, Fractional):
        dynamics = _fractional(dynamics, instrument, contract, clock)
    dividends = _dividends(request, contract, clock) if market.dividends else None
    problem = Problem(contract, dynamics, rate, model.type, scale, dividends)
    return _with_its_size(problem, contract) if isinstance(contract, Program) else problem


def _unmoved(request: PriceRequest) -> Dynamics:
    market, clock = request.market, clock_of(request)
    assert not isinstance(request.instrument, ZeroBond | BondOption)
    expiry, rate = clock.years(*request.instrument.last_time(clock)), market.rates(clock)
    return _dynamics(
        request.model, market, clock, expiry, market.spots, rate, market.carries(rate, clock)
    )


def _with_its_size(problem: Problem, program: Program) -> Problem:
    """Bounds a script's payments, whose size then sets the default tolerance."""
    if problem.model in ("bachelier", "fractional"):
        message = f"no method prices a script under {problem.model}; use black_scholes"
        raise refusal(("model", "type"), message, kind="unsupported")
    if isinstance(problem.dynamics, Correlated) and len(problem.assets) == 1:
        problem = replace(problem, dynamics=problem.assets[0])
    problem = with_program(problem, program)
    return replace(problem, scale=(problem.payments and problem.payments.size) or 1.0)


def is_set_by_the_spots(request: PriceRequest, contract: Contract) -> bool:
    """Tells whether a fixing of today has put a spot among the contract's own terms."""
    if isinstance(contract, Program):
        return contract.sees_today
    if isinstance(contract, Note) or not isinstance(request.instrument, OnSpots):
        return False
    spots, clock = request.market.spots, clock_of(request)
    instrument = request.instrument.pinned(spots)

    def terms(factor: float) -> list[Any]:
        moved = instrument.resolve(clock, contract.expiry, tuple(factor * spot for spot in spots))
        values = (getattr(moved, field.name) for field in fields(moved))
        return [value for value in values if isinstance(value, float | Payoff)]

    return terms(1 - 1e-9) != terms(1 + 1e-9)


def clock_of(request: PriceRequest, elapsed: float = 0.0) -> Clock:
    instrument = request.instrument
    today = request.market.valuation_date
    day_count = request.market.day_count
    if isinstance(instrument, Autocallable):
        expiry, _ = instrument.last_time(Clock(today, day_count))
    else:
        expiry = getattr(instrument, "expiry", 0.0)
    return Clock(today, day_count, expiry, elapsed)


def _dynamics(
    model: Any,
    market: Market,
    clock: Clock,
    expiry: float,
    spots: tuple[float, ...],
    rate: Curve,
    carries: list[Curve],
    unmoved: Dynamics | None = None,
) -> Dynamics:
    if market.quanto and not isinstance(model, BlackScholes | LocalVol):
        message = f"has no meaning under {model.type} here; use black_scholes or local_vol"
        raise refusal(("market", "quanto"), message, kind="unsupported")
    pulls = (
        [
            quanto.correlation * quanto.fx_volatility if quanto else 0.0
            for quanto, _ in market.quantos
        ]
        if market.quanto
        else []
    )
    if pulls and isinstance(model, BlackScholes):
        volatilities = model.volatilities(clock, len(spots))
        for i, (pull, (own, _)) in enumerate(zip(pulls, volatilities, strict=True)):
            carries[i] -= Curve(tuple([pull * sigma for sigma in own.rates]), own.breaks)
    if max([curve.largest_total(expiry) for curve in (rate, *carries)]) > MAX_LOG_GROWTH:
        raise refusal(
            ("market", "rate"),
            f"rate·time and (rate - yield)·time must stay within ±{MAX_LOG_GROWTH}; "
            "rates are fractions, so 5% is 0.05",
        )
    dynamics: Dynamics = model.resolve(clock, expiry, spots, carries, *[unmoved] * bool(unmoved))
    if isinstance(dynamics, Several) and pulls:
        pairs = zip(dynamics.assets, pulls, strict=True)
        return replace(dynamics, assets=tuple(_as_quanto(asset, pull) for asset, pull in pairs))
    return _as_quanto(dynamics, pulls[0]) if isinstance(dynamics, Local) and pulls else dynamics


def _as_quanto(asset: Asset, pull: float) -> Asset:
    return replace(asset, quanto=pull) if isinstance(asset, Local) else asset


def _bond_problem(request: PriceRequest, model: Model, clock: Clock) -> Problem:
    bond = request.instrument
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


def _fractional(
    asset: Fractional, instrument: Instrument, contract: Contract, clock: Clock
) -> Dynamics:
    if getattr(instrument, "exercise", "european") != "european":
        raise refusal(("instrument", "exercise"), NO_EARLY_EXERCISE, kind="unsupported")
    if asset.independent and isinstance(instrument, Asian):
        asset = replace(asset, age=instrument.elapsed and instrument.elapsed + clock.elapsed)
    return asset.on_dates(np.array([contract.expiry])) if isinstance(contract, European) else asset


def _dividends(request: PriceRequest, contract: Contract, clock: Clock) -> Dividends | None:
    own = [getattr(contract, name, None) for name in ("times", "watches")]
    dates = np.unique(np.hstack([contract.expiry, *(t for t in own if t is not None)]))
    dividends = Dividends.of(request.market, clock, dates)
    if not dividends or isinstance(contract, Payment):
        return None
    model = request.model.type
    if model in ("bachelier", "fractional"):
        message = (
            f"no method prices cash dividends for {contract.product} under {model}; "
            "use dividend_yield"
        )
        raise refusal(("market", "dividends"), message, kind="unsupported")
    return dividends


def _check_powers(option: BasketOption, dynamics: Correlated) -> None:
    """Checks that a geometric basket keeps within the limits of a single asset."""
    if option.combine != "geometric":
        return
    logs = np.log([asset.spot for asset in dynamics.assets])
    if abs(option.weights @ logs) <= MAX_LOG_GROWTH:
        mean = dynamics.geometric_mean(option.weights)
        growth = mean.carry.largest_total(option.expiry)
        variance = mean.variance.total(option.expiry)
        if growth <= MAX_LOG_GROWTH and variance <= MAX_DEVIATION**2:
            return
    raise refusal(
        ("instrument", "weights"),
        "are exponents in a geometric basket, and these overflow; they usually add up to 1",
    )
