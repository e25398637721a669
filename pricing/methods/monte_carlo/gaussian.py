"""Plans for Europeans and barriers on one Gaussian asset: their controls, tails and aims."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pathprice.pricing.compute.code import Register
from pathprice.pricing.methods.analytic.european import black
from pathprice.pricing.methods.common.bounds import largest_discount
from pathprice.pricing.methods.monte_carlo.blocks import slot_of
from pathprice.pricing.methods.monte_carlo.importance import aim_at, aim_at_the_strike
from pathprice.pricing.methods.monte_carlo.plan import Control, Plan, Statistic, Tails
from pathprice.pricing.methods.monte_carlo.steps import Steps, standard_normal
from pathprice.pricing.numerics.arrays import NO_VARIANCE, Array
from pathprice.pricing.payoff.built_in import at_expiry, paid_by
from pathprice.pricing.payoff.contracts import ContinuousBarrier, DiscreteBarrier, Payoff
from pathprice.pricing.payoff.expressions import Node
from pathprice.pricing.payoff.program import Event, Program, price, state
from pathprice.pricing.processes.dynamics import Normal
from pathprice.pricing.requests.problem import Problem


def log_price(asset: int = 0) -> Node:
    """Gives the log of a price over its spot, for a built-in program."""
    return state(slot_of(Register.LOG_PRICES) - asset)


def setting_the_control(expiry: float, amount: Node) -> Event:
    return Event(np.array([expiry]), {slot_of(Register.CONTROL): amount})


def european(problem: Problem, payoff: Payoff, program: Program, steps: Steps) -> Plan:
    expiry, variance = problem.contract.expiry, float(steps.clock[-1])
    forward, discount = problem.assets[0].forward(expiry), problem.discount(expiry)
    unit = discount * max(abs(payoff.asset) * forward, abs(payoff.cash)) or 1.0
    return Plan(
        problem,
        program,
        steps,
        unit,
        _tails(payoff, forward, np.sqrt([variance]), discount),
        Control.on_prices(np.array([unit]), Tails(np.array([unit]), np.sqrt([variance]))),
        statistic=_last_price(problem, payoff, steps, unit),
        sharpness=discount * payoff.jump / math.sqrt(variance),
    )


def normal_european(problem: Problem, payoff: Payoff, asset: Normal) -> Plan:
    """The register of the log price holds the forward's move in standard deviations."""
    expiry, move = problem.contract.expiry, log_price()
    forward, deviation = asset.forward(expiry), math.sqrt(asset.variance.total(expiry))
    slope, level = payoff.asset * deviation, payoff.asset * forward + payoff.cash
    size, discount = max(abs(slope), abs(level)) or 1.0, problem.discount(expiry)
    in_moves = Payoff(payoff.sign, (payoff.strike - forward) / deviation, slope, level)
    # Beyond a far quantile a normal's mean excess is less than one deviation, both tails together.
    tails = Tails(np.zeros(1), np.zeros(1), jump=discount * (payoff.jump + abs(slope)))
    aim = aim_at(payoff.sign, in_moves.strike, 1.0, abs(slope) / size, 0.0)
    return Plan(
        problem,
        Program([at_expiry(expiry, paid_by(in_moves, move))]),
        standard_normal(expiry),
        discount * size,
        tails,
        Control(0.0, replace(tails, jump=discount * size), linear=True),
        [setting_the_control(expiry, move)],
        Statistic(move, np.ones((1, 1)), aim and aim._replace(peak=aim.peak + payoff.jump / size)),
        sharpness=discount * payoff.jump * (1 + abs(forward) / deviation),
    )


def barrier(
    problem: Problem, option: DiscreteBarrier | ContinuousBarrier, program: Program, steps: Steps
) -> Plan:
    """The control is the vanilla."""
    payoff, expiry, variance = option.payoff, option.expiry, float(steps.clock[-1])
    forward, discount = problem.assets[0].forward(expiry), problem.discount(expiry)
    rebate = option.rebate * largest_discount(problem)
    unit = barrier_unit(problem, option)
    tails = _tails(payoff, forward, np.sqrt([variance]), discount)
    vanilla = black(payoff, forward, 0.0, variance, problem.rate.total(expiry)).value
    gate = Payoff(payoff.sign, discount * payoff.strike, payoff.asset, discount * payoff.cash)
    gated = replace(tails, jump=rebate, gate=gate)
    watched_at_expiry = isinstance(option, ContinuousBarrier) or option.times[-1] == expiry
    if watched_at_expiry and not option.knock_in and payoff.asset:
        level = np.ravel(option.upper if payoff.sign > 0 else option.lower)[-1]
        gated = replace(gated, ceiling=discount * max(payoff.sign * (level - payoff.strike), 0.0))
    return Plan(
        problem,
        program,
        steps,
        unit,
        replace(gated, jump=rebate + discount * payoff.jump),
        Control(vanilla, tails),
        [setting_the_control(expiry, paid_by(payoff, price()) * (discount / unit))],
        None if rebate else _last_price(problem, payoff, steps, unit),  # a rebate is paid anywhere
        sharpness=(vanilla + rebate) / math.sqrt(max(variance, NO_VARIANCE)),
    )


def barrier_unit(problem: Problem, option: DiscreteBarrier | ContinuousBarrier) -> float:
    payoff, forward = option.payoff, problem.assets[0].forward(option.expiry)
    largest = problem.discount(option.expiry) * max(abs(payoff.asset) * forward, abs(payoff.cash))
    return float(max(largest, option.rebate * largest_discount(problem))) or 1.0


def _last_price(problem: Problem, payoff: Payoff, steps: Steps, unit: float) -> Statistic:
    (asset,), expiry, variance = problem.assets, problem.contract.expiry, float(steps.clock[-1])
    aim = aim_at_the_strike(
        payoff, asset.forward(expiry), variance, problem.discount(expiry) / unit
    )
    surprise = log_price() - (asset.carry.total(expiry) - variance / 2)
    return Statistic(surprise, steps.clock[:, None], aim)


def _tails(payoff: Payoff, forward: float, deviation: Array, discount: float) -> Tails:
    exposure = np.array([discount * abs(payoff.asset) * forward])
    most = abs(payoff.asset) * max(payoff.strike, 0.0)
    ceiling = discount * most if payoff.sign < 0 else math.inf
    return Tails(exposure, deviation, discount * payoff.jump, ceiling)
