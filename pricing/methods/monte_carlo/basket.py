"""The plan for a European basket of lognormals. A sum has a geometric basket for its control."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pathprice.pricing.methods.analytic.european import black
from pathprice.pricing.methods.monte_carlo.gaussian import log_price, setting_the_control
from pathprice.pricing.methods.monte_carlo.importance import Sum, aim_at_a_sum
from pathprice.pricing.methods.monte_carlo.plan import Control, Plan, Statistic, Tails
from pathprice.pricing.payoff.built_in import paid_by
from pathprice.pricing.payoff.contracts import BasketOption
from pathprice.pricing.payoff.expressions import FALSE, Op, apply, exp
from pathprice.pricing.processes.dynamics import Correlated


def with_geometric_control(plan: Plan, option: BasketOption, assets: Correlated) -> Plan:
    payoff = option.payoff
    discount = plan.problem.discount(option.expiry)
    loadings = plan.steps.loadings
    terms = option.weights * assets.forwards(option.times)[-1]
    if option.combine != "sum" or terms.min() < 0 or np.count_nonzero(terms) < 2:
        return plan
    total, variances = float(terms.sum()), np.square(loadings).sum(axis=1)
    powers, worth = terms / total, discount / plan.unit
    covariances = loadings @ (powers @ loadings)
    spread = float(powers @ covariances)
    surprise = FALSE - float(powers @ plan.steps.rows[0][0, 1::3])
    for asset, power in enumerate(powers.tolist()):
        surprise = apply(Op.MULTIPLY_ADD, log_price(asset), power, surprise)
    tails = Tails(
        np.array([discount * total]), np.array([math.sqrt(spread)]), ceiling=plan.tails.ceiling
    )
    twin = paid_by(payoff, exp(surprise - spread / 2) * total)
    aim = aim_at_a_sum(
        payoff.sign, worth * payoff.strike, Sum(worth * terms, variances, powers, covariances)
    )
    return replace(
        plan,
        control=Control(
            discount * black(payoff, total, 0.0, spread, 0.0).value, tails, shadows=True
        ),
        extras=[setting_the_control(option.expiry, twin * worth)],
        statistic=Statistic(surprise, covariances[None], aim),
    )
