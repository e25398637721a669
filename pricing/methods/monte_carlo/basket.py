"""The script for European baskets. Each draw is one principal component, the largest first."""

from __future__ import annotations

import math

import numpy as np

from pathprice.pricing.compute.terms import BasketTerms
from pathprice.pricing.methods.analytic.european import black
from pathprice.pricing.methods.monte_carlo.script import Control, Script, Tails, payout
from pathprice.pricing.payoff.contracts import BasketOption
from pathprice.pricing.processes.dynamics import Correlated
from pathprice.pricing.requests.problem import Problem


def basket(problem: Problem, option: BasketOption, assets: Correlated) -> Script:
    payoff, discount = option.payoff, problem.discount(option.expiry)
    terms = option.weights * assets.forwards(option.times)[-1]
    loadings = assets.factors(option.expiry)
    variances = np.square(loadings).sum(axis=1)
    size = max(float(np.abs(terms).sum()), abs(payoff.strike)) or 1.0
    exposures, deviations = discount * np.abs(terms), np.sqrt(variances)
    bounded = (payoff.sign * terms).max() <= 0
    ceiling = discount * max(payoff.cash, 0.0) if bounded else math.inf

    total, powers, spread = float(terms.sum()), np.zeros(len(terms)), 0.0
    geometric = option.combine == "sum" and terms.min() >= 0 and np.count_nonzero(terms) > 1
    if geometric:
        powers = terms / total
        spread = float(np.square(powers @ loadings).sum())
        control = Control(
            discount * black(payoff, total, 0.0, spread, 0.0).value,
            Tails(np.array([discount * total]), np.sqrt([spread]), ceiling=ceiling),
            shadows=True,
        )
    else:
        control = Control(discount * total, Tails(exposures, deviations), linear=True)
    return Script(
        "Basket",
        BasketTerms(
            payout(payoff, size, discount, discount * size),
            {"sum": 0, "max": 1, "min": -1}[option.combine],
            geometric * total / size,
            -spread / 2,
        ),
        np.arange(1.0, loadings.shape[1] + 1),
        discount * size,
        Tails(exposures, deviations, ceiling=ceiling),
        control,
        np.column_stack((-variances / 2, terms / size, powers, loadings)),
    )
