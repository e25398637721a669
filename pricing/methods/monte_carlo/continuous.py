"""Contracts that are watched continuously, as programs with an event on every step.

Between steps a barrier or an extreme is watched by the Brownian bridge, and an average or a time
beyond a level by the trapezoid rule.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pathprice.pricing.compute.code import Register, Watching
from pathprice.pricing.market.curves import piece_ends, trapezoid
from pathprice.pricing.methods.analytic.barrier import EMPTY_CORRIDOR
from pathprice.pricing.methods.monte_carlo import gaussian
from pathprice.pricing.methods.monte_carlo.blocks import NEVER_REACHED, slot_of
from pathprice.pricing.methods.monte_carlo.gaussian import log_price
from pathprice.pricing.methods.monte_carlo.plan import Plan
from pathprice.pricing.methods.monte_carlo.process import longest_step
from pathprice.pricing.methods.monte_carlo.steps import (
    Steps,
    curve_changes,
    is_gaussian,
    steps_through,
)
from pathprice.pricing.numerics.arrays import NO_VARIANCE, Array
from pathprice.pricing.payoff import built_in
from pathprice.pricing.payoff.built_in import at_expiry, is_between, paid_by
from pathprice.pricing.payoff.contracts import (
    Average,
    ContinuousBarrier,
    Contract,
    Extreme,
    Occupation,
)
from pathprice.pricing.payoff.expressions import (
    TRUE,
    Node,
    Op,
    apply,
    both,
    exp,
    greatest,
    least,
    less,
    total,
)
from pathprice.pricing.payoff.program import Event, Payout, Program, price, state
from pathprice.pricing.processes import tails
from pathprice.pricing.processes.dynamics import Asset
from pathprice.pricing.requests.problem import Problem

START, END, VARIANCE, RARITY = (
    state(slot_of(Register(number))) for number in range(Register.BRIDGE_START, Register.LOG_PRICES)
)
SURVIVAL = state(0)
"""The chance that the path has reached no barrier."""


def is_continuous(contract: Contract) -> bool:
    is_undated = isinstance(contract, Average | Extreme) and contract.times is None
    return is_undated or isinstance(contract, ContinuousBarrier | Occupation)


def longest_pair(problem: Problem, asset: Asset) -> float:
    """Gives the longest double step whose difference from two single ones shows their bias."""
    contract = problem.contract
    longest = min(longest_step(asset), 2 * contract.expiry)
    if isinstance(contract, Occupation):
        longest = min(longest, 1 / contract.rate)
    if isinstance(contract, ContinuousBarrier | Occupation):  # a step must not span the corridor
        corridor = asset.log_ratio(contract.upper) - asset.log_ratio(contract.lower)
        share = corridor / (2 * tails.deviation(asset, contract.expiry))
        longest = min(longest, contract.expiry * min(share, 1.0) ** 2)
    return longest


def steps_for(problem: Problem, count: int) -> Steps:
    contract, watching = problem.contract, Watching.DATES_ONLY
    longest: float | None = longest_pair(problem, problem.assets[0])
    if isinstance(contract, ContinuousBarrier):
        watching = Watching.BRIDGES
    elif isinstance(contract, Extreme):
        watching, longest = Watching.BRIDGES_AND_PEAKS, None if is_gaussian(problem) else longest
    return steps_through(
        problem, np.array([contract.expiry]), count, watching=watching, longest=longest
    )


def program_on(problem: Problem, times: Array) -> Program:
    option, (asset,) = problem.contract, problem.assets
    match option:
        case Average():
            return built_in.average(option, times, trapezoid(times) / option.expiry, asset.spot)
        case Extreme(side=side):  # the bridge's own peak, by inverting its law
            reach = apply(
                Op.SQRT, greatest((END - START) * (END - START) - VARIANCE * RARITY * 2, 0.0)
            )
            further = greatest if side > 0 else least
            peak = further((START + END + reach * side) * 0.5, log_price())
            return built_in.lookback(option, times, exp(peak) * asset.spot)
        case Occupation(payoff, expiry, rate, lower, upper):
            weights = rate * trapezoid(times)
            today = weights[0] * np.heaviside(
                max(asset.log_ratio(lower), -asset.log_ratio(upper)), 0.5
            )
            beyond = Event(
                times, {0: (1 - is_between(lower, upper, price())) * weights[1:] + state(0)}
            )
            return Program(
                [beyond, at_expiry(expiry, paid_by(payoff, price()) * exp(0.0 - state(0)))],
                (today,),
            )
        case ContinuousBarrier():
            stays = is_between(option.lower, option.upper, price())
            precision = TRUE * -2 / (VARIANCE + 1e-20)
            for side, level in (
                (1, asset.log_ratio(option.lower)),
                (-1, asset.log_ratio(option.upper)),
            ):
                if math.isfinite(level):
                    before, after = (
                        greatest(x - level if side > 0 else level - x, 0.0) for x in (START, END)
                    )
                    stays = stays * (1 - exp(before * after * precision))
            middles = problem.discounts(times - np.diff(times, prepend=0.0) / 2)
            return _barrier(option, times, stays, middles / problem.discounts(times))
    raise TypeError(f"{option.product} is not watched continuously")


def gaussian_barrier(problem: Problem, option: ContinuousBarrier, count: int) -> Plan:
    """The chance of a touch between two dates is exact while the curves are constant there.

    So the steps only matter to a rebate paid at the touch, whose time within a step is not known.
    """
    (asset,), even = problem.assets, option.expiry * (np.arange(1, count + 1) / count)
    steps = steps_through(problem, np.union1d(even, curve_changes(problem)), count)
    lower, upper, times = asset.log_ratio(option.lower), asset.log_ratio(option.upper), steps.times
    side, level = (1, lower) if math.isfinite(lower) else (-1, min(upper, NEVER_REACHED / 2))
    width = min(upper - lower, NEVER_REACHED)
    variances = np.maximum(asset.variance.increments(times), NO_VARIANCE)
    is_open = variances <= EMPTY_CORRIDOR * width**2
    precision = np.where(is_open, -2 / variances, 0.0)

    # The method of images. One that is k widths away adds exp(-2·(k·width)²/variance) at most.
    images = math.ceil(4.2 * math.sqrt(variances.max(initial=0.0, where=is_open)) / width)
    shifts = [k * width for k in range(-images, images + 1)] if width < NEVER_REACHED else [0.0]
    start = state(1)
    end = least(greatest(log_price() - level if side > 0 else level - log_price(), 0.0), width)
    stays = total(
        (exp((end - start + shift) * (shift * precision)) if shift else TRUE)
        - exp((start + shift) * (end + shift) * precision)
        for shift in shifts
    )
    stays = both(both(less(0.0, end), less(end, width)), stays)
    cheapest, dearest = _discount_ranges(problem, times)
    program = _barrier(option, times, stays, (dearest + cheapest) / 2 / problem.discounts(times))
    watch, last = program.events
    updates = {**watch.updates, 1: end}
    unsure = (not option.knock_in) * option.rebate * (dearest - cheapest) / 2
    if unsure.any():
        bias, scales = slot_of(Register.BIAS), unsure / gaussian.barrier_unit(problem, option)
        updates[bias] = (SURVIVAL - SURVIVAL * stays) * scales + state(bias)
    program = Program([replace(watch, updates=updates), last], (1.0, -side * level))
    return replace(gaussian.barrier(problem, option, program, steps), bias_order=int(unsure.any()))


def _barrier(option: ContinuousBarrier, times: Array, stays: Node, growths: Array) -> Program:
    """`stays` is the chance of no touch in a step. `growths` take a rebate to the step's end."""
    vanilla, rebates = paid_by(option.payoff, price()), []
    last = SURVIVAL * vanilla
    if option.knock_in:
        last = vanilla - last + SURVIVAL * option.rebate
    elif option.rebate:
        rebates = [Payout((SURVIVAL - SURVIVAL * stays) * (option.rebate * growths))]
    return Program(
        [Event(times, {0: SURVIVAL * stays}, rebates), at_expiry(option.expiry, last)], (1.0,)
    )


def _discount_ranges(problem: Problem, times: Array) -> tuple[Array, Array]:
    """Gives the least and the largest discount factor within each step."""
    ends = np.union1d(np.append(0.0, times), piece_ends([problem.rate], times[-1]))
    discounts = problem.discounts(ends)
    starts = np.searchsorted(ends, np.append(0.0, times[:-1]))
    cheapest = np.minimum.reduceat(np.minimum(discounts[:-1], discounts[1:]), starts)
    return cheapest, np.maximum.reduceat(np.maximum(discounts[:-1], discounts[1:]), starts)
