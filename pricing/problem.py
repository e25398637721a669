"""Resolution: a valid request becomes a problem, with year fractions, curves and no defaults."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from pricing.arrays import Array
from pricing.clock import Clock
from pricing.contracts import BasketOption, Bermudan, Contract, European
from pricing.curves import ZERO, Curve, piece_ends
from pricing.dynamics import Asset, Correlated, Dynamics, Lognormal
from pricing.errors import refusal
from pricing.schema.curves import rate_curve
from pricing.schema.limits import MAX_DEVIATION, MAX_LOG_GROWTH
from pricing.schema.market import Market
from pricing.schema.request import PriceRequest


@dataclass(frozen=True, slots=True)
class Problem:
    contract: Contract
    dynamics: Dynamics
    rate: Curve
    model: str
    scale: float
    """The amount of which the default tolerance is a fraction."""

    def discount(self, time: float) -> float:
        return math.exp(-self.rate.total(time))

    def discounts(self, times: Array) -> Array:
        return np.exp(-self.rate.totals(times))

    def is_flat(self) -> bool:
        """Whether the rate, the yield and any volatility curve are constant until the expiry."""
        curves = [
            self.rate,
            *(getattr(self.dynamics, name, ZERO) for name in ("carry", "variance")),
        ]
        return len(piece_ends(curves, self.contract.expiry)) == 1

    def on_one_asset(self) -> Problem | None:
        """The same problem on a single lognormal asset, if there is one."""
        option, dynamics = self.contract, self.dynamics
        if not (isinstance(option, BasketOption) and isinstance(dynamics, Correlated)):
            return self
        if option.combine != "geometric":
            return None
        contract = (
            European(option.payoff, option.expiry)
            if len(option.times) == 1
            else Bermudan(option.payoff, option.expiry, option.times)
        )
        return replace(self, contract=contract, dynamics=dynamics.geometric_mean(option.weights))


def resolve(request: PriceRequest) -> Problem:
    instrument, market = request.instrument, request.market
    if request.greeks:
        raise refusal(("greeks",), "no method computes Greeks; drop this field", kind="unsupported")
    clock, spots = Clock(market.valuation_date, market.day_count), market.spots
    if len(spots) > 1 and not instrument.several_assets:
        raise refusal(
            ("market", "spot"), f"a {instrument.type} has one asset; give one spot, or use a basket"
        )
    expiry = clock.years(instrument.expiry, ("instrument", "expiry"))
    _refuse_dividends(market, clock, expiry)
    rate = rate_curve(market.rate, clock, ("market", "rate"))
    carries = market.carries(rate, clock)
    if max([curve.largest_total(expiry) for curve in (rate, *carries)]) > MAX_LOG_GROWTH:
        raise refusal(
            ("market", "rate"),
            f"rate·time and (rate - yield)·time must stay within ±{MAX_LOG_GROWTH}; "
            "rates are fractions, so 5% is 0.05",
        )
    dynamics = request.model.resolve(clock, expiry, spots, carries)
    if isinstance(dynamics, Lognormal) and instrument.several_assets:
        dynamics = Correlated((dynamics,), np.ones((1, 1)))
    if isinstance(dynamics, Asset) and (instrument.strike or 0) < 0:
        raise refusal(
            ("instrument", "strike"),
            f"must be 0 or more under {request.model.type}; the bachelier model takes any strike",
        )
    contract = instrument.resolve(clock, expiry, spots)
    if isinstance(contract, BasketOption) and isinstance(dynamics, Correlated):
        _check_powers(contract, dynamics)
    scale = instrument.scale(spots) or 1.0
    return Problem(contract, dynamics, rate, request.model.type, scale)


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
