"""Prices that need no method, because nothing random is left: no time, or no volatility."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import exprel

from pathprice.pricing.market.curves import piece_ends
from pathprice.pricing.methods.common.bounds import best_along_forward
from pathprice.pricing.methods.common.outcome import Estimate
from pathprice.pricing.numerics.arrays import EPSILON, NO_VARIANCE, Array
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
    Payment,
)
from pathprice.pricing.payoff.known_path import value_on_path
from pathprice.pricing.payoff.note import Note
from pathprice.pricing.payoff.program import Program
from pathprice.pricing.processes.dynamics import Correlated, Lognormal, Normal, Several
from pathprice.pricing.processes.short_rate import ShortRate
from pathprice.pricing.requests.problem import Problem
from pathprice.pricing.schema.limits import MAX_LOG_GROWTH


def is_certain(problem: Problem) -> bool:
    contract, dynamics = problem.contract, problem.dynamics
    if isinstance(contract, Payment) or (isinstance(contract, Program) and not contract.expiry):
        return True
    if isinstance(contract, Note) and contract.ends_today((problem.spots / contract.initial).min()):
        return True
    if isinstance(dynamics, Lognormal | Normal):
        return dynamics.variance.total(contract.expiry) < NO_VARIANCE
    if isinstance(dynamics, ShortRate):
        return dynamics.variance(contract.expiry) < NO_VARIANCE
    if not isinstance(dynamics, Correlated):  # with nothing random it resolves to a lognormal
        return False
    if isinstance(contract, BasketOption) and (reduced := problem.on_one_asset()):
        return is_certain(reduced)
    return all(asset.variance.total(contract.expiry) < NO_VARIANCE for asset in dynamics.assets)


def certain_price(problem: Problem) -> Estimate:
    """Gives the discounted payoff along the forward.

    A forward within rounding of a strike or a barrier could lie on either side of it, so the error
    is the spread of the price as the forward's growth is nudged both ways.
    """
    problem = _without_dividends(problem.on_one_asset() or problem)
    price, *nudged = (_along_forward(problem, nudge * EPSILON) for nudge in (0, 8, -8))
    rounding = 16 * EPSILON * (1 + problem.rate.largest_total(problem.contract.expiry))
    if isinstance(problem.contract, BondClaim):
        rounding *= MAX_LOG_GROWTH
    size = abs(price) + problem.scale * problem.discount(problem.contract.expiry)
    return Estimate(price, rounding * size + max(abs(other - price) for other in nudged))


def _without_dividends(problem: Problem) -> Problem:
    if not (dividends := problem.dividends):
        return problem
    expiry = problem.contract.expiry
    assets = tuple(
        replace(asset, carry=dividends.as_carry(i, asset.spot, asset.carry, expiry))
        for i, asset in enumerate(problem.assets)
    )
    dynamics = Several(assets, np.eye(len(assets))) if len(assets) > 1 else assets[0]
    return replace(problem, dynamics=dynamics, dividends=None)


def _growth(asset: Lognormal | Normal, times: Array, nudge: float) -> Array:
    growth = asset.carry.totals(times)
    nudged: Array = growth + nudge * np.where(growth == 0, 0.0, 1 + np.abs(growth))
    return nudged


def _along_forward(problem: Problem, nudge: float) -> float:
    contract, dynamics = problem.contract, problem.dynamics
    discount, expiry = problem.discount(contract.expiry), np.array([contract.expiry])

    def path(asset: Lognormal | Normal, times: Array) -> Array:
        return asset.spot * np.exp(_growth(asset, times, nudge))

    match contract, dynamics:
        case Payment(), _:
            return contract.amount * discount
        case Program(), _:
            prices = np.array([path(asset, contract.times) for asset in problem.assets]).T
            return value_on_path(contract, prices, problem.discount)
        case Note(), _:
            pairs = list(zip(problem.assets, contract.initial, strict=True))
            amount, time = contract.outcome(
                lambda times: np.min([path(a, times) / level for a, level in pairs], axis=0)
            )
            return amount * problem.discount(time)
        case BasketOption(payoff=payoff), Correlated(assets=assets):

            def on_basket(times: Array) -> Array:
                parts = contract.weights * np.stack([path(a, times) for a in assets], axis=1)
                return problem.discounts(times) * payoff.at(
                    getattr(parts, contract.combine)(axis=1)
                )

            if not contract.american:
                return float(on_basket(contract.times).max())
            curves = [problem.rate, *(asset.carry for asset in assets)]
            return _best_time(on_basket, piece_ends(curves, contract.expiry))
        case BondClaim(payoff=payoff), ShortRate():

            def on_bond(times: Array) -> Array:
                discounts = dynamics.bonds(np.append(times, contract.maturity))
                return discounts[:-1] * payoff.at(discounts[-1] / discounts[:-1])

            times = contract.times
            return _best_time(on_bond, expiry) if times is None else float(on_bond(times).max())
        case Extreme(side=side, times=times), Lognormal():
            times = piece_ends([dynamics.carry], contract.expiry) if times is None else times
            gain = max((side * (path(dynamics, times) - contract.level)).max(), 0.0)
            final = path(dynamics, expiry)[0]
            return discount * float(gain + contract.cash + contract.asset * final)
        case Occupation(), Lognormal():
            decay = math.exp(-contract.rate * _time_beyond(contract, dynamics, nudge))
            return discount * decay * float(contract.payoff.at(path(dynamics, expiry))[0])
        case European(), Lognormal() | Normal():
            return discount * float(contract.payoff.at(path(dynamics, expiry))[0])
        case Bermudan(times=times), Lognormal():
            paid = contract.payoff.at(path(dynamics, times))
            return float((problem.discounts(times) * paid).max())
        case American(), Lognormal():
            return best_along_forward(problem, contract, dynamics)
        case DiscreteBarrier() | ContinuousBarrier(), Lognormal():
            hit = _first_hit(contract, dynamics, nudge)
            if (hit is not None) == contract.knock_in:
                return discount * float(contract.payoff.at(path(dynamics, expiry))[0])
            return contract.rebate * (discount if hit is None else problem.discount(hit))
        case Average(), Lognormal():
            average = _average(contract, dynamics, nudge)
            final = float(path(dynamics, expiry)[0])
            excess = final - average if contract.strike is None else average - contract.strike
            return discount * max(contract.sign * excess, 0.0)
    raise TypeError(f"no certain price of {contract.product} under {problem.model}")


def _best_time(value: Callable[[Array], Array], ends: Array) -> float:
    """Gives the largest value of a function that is smooth between `ends`, by zooming in on it."""
    times = np.union1d(np.linspace(0.0, ends[-1], 4097), ends)
    for _ in range(6):
        best = int(value(times).argmax())
        before, after = times[max(best - 1, 0)], times[min(best + 1, len(times) - 1)]
        times = np.union1d(np.linspace(before, after, 257), times[best])
    return float(value(times).max())


def _time_beyond(option: Occupation, asset: Lognormal, nudge: float) -> float:
    times = np.append(0.0, piece_ends([asset.carry], option.expiry))
    growth, share = _growth(asset, times, nudge), np.zeros(len(times) - 1)
    for side, level in ((-1, option.lower), (1, option.upper)):
        past = side * (growth - asset.log_ratio(level))
        if np.isfinite(past[0]):
            most, rise = np.maximum(past[:-1], past[1:]), np.abs(np.diff(past))
            share += np.divide(
                np.clip(most, 0.0, rise), rise, out=1.0 * (most >= 0), where=rise > 0
            )
    return float(share @ np.diff(times))


def _first_hit(
    barrier: DiscreteBarrier | ContinuousBarrier, asset: Lognormal, nudge: float
) -> float | None:
    discrete = isinstance(barrier, DiscreteBarrier)
    times = (
        barrier.times
        if isinstance(barrier, DiscreteBarrier)
        else np.append(0.0, piece_ends([asset.carry], barrier.expiry))
    )
    growth = _growth(asset, times, nudge)
    path = asset.spot * np.exp(growth)
    reached = np.flatnonzero((path <= barrier.lower) | (path >= barrier.upper))
    if not len(reached):
        return None
    i = reached[0]
    if discrete:
        return float(times[i])
    level = asset.log_ratio(float(np.clip(path[i], barrier.lower, barrier.upper)))
    share = (level - growth[i - 1]) / (growth[i] - growth[i - 1])
    return float(times[i - 1] + share * (times[i] - times[i - 1]))


def _average(option: Average, asset: Lognormal, nudge: float) -> float:
    if option.times is not None:
        growth = _growth(asset, option.times, nudge)
        mean = growth.mean() if option.geometric else np.exp(growth).mean()
    else:
        times = np.append(0.0, piece_ends([asset.carry], option.expiry))
        growth = _growth(asset, times, nudge)
        starts, rises = growth[:-1], np.diff(growth)
        means = starts + rises / 2 if option.geometric else np.exp(starts) * exprel(rises)
        mean = means @ np.diff(times) / option.expiry
    if option.geometric:
        return math.exp(option.past + option.future_weight * (math.log(asset.spot) + mean))
    return float(option.past + option.future_weight * asset.spot * mean)
