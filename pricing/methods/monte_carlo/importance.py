"""Importance sampling by a change of drift (Glasserman, Heidelberger and Shahabuddin, 1999).

Each product has one Gaussian statistic that all but decides whether it pays: the last log price, or
the log of a geometric mean. The paths are moved so that its mean lies where the payoff begins, and
weighted back. The weighted payoff is then bounded, and so is what rare outcomes can hide.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pathprice.pricing.methods.monte_carlo.plan import Aim, Plan, Tails
from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.payoff.contracts import Payoff
from pathprice.pricing.payoff.expressions import exp

NEAREST, FURTHEST = 2.0, 12.0  # deviations out of the money; more would overflow single precision
MOST_SCATTER = 0.25  # past it the weights of a call on a sum have a heavy tail


class Sum(NamedTuple):
    """Describes a sum of lognormal terms, whose logs' weighted mean is the statistic."""

    means: Array
    variances: Array
    """Of each term's log."""
    powers: Array
    """Each log's weight in the statistic."""
    covariances: Array
    """Of each log with the statistic."""


def aimed(plan: Plan) -> Plan:
    """Applies importance sampling far out of the money, where a change of drift is safe."""
    if plan.steps.shaping or not (plan.statistic and (aim := plan.statistic.aim)):
        return plan
    rarity = math.exp(-(aim.tilt**2) * aim.variance / 2)
    unit, control = plan.unit * rarity, plan.control
    tails = Tails(np.array([unit * aim.level]), np.zeros(1), jump=unit * aim.peak)
    return replace(
        plan,
        steps=plan.steps.drifted(aim.tilt * plan.statistic.covariances),
        weight=exp((plan.statistic.surprise - aim.tilt * aim.variance) * -aim.tilt),
        rarity=rarity,
        unit=unit,
        tails=tails,
        control=replace(control, tails=tails, shadows=False)
        if control and not control.linear
        else None,
        sharpness=unit * aim.peak * FURTHEST / math.sqrt(aim.variance),
    )


def aim_at(sign: float, start: float, variance: float, level: float, growth: float) -> Aim | None:
    """Chooses the change of drift.

    Beyond `start` the payoff rises by at most level·(exp(growth·distance) - 1) / growth.
    """
    deviations = sign * start / math.sqrt(variance) if variance > 1e-24 else 0.0
    steepness = min(deviations, FURTHEST) / math.sqrt(max(variance, 1e-24))
    if not NEAREST <= deviations < math.inf or steepness < 1.25 * growth:
        return None
    return Aim(sign * steepness, variance, level, level / (steepness - growth))


def aim_at_the_strike(payoff: Payoff, forward: float, variance: float, worth: float) -> Aim | None:
    """Aims the last log price. `worth` is that of 1 paid then, in the plan's units."""
    if payoff.strike <= 0:
        return None
    start = math.log(payoff.strike / forward) + variance / 2
    level = abs(payoff.asset) * payoff.strike
    aim = aim_at(payoff.sign, start, variance, worth * level, float(payoff.sign > 0 and level > 0))
    return aim and aim._replace(peak=aim.peak + worth * payoff.jump)


def aim_at_a_sum(sign: float, strike: float, terms: Sum) -> Aim | None:
    """Aims an option on a sum. The strike and the terms are in the plan's units."""
    (weights, _, powers, covariances), drifts = terms, -terms.variances / 2
    variance = float(powers @ covariances)
    if not (strike > 0 and variance > 1e-24 and covariances.min() >= 0):
        return None

    # Where the likeliest path with this statistic has its sum at the strike, by Newton's method.
    slopes, total = covariances / variance, float(weights.sum())
    start = geometric = math.log(strike / total) - float(powers @ drifts)
    for _ in range(8):
        parts = weights * np.exp(np.minimum(drifts + slopes * start, 300.0))
        start -= math.log(parts.sum() / strike) * float(parts.sum() / (parts @ slopes + 1e-300))
        if not abs(start) < 100:
            return None
    steepest = float(slopes.max())
    aim = aim_at(sign, start, variance, strike * steepest, steepest * (sign > 0))
    if aim is None:
        return None
    # A sum is at least its geometric mean, so a put never pays beyond that one's strike. A call can
    # pay short of `start`, by as much as its terms scatter about the likeliest path.
    early = abs(aim.tilt) * (geometric - start)
    if sign > 0:
        scatter = aim.tilt * float(powers @ (-2 * drifts - covariances * slopes))
        alone = weights * np.exp(
            drifts + np.sqrt(-2 * drifts) * (aim.tilt * math.sqrt(variance) + 2)
        )
        early = 12 * scatter if scatter < MOST_SCATTER and alone.max() < strike else math.inf
    return aim._replace(peak=aim.peak * math.exp(early)) if early <= 3 else None
