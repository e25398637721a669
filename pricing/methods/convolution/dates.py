"""Europeans, Bermudans and discrete barriers as dated claims."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from pathprice.pricing.market.curves import ZERO, align
from pathprice.pricing.methods.common.numeraire import paid_span, rebate_parts, tilt_for
from pathprice.pricing.methods.convolution.dated import DatedClaim, Dates
from pathprice.pricing.methods.convolution.drops import Drops
from pathprice.pricing.methods.convolution.kernels import Gaussian, kernel_of
from pathprice.pricing.methods.convolution.line import LINEAR, Payments
from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.payoff.contracts import American, Bermudan, DiscreteBarrier, European, Payoff
from pathprice.pricing.processes.dynamics import Asset, Normal
from pathprice.pricing.requests.problem import Problem


def waits_for_dividends(problem: Problem) -> bool:
    """Tells whether it is an American call that is worth exercising only before a dividend."""
    option, asset = problem.contract, problem.dynamics
    if not (isinstance(option, American) and isinstance(asset, Asset) and problem.dividends):
        return False
    _, (rates, carries) = align([problem.rate, asset.carry])
    return option.payoff.sign > 0 and bool(((rates >= 0) & (carries >= rates)).all())


def dated_claims(
    problem: Problem, steps: int, *, towards_a_limit: bool = False
) -> list[DatedClaim]:
    contract, asset = problem.contract, problem.dynamics
    claim = partial(_claim, problem, steps=steps, towards_a_limit=towards_a_limit)
    match contract, asset:
        case European(), Normal():
            return [_normal_european(problem, contract.payoff, asset, steps)]
        case European(), Asset():
            return [claim(asset, contract.payoff)]
        case Bermudan(), Asset():
            return [claim(asset, contract.payoff, exercise=contract.times)]
        case American(), Asset() if waits_for_dividends(problem):
            return [claim(asset, contract.payoff, exercise=np.array([contract.expiry]))]
        case DiscreteBarrier(), Asset():
            payoff, sign = contract.payoff, -1 if contract.knock_in else 1
            claims = [claim(asset, payoff, barrier=contract, sign=sign)]
            if contract.knock_in:
                claims.append(claim(asset, payoff))
            if contract.rebate:
                at_expiry, at_hit = rebate_parts(contract)
                claims.append(claim(asset, at_expiry, barrier=contract, at_hit=at_hit))
            return claims
    raise TypeError(f"{contract.product} under {problem.model} is no dated claim")


def _claim(
    problem: Problem,
    asset: Asset,
    payoff: Payoff,
    *,
    steps: int,
    towards_a_limit: bool,
    exercise: Array | None = None,
    barrier: DiscreteBarrier | None = None,
    at_hit: float = 0.0,
    sign: int = 1,
) -> DatedClaim:
    """Builds one dated claim.

    The strike is one more cut, on a last date that follows the expiry with no diffusion.
    """
    expiry = problem.contract.expiry
    own = barrier.times if barrier else np.array([expiry]) if exercise is None else exercise
    times = own
    if problem.dividends:
        times = np.sort(np.append(own, np.setdiff1d(problem.dividends.times, own)))
    lower, upper = np.full(len(times), -np.inf), np.full(len(times), np.inf)
    if barrier:
        at = np.isin(times, own)
        lower[at], upper[at] = asset.log_ratios(barrier.lower), asset.log_ratios(barrier.upper)
    times = np.append(times, expiry)
    kernel = kernel_of(asset, tilt_for(payoff))
    offsets = kernel.offsets(times)
    growth = kernel.carry.largest_total(expiry) + 2 * abs(kernel.drift.total(expiry))
    low, high = paid_span(payoff, asset.log_ratio(payoff.strike))
    eager, drops = isinstance(problem.contract, American), None
    if problem.dividends:
        levels = np.concatenate((lower, upper, (low, high)))
        drops = Drops(problem, kernel, times, levels[np.isfinite(levels)].min(initial=math.inf))
        drops.sizes[-2:] *= not eager
    dates = Dates(
        kernel,
        times,
        kernel.clock.increments(times),
        np.append(lower, low) - offsets,
        np.append(upper, high) - offsets,
        np.append(at_hit * problem.discounts(times[:-1]), 0.0),
        offset=1 + growth + abs(problem.rate.total(expiry)),
        jumps=barrier is not None or payoff.jump > 0,
        exercise=None if exercise is None else np.isin(times, exercise) | eager,
        eager=eager,
        drops=drops,
    )
    paying = slice(-1 if exercise is None else None, None)
    terms = Payments.of(payoff, problem, asset, times[paying], offsets[paying])
    return DatedClaim(
        terms,
        dates,
        steps=steps,
        sign=sign,
        towards_a_limit=towards_a_limit,
        spots=problem.readings,
    )


def _normal_european(problem: Problem, payoff: Payoff, asset: Normal, steps: int) -> DatedClaim:
    expiry = problem.contract.expiry
    forward, discount = asset.forward(expiry), np.array([problem.discount(expiry)])
    low, high = paid_span(payoff, payoff.strike - forward)
    dates = Dates(
        Gaussian(ZERO, asset.variance, LINEAR),
        np.array([expiry]),
        np.array([asset.variance.total(expiry)]),
        np.array([low]),
        np.array([high]),
        np.zeros(1),
        offset=abs(forward) + abs(payoff.strike),
        jumps=payoff.jump > 0,
    )
    level = payoff.asset * forward + payoff.cash
    return DatedClaim(
        Payments(LINEAR, discount * level, discount * payoff.asset), dates, steps=steps
    )
