"""Scripts for Europeans and barriers. w is the log price less its mean."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pathprice.pricing.compute.terms import BarrierTerms, Payout, TerminalTerms
from pathprice.pricing.market.curves import piece_ends
from pathprice.pricing.methods.analytic.barrier import EMPTY_CORRIDOR
from pathprice.pricing.methods.analytic.european import black
from pathprice.pricing.methods.common.bounds import largest_discount
from pathprice.pricing.methods.monte_carlo.fractional import law_on
from pathprice.pricing.methods.monte_carlo.script import Control, Script, Tails, payout
from pathprice.pricing.numerics.arrays import NO_VARIANCE, Array
from pathprice.pricing.payoff.contracts import ContinuousBarrier, DiscreteBarrier, Payoff
from pathprice.pricing.processes.dynamics import Lognormal, Normal
from pathprice.pricing.processes.fractional import Fractional
from pathprice.pricing.requests.problem import Problem

NO_BARRIER = 1e6  # in log price, further than any path goes


def european(problem: Problem, payoff: Payoff, asset: Lognormal) -> Script:
    expiry = problem.contract.expiry
    forward, variance = asset.forward(expiry), asset.variance.total(expiry)
    discount, deviation = problem.discount(expiry), np.sqrt([variance])
    unit = discount * max(abs(payoff.asset) * forward, abs(payoff.cash)) or 1.0
    return Script(
        "Terminal",
        TerminalTerms(payout(payoff, forward, discount, unit), -variance / 2, normal=False),
        np.array([variance]),
        unit,
        _tails(payoff, forward, deviation, discount),
        Control(unit, Tails(np.array([unit]), deviation), linear=True),
        sharpness=discount * payoff.jump / math.sqrt(variance),
    )


def normal_european(problem: Problem, payoff: Payoff, asset: Normal) -> Script:
    """w is the forward's move in standard deviations."""
    expiry = problem.contract.expiry
    forward, deviation = asset.forward(expiry), math.sqrt(asset.variance.total(expiry))
    slope, level = payoff.asset * deviation, payoff.asset * forward + payoff.cash
    size, discount = max(abs(slope), abs(level)) or 1.0, problem.discount(expiry)
    terms = Payout(payoff.sign, (payoff.strike - forward) / deviation, slope / size, level / size)
    # Beyond a far quantile a normal's mean excess is less than one deviation, both tails together.
    tails = Tails(np.zeros(1), np.zeros(1), jump=discount * (payoff.jump + abs(slope)))
    return Script(
        "Terminal",
        TerminalTerms(terms, 0.0, normal=True),
        np.ones(1),
        discount * size,
        tails,
        Control(0.0, replace(tails, jump=discount * size), linear=True),
        sharpness=discount * payoff.jump * (1 + abs(forward) / deviation),
    )


def dated_barrier(
    problem: Problem, option: DiscreteBarrier, asset: Lognormal | Fractional
) -> Script:
    times = option.times
    lower, upper = asset.log_ratios(option.lower), asset.log_ratios(option.upper)
    if times[-1] < option.expiry:
        times = np.append(times, option.expiry)
        lower, upper = np.append(lower, -np.inf), np.append(upper, np.inf)
    script, terms = _barrier(problem, option, asset, times)
    means = asset.carry.totals(times) - script.variances / 2
    rebates = (not option.knock_in) * option.rebate * problem.discounts(times) / script.unit
    rows = np.column_stack((lower - means, upper - means, rebates))
    return replace(script, product="DatedBarrier", terms=terms, rows=rows)


def bridged_barrier(
    problem: Problem, option: ContinuousBarrier, asset: Lognormal, steps: int
) -> Script:
    """The chance of a touch between two dates is exact while the curves are constant there.

    So the steps only matter to a rebate paid at the touch, whose time within a step is not known.
    """
    even = option.expiry * (np.arange(1, steps + 1) / steps)
    times = np.union1d(even, piece_ends([asset.carry, asset.variance], option.expiry))
    script, terms = _barrier(problem, option, asset, times)
    lower, upper = asset.log_ratio(option.lower), asset.log_ratio(option.upper)
    side, level = (1, lower) if math.isfinite(lower) else (-1, min(upper, NO_BARRIER / 2))
    width = min(upper - lower, NO_BARRIER)

    variances = np.maximum(asset.variance.increments(times), NO_VARIANCE)
    open_ = variances <= EMPTY_CORRIDOR * width**2
    # An image k widths away adds exp(-2·(k·width)²/variance) at most.
    images = math.ceil(4.2 * math.sqrt(variances.max(initial=0.0, where=open_)) / width)
    least, most = _discount_ranges(problem, times)
    rebate = (not option.knock_in) * option.rebate / script.unit
    rows = np.column_stack((
        level - asset.carry.totals(times) + script.variances / 2,
        np.where(open_, 2 / variances, 0.0),
        rebate * (most + least) / 2,
        rebate * (most - least) / 2,
    ))  # fmt: skip
    terms = terms._replace(
        side=side, start=-side * level, width=width, images=images * (width < NO_BARRIER)
    )
    order = int(rows[:, 3].any())
    return replace(script, product="BridgedBarrier", terms=terms, rows=rows, bias_order=order)


def _barrier(
    problem: Problem,
    option: DiscreteBarrier | ContinuousBarrier,
    asset: Lognormal | Fractional,
    times: Array,
) -> tuple[Script, BarrierTerms]:
    """What both kinds share. The control is the vanilla."""
    payoff, expiry = option.payoff, option.expiry
    forward, discount = asset.forward(expiry), problem.discount(expiry)
    (variances, shaping), rebate = law_on(asset, times), option.rebate * largest_discount(problem)
    unit = max(discount * forward, discount * payoff.strike, rebate)
    tails = _tails(payoff, forward, np.sqrt(variances[-1:]), discount)
    vanilla = black(payoff, forward, 0.0, variances[-1], problem.rate.total(expiry)).value
    terms = BarrierTerms(
        payout(payoff, forward, discount, unit),
        -variances[-1] / 2,
        option.knock_in,
        option.knock_in * option.rebate * discount / unit,
    )
    gate = Payoff(payoff.sign, discount * payoff.strike, payoff.asset, discount * payoff.cash)
    gated = replace(tails, jump=rebate, gate=gate)
    watched_at_expiry = isinstance(option, ContinuousBarrier) or option.times[-1] == expiry
    if watched_at_expiry and not option.knock_in:
        level = np.ravel(option.upper if payoff.sign > 0 else option.lower)[-1]
        gated = replace(gated, ceiling=discount * max(payoff.sign * (level - payoff.strike), 0.0))
    script = Script(
        "Terminal",
        terms,
        variances,
        unit,
        gated,
        Control(vanilla, tails),
        sharpness=(vanilla + rebate) / math.sqrt(max(variances[-1], NO_VARIANCE)),
        shaping=shaping,
    )
    return script, terms


def _tails(payoff: Payoff, forward: float, deviation: Array, discount: float) -> Tails:
    exposure = np.array([discount * abs(payoff.asset) * forward])
    most = abs(payoff.asset) * max(payoff.strike, 0.0)
    ceiling = discount * most if payoff.sign < 0 else math.inf
    return Tails(exposure, deviation, discount * payoff.jump, ceiling)


def _discount_ranges(problem: Problem, times: Array) -> tuple[Array, Array]:
    """The least and the largest discount factor within each step."""
    ends = np.union1d(np.append(0.0, times), piece_ends([problem.rate], times[-1]))
    discounts = problem.discounts(ends)
    starts = np.searchsorted(ends, np.append(0.0, times[:-1]))
    least = np.minimum.reduceat(np.minimum(discounts[:-1], discounts[1:]), starts)
    most = np.maximum.reduceat(np.maximum(discounts[:-1], discounts[1:]), starts)
    return least, most
