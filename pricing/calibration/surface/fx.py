"""Turns FX quotes by delta into quotes by strike, under the conventions that the request names."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri

from pathprice.pricing.calibration.chain import Underlying
from pathprice.pricing.calibration.surface.fit import ChainFit
from pathprice.pricing.methods.analytic.european import black, normal_cdf, normal_pdf
from pathprice.pricing.payoff.contracts import Payoff
from pathprice.pricing.requests.surfaces import ChainQuote, FxQuotes, FxSmile
from pathprice.pricing.schema.errors import Location, refusal

WIDTH = 1e-5  # of a volatility; these quotes are few, and are to be met
MOST_PASSES = 10


@dataclass(frozen=True, slots=True)
class _Expiry:
    smile: FxSmile
    conventions: FxQuotes
    spot: float
    terms: tuple[float, float, float]
    """The forward, the discount factor and the years."""
    loc: Location

    def at_the_money(self) -> float:
        (forward, _, years), kind = self.terms, self.conventions.atm
        side = -1 if self.conventions.premium_adjusted else 1
        neutral = forward * math.exp(side * self.smile.atm**2 * years / 2)
        return {"delta_neutral": neutral, "forward": forward, "spot": self.spot}[kind]

    def strike(self, sign: int, delta: float, volatility: float) -> float:
        forward, discount, years = self.terms
        if volatility <= 0:
            raise refusal((*self.loc, "wings"), "give a volatility under 0; 1% is 0.01")
        if (self.smile.delta or self.conventions.delta) == "spot":
            delta *= self.spot / (forward * discount)
        s = volatility * math.sqrt(years)
        if delta >= 1:
            raise refusal((*self.loc, "wings"), 'no strike has this spot delta; use "forward"')
        d2 = sign * float(ndtri(delta)) - s
        if self.conventions.premium_adjusted:

            def excess(d: float) -> float:
                return math.exp(-s * d - s * s / 2) * normal_cdf(sign * d) - delta

            # A call's adjusted delta has a peak, and its strike lies above that.
            peak = (
                brentq(lambda d: s * normal_cdf(d) - normal_pdf(d), -30, 30)
                if sign > 0
                else -30 / (1 + s)
            )
            if excess(peak) < 0:
                raise refusal((*self.loc, "wings"), "no strike has this premium-adjusted delta")
            d2 = brentq(excess, peak, -sign * 12.0, xtol=1e-14)
        return forward * math.exp(-s * d2 - s * s / 2)

    def quotes(self, strangles: list[float]) -> list[ChainQuote]:
        """`strangles` are the butterflies in the smile's own convention."""
        smile = self.smile
        points = [(self.at_the_money(), smile.atm)]
        for wing, strangle in zip(smile.wings, strangles, strict=True):
            for sign in (-1, 1):
                volatility = smile.atm + strangle + sign * wing.risk_reversal / 2
                points.append((self.strike(sign, wing.delta, volatility), volatility))
        return [ChainQuote(expiry=smile.expiry, strike=k, implied_vol=v) for k, v in sorted(points)]

    def shortfalls(self, fit: ChainFit) -> list[float]:
        """Gives the volatility by which the surface underprices each broker's strangle."""
        (forward, _, years), found = self.terms, []
        for wing in self.smile.wings:
            flat = self.smile.atm + wing.butterfly
            strikes = [self.strike(sign, wing.delta, flat) for sign in (-1, 1)]
            payoffs = [*map(Payoff.vanilla, ("put", "call"), strikes)]

            def worth(volatilities: list[float], payoffs: list[Payoff] = payoffs) -> float:
                pairs = zip(payoffs, volatilities, strict=True)
                return sum(black(p, forward, 0.0, v * v * years, 0.0).value for p, v in pairs)

            fitted = fit.model_vols(np.array(strikes), np.full(2, years)).tolist()
            vega = (worth([1.001 * flat] * 2) - worth([flat] * 2)) / (0.001 * flat)
            found.append((worth([flat] * 2) - worth(fitted)) / vega)
        return found


def fitted(
    under: Underlying, conventions: FxQuotes, fit: Callable[[list[ChainQuote], float], ChainFit]
) -> ChainFit:
    """A broker's butterfly depends on the smile, so it is met by fitting again."""
    expiries = []
    for i, smile in enumerate(conventions.smiles):
        loc = ("fx_quotes", "smiles", i)
        expiries.append(
            _Expiry(
                smile, conventions, under.spot, under.terms(smile.expiry, (*loc, "expiry")), loc
            )
        )
    strangles = [np.array([wing.butterfly for wing in own.smile.wings]) for own in expiries]
    for _ in range(MOST_PASSES):
        pairs = zip(expiries, strangles, strict=True)
        found = fit([quote for own, some in pairs for quote in own.quotes(some.tolist())], WIDTH)
        if conventions.butterfly == "smile":
            return found
        shortfalls = [np.array(own.shortfalls(found)) for own in expiries]
        if max(np.abs(own).max(initial=0.0) for own in shortfalls) < WIDTH:
            return found
        strangles = [own + more for own, more in zip(strangles, shortfalls, strict=True)]
    found.warnings.append("the brokers' butterflies could not all be met without arbitrage")
    return found
