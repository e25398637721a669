"""The Greeks of vanillas and digitals under Black-Scholes with no curves."""

from __future__ import annotations

import math

from pathprice.pricing.methods.analytic.european import TINY, normal_cdf, normal_pdf
from pathprice.pricing.methods.common.outcome import Estimate
from pathprice.pricing.numerics.arrays import EPSILON, NO_VARIANCE
from pathprice.pricing.payoff.contracts import European
from pathprice.pricing.processes.dynamics import Lognormal
from pathprice.pricing.requests.problem import Problem
from pathprice.pricing.requests.request import PriceRequest


def closed_forms(request: PriceRequest, problem: Problem) -> dict[str, Estimate] | None:
    """Gives a European's Greeks by formula, as those of some vanillas and a cash digital.

    The rounding goes with each term's size.
    """
    option, asset, time = problem.contract, problem.dynamics, problem.contract.expiry
    plain = request.instrument.type in ("vanilla", "digital") and not request.market.quanto
    flat = isinstance(getattr(request.model, "volatility", None), float) and problem.is_flat()
    if not (plain and flat and problem.model == "black_scholes" and not problem.dividends):
        return None
    if not (isinstance(option, European) and isinstance(asset, Lognormal)):
        return None
    payoff, spot, variance = option.payoff, asset.spot, asset.variance.total(time)
    if variance < NO_VARIANCE**0.25 or not 1e-100 < payoff.strike / spot < 1e100:
        return None
    rate, carry = problem.rate.total(time) / time, asset.carry.total(time) / time
    sigma, s, sign = math.sqrt(variance / time), math.sqrt(variance), payoff.sign
    moneyness = carry * time - asset.log_ratio(payoff.strike)
    d2 = moneyness / s - s / 2
    d1, discount = d2 + s, problem.discount(time)
    shares = payoff.asset * discount * asset.forward(time) * normal_cdf(sign * d1)
    cash = payoff.cash * discount * normal_cdf(sign * d2)
    edge = sign * discount * normal_pdf(d2) / s
    kink = edge * payoff.asset * payoff.strike
    jump = edge * (payoff.asset * payoff.strike + payoff.cash)

    # Derivatives by the log spot: the first, then the second and third less the one before.
    first, second = (shares, jump), (kink, -jump * d1 / s)
    third = (-kink * d2 / s, jump * d1 * d2 / variance, -jump / variance)
    volga = (kink * d1 * d2, jump * (d1 + d2 - d1 * d1 * d2) / s)
    drifts = request.market.underlying != "future"
    terms = {
        "delta": [x / spot for x in first],
        "gamma": [x / spot**2 for x in second],
        "vega": [x * sigma * time for x in second],
        "vanna": [x * sigma * time / spot for x in third],
        "volga": [x * time for x in volga],
        "rho": [-cash * time, jump * time] if drifts else [-shares * time, -cash * time],
        "dividend_rho": [-x * time for x in first],
        "theta": [
            rate * shares,
            rate * cash,
            *(-carry * x for x in first),
            *(-x * sigma**2 / 2 for x in second),
        ],
    }
    # An error in d moves every term, also one that is 0 at this very d.
    blur = 16 * EPSILON * (1 + abs(rate * time) + abs(carry * time))
    shift = blur * ((1 + abs(moneyness)) / s + s)
    reach = 1 + abs(d1) + abs(d2)
    floors = (abs(kink) * s + abs(jump)) * min(reach, 100.0) ** 4 * shift
    units = {"delta": 1 / spot, "gamma": 1 / (s * spot**2), "vega": sigma * time / s}
    units |= {"vanna": sigma * time / (variance * spot), "volga": time / s}
    units |= {"rho": time, "dividend_rho": time, "theta": abs(rate) + abs(carry) + sigma**2 / s}
    return {
        name: Estimate(
            math.fsum(parts) + 0.0, blur * sum(map(abs, parts)) + floors * units[name] + TINY
        )
        for name, parts in terms.items()
    }
