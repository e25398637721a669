"""Continuous lookbacks (Goldman, Sosin and Gatto, 1979; Conze and Viswanathan, 1991).

The textbook formula divides by the carry, and raises level/spot to a power that overflows at low
volatility. Here its extra term is a difference quotient of one bounded function.
"""

from __future__ import annotations

import math

from scipy.special import erfcx

from pathprice.pricing.methods.analytic.european import black, normal_cdf, normal_pdf
from pathprice.pricing.methods.common.outcome import Estimate
from pathprice.pricing.numerics.arrays import EPSILON
from pathprice.pricing.numerics.chebyshev import gauss_legendre
from pathprice.pricing.payoff.contracts import Extreme, Payoff
from pathprice.pricing.processes.dynamics import Lognormal


def continuous_lookback(option: Extreme, asset: Lognormal, rate: float) -> Estimate:
    side, level = option.side, option.level
    carry, variance = asset.carry.total(option.expiry), asset.variance.total(option.expiry)
    deviation, strike = math.sqrt(variance), asset.log_ratio(level)
    d, gap = side * (carry + variance / 2 - strike) / deviation, 2 * side * carry / deviation
    density = math.exp(carry) * normal_pdf(d)

    def term(s: float) -> float:
        """Gives `density` times Mills's ratio at s - d."""
        if s > d:
            return density * math.sqrt(math.pi / 2) * float(erfcx((s - d) / math.sqrt(2)))
        # At s = gap the exponent is this, which has no cancellation.
        exponent = 2 * carry * strike / variance if s == gap else carry - s * (d - s / 2)
        return math.exp(carry if not s else exponent) * normal_cdf(d - s)

    if abs(gap) * (1 + abs(d)) < 1:
        points, weights = gauss_legendre(12, 0.0, 1.0)
        quotient = float(weights @ [density + (d - s) * term(s) for s in (gap * points).tolist()])
    else:
        quotient = (term(0.0) - term(gap)) / gap
    forward, extra = asset.forward(option.expiry), asset.spot * deviation * quotient
    rest = extra + option.cash + option.asset * forward
    size = abs(extra) + abs(option.cash) + (asset.spot + forward) * (1 + variance)
    rounding = 16 * EPSILON * (1 + abs(carry) + abs(rate)) * size
    vanilla = black(Payoff(side, level, side, -side * level), asset.spot, carry, variance, rate)
    return vanilla + Estimate(rest, rounding) * math.exp(-rate)
