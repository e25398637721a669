"""The plan for an Asian on a Gaussian asset. An arithmetic one has a geometric one for control."""

from __future__ import annotations

import math

import numpy as np

from pathprice.pricing.compute.code import Register
from pathprice.pricing.market.curves import piece_ends, trapezoid
from pathprice.pricing.methods.analytic.european import black
from pathprice.pricing.methods.monte_carlo.blocks import slot_of
from pathprice.pricing.methods.monte_carlo.fractional import MOST_UNEVEN_DATES, Components
from pathprice.pricing.methods.monte_carlo.gaussian import log_price, setting_the_control
from pathprice.pricing.methods.monte_carlo.importance import Sum, aim_at, aim_at_a_sum
from pathprice.pricing.methods.monte_carlo.plan import (
    MOST_STEPS,
    Aim,
    Control,
    Plan,
    Statistic,
    Tails,
)
from pathprice.pricing.methods.monte_carlo.steps import steps_through
from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.payoff import built_in
from pathprice.pricing.payoff.contracts import Average, Payoff
from pathprice.pricing.payoff.expressions import Op, apply, exp, greatest
from pathprice.pricing.payoff.program import Event, price, state
from pathprice.pricing.processes.dynamics import Lognormal
from pathprice.pricing.processes.fractional import Fractional
from pathprice.pricing.requests.problem import Problem

STATISTIC = slot_of(Register.STATISTIC)


def average(problem: Problem, option: Average, asset: Lognormal | Fractional, count: int) -> Plan:
    fixings, shares = _quadrature(option, asset, count)
    program, coarse = built_in.average(option, fixings, shares, asset.spot), None
    if option.times is None:
        every_second = fixings[1::2], trapezoid(fixings[1::2]) / option.expiry
        coarse = built_in.average(option, *every_second, asset.spot)
    steps, discount = steps_through(problem, program.times, count), problem.discount(option.expiry)
    times, variances, floating = steps.times, steps.clock, option.strike is None
    dates = np.searchsorted(times, fixings)
    weights = np.asarray(option.future_weight * np.bincount(dates, shares[1:], len(times)), float)
    forwards, fixed = asset.forwards(times), program.state[0]
    strike, final = option.strike or 0.0, floating * float(forwards[-1])
    sign = -option.sign if floating else option.sign

    def covariances_with(powers: Array) -> Array:
        return np.cumsum(
            np.cumsum(powers[::-1])[::-1] * np.maximum(np.diff(variances, prepend=0.0), 0.0)
        )

    def variance_of(powers: Array) -> float:
        """Gives the variance of the log prices' sum with these weights."""
        if steps.shaping:
            return steps.shaping.variance(np.cumsum(powers[::-1])[::-1])
        return float(powers @ covariances_with(powers))

    def tails(
        exposures: Array, deviations: Array, bounded: bool = sign < 0 and not floating
    ) -> Tails:
        return Tails(
            discount * np.append(exposures, final),
            np.append(deviations, math.sqrt(variances[-1])),
            ceiling=discount * strike if bounded else math.inf,
        )

    if option.geometric:
        powers, spread = weights, variance_of(weights)
        mean = math.exp(fixed + weights @ (np.log(forwards) - variances / 2) + spread / 2)
        exposures, deviations = np.array([mean]), np.sqrt([spread])
    else:
        exposures, deviations = weights * forwards, np.sqrt(variances)
        mean = fixed + float(exposures.sum())
        # What is already fixed only moves a fixed strike. A floating one has no such closed form.
        fixed = 0.0 if floating else fixed
        powers = exposures / (mean - fixed)
        spread = variance_of(powers)
    size = max(mean, strike, final)
    surprise = state(STATISTIC) - float(powers @ (asset.carry.totals(times) - variances / 2))
    against = price() * float(floating) + strike
    if option.geometric:
        surprise = state(0) - (math.log(mean) - spread / 2)
        excess, extras = (exp(state(0)) - against) * sign, []
        whole = tails(exposures, deviations, bounded=False)
        control = Control(discount * sign * (mean - strike - final), whole, linear=True)
        start = math.log(strike / mean) + spread / 2 if strike else 0.0
        aim = aim_at(sign, start, spread, strike / size, float(sign > 0))
    else:
        scale, level = mean - fixed, strike + final - fixed
        excess = greatest((exp(surprise - spread / 2) * scale + fixed - against) * sign, 0.0)
        summed = apply(Op.MULTIPLY_ADD, log_price(), powers, state(STATISTIC))
        extras = [Event(times, {STATISTIC: summed})]
        relative = variance_of(powers - floating * (times == times[-1]))
        twin = black(Payoff(sign, level, sign, -sign * level), scale, 0.0, relative, 0.0).value
        control = Control(
            discount * twin, tails(np.array([scale]), np.sqrt([spread])), shadows=True
        )
        terms = Sum(exposures / size, variances, powers, covariances_with(powers))
        aim = None if floating else aim_at_a_sum(sign, level / size, terms)
    return Plan(
        problem,
        program,
        steps,
        discount * size,
        tails(exposures, deviations),
        control,
        [*extras, setting_the_control(option.expiry, excess * (1 / size))],
        Statistic(surprise, covariances_with(powers)[:, None], aim),
        coarse=coarse,
        bias_order=2 * (option.times is None),
        bias_growth=_bias_growth(aim, len(times)) if aim and option.times is None else 1.0,
        most_steps=MOST_UNEVEN_DATES // 2 if isinstance(steps.shaping, Components) else MOST_STEPS,
    )


def _bias_growth(aim: Aim, steps: int) -> float:
    """Gives the factor by which a price far out of the money may lie below its limit.

    The trapezoid rule lacks a share 1 / (4·steps²) of the average's variance. At z deviations the
    price falls by exp(z²/2) to the power of that share. We allow a third more, for curves.
    """
    return math.exp(aim.tilt**2 * aim.variance / (6 * steps**2))


def _quadrature(option: Average, asset: Lognormal | Fractional, count: int) -> tuple[Array, Array]:
    """Gives the fixings, and the shares of today and of each.

    A continuous average is a trapezoid rule. On every second date that rule's bias is about four
    times as large, so the two payoffs differ by about three times the first's.
    That needs smooth curves within each pair of steps, so the curves' points are dates too.
    """
    if option.times is not None:
        return option.times, np.append(0.0, np.full(len(option.times), 1 / len(option.times)))
    pairs = (count + 1) // 2
    even = option.expiry * (np.arange(pairs + 1) / pairs)
    spread = asset.variance if isinstance(asset, Lognormal) else asset.volatility
    coarse = np.union1d(even, piece_ends([asset.carry, spread], option.expiry))
    times = np.interp(np.arange(1, 2 * len(coarse) - 1) / 2, np.arange(len(coarse)), coarse)
    return times, trapezoid(times) / option.expiry
