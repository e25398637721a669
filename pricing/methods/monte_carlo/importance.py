"""Importance sampling by a change of drift (Glasserman, Heidelberger and Shahabuddin, 1999).

Each product has one Gaussian statistic that all but decides whether it pays: the last log price, or
the log of a geometric mean. The paths are moved so that its mean lies where the payoff begins, and
weighted back. The weighted payoff is then bounded, and so is what rare outcomes can hide.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from pathprice.pricing.compute.terms import AverageTerms, BarrierTerms, BasketTerms, TerminalTerms
from pathprice.pricing.methods.monte_carlo.script import Script, Tails
from pathprice.pricing.numerics.arrays import Array

NEAREST, FURTHEST = 2.0, 12.0  # deviations out of the money; more would overflow single precision
MOST_SCATTER = 0.25  # past it the weights of a call on a sum have a heavy tail


@dataclass(frozen=True, slots=True)
class _Aim:
    tilt: float
    variance: float
    """Of the statistic."""
    level: float
    """The payoff's slope in the statistic where it begins, in the script's units."""
    peak: float
    """The most that the weighted payoff can be."""


def aimed(script: Script) -> Script:
    """Applies importance sampling far out of the money, where a change of drift is safe."""
    terms, rows = script.terms, script.rows.copy()
    if script.shaping:
        return script
    if isinstance(terms, TerminalTerms | BarrierTerms):
        if not (aim := _on_the_last_price(script, terms)):
            return script
        if isinstance(terms, BarrierTerms):
            levels = 2 if script.product == "DatedBarrier" else 1
            rows[:, :levels] -= aim.tilt * script.variances[:, None]
        terms = terms._replace(drift=terms.drift + aim.tilt * aim.variance)
    elif isinstance(terms, AverageTerms | BasketTerms):
        aim, covariances = _on_a_sum(script, terms)
        if not aim:
            return script
        rows[:, 0] += aim.tilt * covariances
        terms = terms._replace(control_start=terms.control_start + aim.tilt * aim.variance)
    else:
        return script
    rarity = math.exp(-(aim.tilt**2) * aim.variance / 2)
    unit, control = script.unit * rarity, script.control
    tails = Tails(np.array([unit * aim.level]), np.zeros(1), jump=unit * aim.peak)
    return replace(
        script,
        terms=terms._replace(tilt=aim.tilt),
        rows=rows,
        unit=unit,
        tails=tails,
        control=replace(control, tails=tails, shadows=False)
        if control and not control.linear
        else None,
        sharpness=unit * aim.peak * FURTHEST / math.sqrt(aim.variance),
    )


def _aim(sign: float, start: float, variance: float, level: float, growth: float) -> _Aim | None:
    """Chooses the change of drift.

    Beyond `start` the payoff rises by at most level·(exp(growth·distance) - 1) / growth.
    """
    deviations = sign * start / math.sqrt(variance) if variance > 1e-24 else 0.0
    steepness = min(deviations, FURTHEST) / math.sqrt(max(variance, 1e-24))
    if not NEAREST <= deviations < math.inf or steepness < 1.25 * growth:
        return None
    return _Aim(sign * steepness, variance, level, level / (steepness - growth))


def _on_the_last_price(script: Script, terms: TerminalTerms | BarrierTerms) -> _Aim | None:
    payout, variance = terms.payout, float(script.variances[-1])
    if isinstance(terms, BarrierTerms) and (terms.unreached or script.rows[:, 2].any()):
        return None  # a rebate is paid anywhere
    if isinstance(terms, TerminalTerms) and terms.normal:
        aim = _aim(payout.sign, payout.strike, variance, abs(payout.asset), 0.0)
    elif payout.strike > 0:
        start, level = math.log(payout.strike) - terms.drift, abs(payout.asset) * payout.strike
        aim = _aim(payout.sign, start, variance, level, float(payout.sign > 0 and level > 0))
    else:
        return None
    return aim and replace(aim, peak=aim.peak + abs(payout.asset * payout.strike + payout.cash))


def _on_a_sum(script: Script, terms: AverageTerms | BasketTerms) -> tuple[_Aim | None, Array]:
    """Chooses the change of drift for a sum of terms.

    Also each term's covariance with the statistic.
    """
    drifts, weights, powers = script.rows[:, 0], script.rows[:, 1], script.rows[:, 2]
    if isinstance(terms, BasketTerms):
        sign, strike, usable = terms.payout.sign, terms.payout.strike, bool(terms.control_scale)
        covariances = script.rows[:, 3:] @ (powers @ script.rows[:, 3:])
    else:
        sign, strike, usable, powers = terms.sign, terms.strike, not terms.final, script.rows[:, 3]
        ahead = np.cumsum(powers[::-1])[::-1]
        covariances = np.cumsum(ahead * np.diff(script.variances, prepend=0.0))
        strike -= 0.0 if terms.geometric else terms.start
    variance = float(powers @ covariances)
    if not (usable and strike > 0 and variance > 1e-24 and covariances.min() >= 0):
        return None, covariances
    if isinstance(terms, AverageTerms) and terms.geometric:
        start = math.log(strike / terms.scale) - terms.start - float(weights @ drifts)
        return _aim(sign, start, variance, strike, float(sign > 0)), covariances

    # Where the likeliest path with this statistic has its sum at the strike, by Newton's method.
    slopes, total = covariances / variance, float(weights.sum())
    start = geometric = math.log(strike / total) - float(powers @ drifts)
    for _ in range(8):
        parts = weights * np.exp(np.minimum(drifts + slopes * start, 300.0))
        start -= math.log(parts.sum() / strike) * float(parts.sum() / (parts @ slopes + 1e-300))
        if not abs(start) < 100:
            return None, covariances
    steepest = float(slopes.max())
    aim = _aim(sign, start, variance, strike * steepest, steepest * (sign > 0))
    if aim is None:
        return None, covariances
    # A sum is at least its geometric mean, so a put never pays beyond that one's strike. A call can
    # pay short of `start`, by as much as its terms scatter about the likeliest path.
    early = abs(aim.tilt) * (geometric - start)
    if sign > 0:
        scatter = aim.tilt * float(powers @ (-2 * drifts - covariances * slopes))
        alone = weights * np.exp(
            drifts + np.sqrt(-2 * drifts) * (aim.tilt * math.sqrt(variance) + 2)
        )
        early = 12 * scatter if scatter < MOST_SCATTER and alone.max() < strike else math.inf
    return (replace(aim, peak=aim.peak * math.exp(early)) if early <= 3 else None), covariances
