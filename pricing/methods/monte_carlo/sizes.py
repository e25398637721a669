"""How large a contract's payoff is, and how much of it rare paths can hide, under any process."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pathprice.pricing.market.curves import piece_ends
from pathprice.pricing.methods.common.bounds import largest_discount, price_bounds
from pathprice.pricing.methods.monte_carlo.plan import Control, Tails
from pathprice.pricing.payoff.contracts import (
    Average,
    BasketOption,
    Bermudan,
    ContinuousBarrier,
    DiscreteBarrier,
    European,
    Extreme,
    Occupation,
    Payoff,
)
from pathprice.pricing.processes import tails
from pathprice.pricing.processes.dynamics import Asset, Lognormal
from pathprice.pricing.requests.problem import Problem


class Size(NamedTuple):
    unit: float
    tails: Tails
    control: Control | None
    """The assets' own prices, where they are martingales."""


def size_of(problem: Problem) -> Size:
    contract, assets, expiry = problem.contract, problem.assets, problem.contract.expiry
    deviations = np.array([tails.deviation(asset, expiry) for asset in assets])
    is_one = len(assets) == 1 and not isinstance(assets[0], Lognormal)
    moments = tails.upper_moments(assets[0], expiry) if is_one else None
    if isinstance(contract, BasketOption | Bermudan):
        unit, risks, shares = _exercisable(problem, contract)
    else:
        unit, risks = _other(problem)
        shares = np.full(len(assets), unit / len(assets))
    if len(risks.exposures) == len(assets):
        risks = replace(risks, deviations=deviations, moments=risks.moments or moments)
    is_martingale = not (problem.dividends or any(getattr(a, "quanto", 0) for a in assets))
    control = Control.on_prices(shares, Tails(np.abs(shares), deviations, moments=moments))
    return Size(unit, risks, control if is_martingale else None)


def _exercisable(
    problem: Problem, option: BasketOption | Bermudan
) -> tuple[float, Tails, np.ndarray]:
    payoff, discounts = option.payoff, problem.discounts(option.times)
    forwards = np.array([asset.forwards(option.times) for asset in problem.assets]).T
    terms = discounts[:, None] * getattr(option, "weights", 1.0) * forwards
    exposures = np.abs(terms).max(axis=0)
    unit = max(float(exposures.sum()), abs(payoff.strike) * float(discounts.max()))
    is_bounded = (payoff.sign * terms).max() <= 0
    if getattr(option, "combine", "") == "geometric":  # each price can move it by its own power
        level = float(
            (discounts * np.exp(np.log(forwards) @ getattr(option, "weights", 1.0))).max()
        )
        exposures, is_bounded = level * np.abs(getattr(option, "weights", 1.0)), payoff.sign < 0
        unit = max(level, abs(payoff.strike) * float(discounts.max()))
    ceiling = float(discounts.max()) * max(payoff.cash, 0.0) if is_bounded else math.inf
    return unit or 1.0, Tails(exposures, np.zeros(len(exposures)), ceiling=ceiling), terms[-1]


def _other(problem: Problem) -> tuple[float, Tails]:
    option, none = problem.contract, np.zeros(len(problem.assets))
    if isinstance(option, European | DiscreteBarrier | ContinuousBarrier | Occupation):
        return _gated(problem, option.payoff, problem.assets[0])
    if isinstance(option, Average | Extreme):
        return _on_a_path(problem, option, problem.assets[0])
    unit = (problem.scale if problem.payments else price_bounds(problem)[1]) or 1.0
    return unit, Tails(none, none, jump=unit, bounds=problem.payments)


def _gated(problem: Problem, payoff: Payoff, asset: Asset) -> tuple[float, Tails]:
    option, discount = problem.contract, problem.discount(problem.contract.expiry)
    rebate = getattr(option, "rebate", 0.0) * largest_discount(problem)
    exposure = discount * abs(payoff.asset) * asset.forward(option.expiry)
    gate = Payoff(payoff.sign, discount * payoff.strike, payoff.asset, discount * payoff.cash)
    risks = Tails(
        np.array([exposure]),
        np.zeros(1),
        discount * payoff.jump + rebate,
        discount * abs(payoff.asset) * payoff.strike if payoff.sign < 0 else math.inf,
        None if isinstance(option, European) else gate,
    )
    return max(exposure, discount * abs(payoff.cash), rebate) or 1.0, risks


def _on_a_path(problem: Problem, option: Average | Extreme, asset: Asset) -> tuple[float, Tails]:
    expiry, discount = option.expiry, problem.discount(option.expiry)
    top = float(asset.forwards(np.append(0.0, piece_ends([asset.carry], expiry))).max())
    if isinstance(option, Extreme):
        ceiling = option.level if option.side < 0 and not option.asset else math.inf
        moments = tails.peak_moments(asset, expiry) if option.side > 0 else None
        risks = Tails(
            np.array([discount * top]), np.zeros(1), ceiling=discount * ceiling, moments=moments
        )
        return discount * max(top, option.level, abs(option.cash)), risks
    behind, strike = 1 - option.future_weight, option.strike or 0.0
    past = behind * math.exp(option.past / behind) if option.geometric and behind else option.past
    ceiling = strike if option.sign < 0 and option.strike is not None else math.inf
    exposure = np.array([discount * (top + past * option.geometric)])
    return discount * max(top, strike, past), Tails(
        exposure, np.zeros(1), ceiling=discount * ceiling
    )
