"""Quoted European vanillas, each with both its price and its implied volatility."""

from __future__ import annotations

import math
from dataclasses import dataclass

from pathprice.pricing.calibration.european import TimeValue, volatilities
from pathprice.pricing.market.clock import Clock
from pathprice.pricing.market.curves import Curve
from pathprice.pricing.market.inputs import Market
from pathprice.pricing.methods.analytic.european import black
from pathprice.pricing.models.one_asset import check_spots
from pathprice.pricing.payoff.contracts import Payoff
from pathprice.pricing.requests.quotes import ExactQuote
from pathprice.pricing.schema.base import Right, Time
from pathprice.pricing.schema.errors import Location, refusal
from pathprice.pricing.schema.limits import MAX_DEVIATION, MAX_LOG_GROWTH


@dataclass(frozen=True, slots=True)
class Underlying:
    spot: float
    rate: Curve
    carry: Curve
    clock: Clock

    @classmethod
    def of(cls, market: Market) -> Underlying:
        for name in ("dividends", "quanto"):
            if getattr(market, name):
                message = (
                    "cannot be used with quotes; give the dividend_yield that fits the forward"
                )
                raise refusal(("market", name), message, kind="unsupported")
        if len(market.spots) > 1:
            raise refusal(("market", "spot"), "quotes are on one asset; give one spot")
        check_spots(market.spots, "black_scholes")
        clock = Clock(market.valuation_date, market.day_count)
        rate = market.rates(clock)
        return cls(market.spots[0], rate, market.carries(rate, clock)[0], clock)

    def terms(self, expiry: Time, loc: Location) -> tuple[float, float, float]:
        """Gives the forward, the discount factor and the years."""
        years = self.clock.years(expiry, loc)
        if years < 1e-9:
            message = "leaves no time, so it has no volatility; on the expiry day, give clock times"
            raise refusal(loc, message)
        if max(self.rate.largest_total(years), self.carry.largest_total(years)) > MAX_LOG_GROWTH:
            raise refusal(("market", "rate"), "is too large; rates are fractions, so 5% is 0.05")
        return (
            self.spot * math.exp(self.carry.total(years)),
            math.exp(-self.rate.total(years)),
            years,
        )


@dataclass(frozen=True, slots=True)
class Quoted:
    right: Right
    payoff: Payoff
    terms: tuple[float, float, float]
    price: float
    volatility: float

    @classmethod
    def of(cls, quote: ExactQuote, terms: tuple[float, float, float], loc: Location) -> Quoted:
        """Completes a quote. Without a `right`, it is the option that is out of the money."""
        (forward, discount, expiry), price = terms, quote.price
        if (price is None) == (quote.implied_vol is None):
            raise refusal(loc, "give exactly one of `price` and `implied_vol`")
        if price is not None and not quote.right:
            raise refusal((*loc, "right"), "is needed with a `price`", kind="missing")
        if not 1e-6 < quote.strike / forward < 1e6:
            raise refusal((*loc, "strike"), f"is out of all proportion to the forward {forward:g}")
        right = quote.right or ("call" if quote.strike >= forward else "put")
        payoff, volatility = Payoff.vanilla(right, quote.strike), quote.implied_vol or 0.0
        if price is None:
            if not 1e-6 < volatility * math.sqrt(expiry) < MAX_DEVIATION / 5:
                message = f"times √expiry must be from 1e-6 to {MAX_DEVIATION / 5:g}; 20% is 0.2"
                raise refusal((*loc, "implied_vol"), message)
            price = discount * black(payoff, forward, 0.0, volatility**2 * expiry, 0.0).value
        else:
            volatility = volatilities([TimeValue.of(price, payoff, terms, (*loc, "price"))])[
                0
            ].value
        return cls(right, payoff, terms, price, volatility)
