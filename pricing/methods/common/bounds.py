"""No-arbitrage bounds: what is known about a price before any method has run."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pathprice.pricing.market.curves import piece_ends
from pathprice.pricing.payoff.contracts import (
    American,
    Average,
    BasketOption,
    Bermudan,
    BondClaim,
    ContinuousBarrier,
    DiscreteBarrier,
    European,
    Extreme,
    Occupation,
)
from pathprice.pricing.payoff.note import Note
from pathprice.pricing.payoff.program import Program
from pathprice.pricing.processes import tails
from pathprice.pricing.processes.dynamics import Asset, Lognormal, Normal, Several
from pathprice.pricing.processes.short_rate import ShortRate
from pathprice.pricing.requests.problem import Problem


def price_bounds(problem: Problem) -> tuple[float, float]:
    """Gives the least and the most that the contract can be worth."""
    problem = problem.on_one_asset() or problem
    contract, dynamics = problem.contract, problem.dynamics
    if isinstance(contract, Program) and problem.payments:
        return problem.payments.price_range
    discount = problem.discount(contract.expiry)
    if any(getattr(asset, "quanto", 0.0) for asset in problem.assets):
        assets = tuple(replace(asset, quanto=0.0) for asset in problem.assets)
        plain = replace(dynamics, assets=assets) if isinstance(dynamics, Several) else assets[0]
        growth = max(asset.quanto_growth(contract.expiry) for asset in problem.assets)
        return 0.0, math.exp(growth) * price_bounds(replace(problem, dynamics=plain))[1]
    match contract, dynamics:
        case European(payoff=payoff), Normal():
            deviation = math.sqrt(dynamics.variance.total(contract.expiry))
            level = payoff.asset * dynamics.forward(contract.expiry) + payoff.cash
            most = discount * (abs(level) + abs(payoff.asset) * deviation)
            never_negative = not payoff.asset or (payoff.asset == payoff.sign and not payoff.jump)
            return (0.0 if never_negative else -most), most
        case Note(), _:
            discounts, legs = problem.discounts(contract.paid), (contract.knocked, contract.intact)
            last = max(leg.cash + leg.slope * contract.barriers[-1] for leg in legs)
            early = max((discounts * leg.redemptions).max() for leg in legs)
            return 0.0, float(max(early, discounts[-1] * last))
        case BondClaim(), ShortRate():
            return 0.0, _most_on_a_bond(contract, dynamics)
        case Extreme(), Asset():
            certain = contract.cash + contract.asset * dynamics.forward(contract.expiry)
            gain = contract.level
            if contract.side > 0:
                ends = np.append(0.0, piece_ends([dynamics.carry], contract.expiry))
                gain = dynamics.forwards(ends).max() * tails.mean_peak(dynamics, contract.expiry)
            if problem.dividends:  # they lower the last price, which a put gains by
                return 0.0, discount * float(max(certain, contract.cash) + gain)
            return discount * max(certain, 0.0), discount * float(certain + gain)
        case BasketOption(), _:
            return 0.0, _most_on_a_basket(problem, contract)
        case American(payoff=payoff), Asset():
            ends = np.append(0.0, piece_ends([problem.rate, dynamics.carry], contract.expiry))
            shares = float((problem.discounts(ends) * dynamics.forwards(ends)).max())
            least = best_along_forward(problem, contract, dynamics)
            most = shares if payoff.sign > 0 else payoff.strike * largest_discount(problem)
            if problem.dividends:
                return float(payoff.at(problem.spots)[0]), most
            if isinstance(dynamics, Lognormal):  # by Doob, on the price's distance from its forward
                spread = math.sqrt(math.expm1(dynamics.variance.total(contract.expiry)))
                most = min(most, least + 2 * shares * spread)
            return min(least, most), most
        case (
            European() | Bermudan() | DiscreteBarrier() | ContinuousBarrier() | Occupation(),
            Asset(),
        ):
            times = (
                contract.times if isinstance(contract, Bermudan) else np.array([contract.expiry])
            )
            discounts = problem.discounts(times)
            asset = max(contract.payoff.asset, 0.0) * (discounts * dynamics.forwards(times)).max()
            most = float(asset + max(contract.payoff.cash, 0.0) * discounts.max())
            if isinstance(contract, DiscreteBarrier | ContinuousBarrier):
                most += contract.rebate * largest_discount(problem)
            return 0.0, most
        case Average(), Asset():
            # A geometric mean is at most the arithmetic one, and that at most its largest term.
            behind = 1 - contract.future_weight
            past = contract.past
            if contract.geometric and behind > 0:
                past = behind * math.exp(past / behind)
            forwards = dynamics.forwards(piece_ends([dynamics.carry], contract.expiry))
            average = past + contract.future_weight * max(dynamics.spot, forwards.max())
            if contract.strike is None:
                return 0.0, discount * float(forwards[-1] if contract.sign > 0 else average)
            return 0.0, discount * float(average if contract.sign > 0 else contract.strike)
    raise TypeError(f"no bounds on {contract.product} under {problem.model}")


def _most_on_a_basket(problem: Problem, option: BasketOption) -> float:
    times, payoff, assets = option.times, option.payoff, problem.assets
    if option.american:
        times = np.append(
            0.0, piece_ends([problem.rate, *(a.carry for a in assets)], option.expiry)
        )
    discounts, forwards = problem.discounts(times), np.array([a.forwards(times) for a in assets])
    cash = max(payoff.cash, 0.0) * float(discounts.max())
    if option.combine != "geometric":
        return cash + float(
            np.maximum(payoff.sign * option.weights, 0.0) @ (discounts * forwards).max(axis=1)
        )
    if payoff.sign < 0:
        return cash
    # By Hölder's inequality, each price may as well have the sum of the powers for its own.
    whole = float(np.abs(option.weights).sum())
    powers = (np.sign(option.weights) * whole).astype(complex)
    moments = [
        a.cumulant(p[None], option.expiry)[0].real for a, p in zip(assets, powers, strict=True)
    ]
    logs = (
        option.weights @ np.log(forwards)
        + np.abs(option.weights) @ np.maximum(moments, 0.0) / whole
    )
    return cash + float((discounts * np.exp(np.minimum(logs, 600.0))).sum())


def _most_on_a_bond(claim: BondClaim, rate: ShortRate) -> float:
    payoff, expiry = claim.payoff, claim.expiry
    at_expiry, at_maturity = map(float, rate.bonds(np.array([expiry, claim.maturity])))
    if payoff.sign > 0:
        return payoff.asset * at_maturity
    if claim.times is not None and len(claim.times) == 1:
        return payoff.cash * at_expiry
    if rate.square_root:
        return payoff.cash
    # The mean of the largest discount factor, by Gaussian concentration.
    spread = expiry * math.sqrt(rate.variance(expiry))
    growth = spread + spread**2 / 2 - expiry * min(rate.r0, rate.mean(expiry), 0.0)
    return payoff.cash * math.exp(min(growth, 200.0))


def best_along_forward(problem: Problem, option: American, asset: Asset) -> float:
    """Values exercise at the best time fixed today, were the price to follow its forward.

    That is now, at a point of the curves, or where rate·strike equals yield·forward.
    """
    times = [0.0]
    for end in piece_ends([problem.rate, asset.carry], option.expiry).tolist():
        start = times[-1]
        rate, carry = (c.total(end) - c.total(start) for c in (problem.rate, asset.carry))
        if carry and rate * (rate - carry) * option.payoff.strike > 0:
            level = asset.log_ratio(option.payoff.strike * rate / (rate - carry))
            share = (level - asset.carry.total(start)) / carry
            times.append(start + min(max(share, 0.0), 1.0) * (end - start))
        times.append(end)
    dates = np.array(times)
    return float((problem.discounts(dates) * option.payoff.at(asset.forwards(dates))).max())


def largest_discount(problem: Problem) -> float:
    """Gives the most that 1 paid at any time up to the expiry is worth."""
    ends = piece_ends([problem.rate], problem.contract.expiry)
    return max(1.0, float(problem.discounts(ends).max()))


def confine(price: float, error: float, bounds: tuple[float, float]) -> tuple[float, float]:
    """Moves a price within its no-arbitrage bounds, and caps its error by them.

    NaN stands for no price at all.
    """
    least, most = bounds
    if math.isnan(price + error):
        price, error = (least + most) / 2, math.inf
    price = min(max(price, least), most)
    return price, min(error, max(price - least, most - price) + 1e-12 * abs(most))
