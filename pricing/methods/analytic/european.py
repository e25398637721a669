"""Vanillas and digitals under a lognormal or a normal law.

`carry`, `variance` and `rate` are totals over the option's life, not rates a year.
"""

from __future__ import annotations

import math

import numpy as np

from pathprice.pricing.methods.common.outcome import Estimate
from pathprice.pricing.numerics.arrays import EPSILON, NO_VARIANCE
from pathprice.pricing.payoff.contracts import Payoff
from pathprice.pricing.processes.smile import Local

TINY = 1e-300  # what underflow can lose


def normal_cdf(x: float) -> float:
    return 0.5 * math.erfc(-x / math.sqrt(2))


def normal_pdf(x: float) -> float:
    return math.exp(-0.5 * x * x) / math.sqrt(2 * math.pi)


def black(payoff: Payoff, spot: float, carry: float, variance: float, rate: float) -> Estimate:
    """Prices by Black and Scholes (1973), on the forward as in Black (1976)."""
    forward, discount = spot * math.exp(carry), math.exp(-rate)
    deviation = math.sqrt(max(variance, NO_VARIANCE))
    rounding = 8 * EPSILON * (1 + abs(carry) + abs(rate))
    if payoff.strike <= 0:
        value = discount * (payoff.asset * forward + payoff.cash) if payoff.sign > 0 else 0.0
        return Estimate(value, rounding * abs(value))
    moneyness = math.log(spot / payoff.strike) + carry
    d2 = moneyness / deviation - deviation / 2
    asset = payoff.asset * forward * normal_cdf(payoff.sign * (d2 + deviation))
    cash = payoff.cash * normal_cdf(payoff.sign * d2)
    # Rounding in the moneyness moves both terms alike, so only the payoff's jump feels it.
    shift = payoff.jump * (1 + abs(moneyness)) / deviation
    size = abs(asset) + abs(cash)
    if density := normal_pdf(d2):
        size += density * (shift + abs(payoff.asset) * payoff.strike * (abs(d2) + deviation))
    return Estimate(discount * (asset + cash), discount * size * rounding + TINY)


def bachelier(payoff: Payoff, spot: float, carry: float, variance: float, rate: float) -> Estimate:
    """Prices by Bachelier (1900)."""
    forward, discount, deviation = spot * math.exp(carry), math.exp(-rate), math.sqrt(variance)
    d = (forward - payoff.strike) / deviation
    probability, density = normal_cdf(payoff.sign * d), normal_pdf(d)
    spread = payoff.sign * payoff.asset * deviation * density
    value = (payoff.asset * forward + payoff.cash) * probability + spread
    size = (abs(payoff.asset * forward) + abs(payoff.cash)) * probability
    if density:
        size += abs(spread) * (1 + d * d)
        size += payoff.jump * density * (abs(forward) + abs(payoff.strike)) / deviation
    rounding = 8 * EPSILON * (1 + abs(carry) + abs(rate))
    return Estimate(discount * value, discount * size * rounding + TINY)


def on_a_smile(payoff: Payoff, asset: Local, expiry: float, rate: float) -> Estimate:
    """Reads a European off the implied surface, which local volatility reproduces.

    A jump in the payoff adds a term in the skew.
    """
    variance, skew = asset.implied_variances(np.array([payoff.strike]), expiry)[:, 0].tolist()
    carry = asset.carry.total(expiry)
    flat = black(payoff, asset.spot, carry, variance, rate)
    if not payoff.strike:
        return flat
    deviation = math.sqrt(max(variance, NO_VARIANCE))
    d2 = (carry - asset.log_ratio(payoff.strike)) / deviation - deviation / 2
    jump = payoff.sign * (payoff.asset * payoff.strike + payoff.cash)
    tilt = -jump * math.exp(-rate) * normal_pdf(d2) * skew / (2 * deviation)
    return flat + Estimate(tilt, 7 * flat.error + 64 * EPSILON * abs(tilt) * min(1 + d2 * d2, 1e4))
