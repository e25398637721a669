"""The bands within which a problem's prices stay, and from them the bounds on its payments."""

from __future__ import annotations

from dataclasses import replace
from functools import cache

import numpy as np

from pathprice.pricing.market.curves import piece_ends
from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.payoff.intervals import Interval
from pathprice.pricing.payoff.payment_bounds import RARITIES, Bands, payment_bounds
from pathprice.pricing.payoff.program import Program
from pathprice.pricing.processes import tails
from pathprice.pricing.processes.dynamics import Lognormal
from pathprice.pricing.requests.problem import Problem

RAREST_FALL = 1e-12  # rarer falls are left out: with cash dividends they would all end at 0


def with_program(problem: Problem, program: Program) -> Problem:
    """Gives the problem with this program for its contract, and the bounds on its payments."""
    problem = replace(problem, contract=program)
    return replace(problem, payments=payment_bounds(program, _bands(problem), problem.discounts))


def _bands(problem: Problem) -> Bands:
    assets, expiry = problem.assets, problem.contract.expiry
    rarities = RARITIES / (2 * len(assets))

    def reach(index: int, time: float) -> Array:
        """Gives the logs of the least and the largest growth within a time, beside the forward."""
        asset = assets[index]
        if isinstance(asset, Lognormal):
            variance = min(asset.variance.total(expiry), max(asset.variance.rates) * time)
            far = np.sqrt(-2 * variance * np.log(rarities))
            ends = np.array([-far - variance / 2, np.minimum(far, -np.log(rarities))])
        else:
            ends = tails.reaches(asset, time, rarities)
        ends[0] = np.maximum(ends[0], max(ends[0][RARITIES >= RAREST_FALL][-1], -300.0))
        return ends

    wholes = [reach(index, expiry) for index in range(len(assets))]
    low, high = np.empty((2, len(assets), len(RARITIES)))
    for index, asset in enumerate(assets):
        carries = np.append(0.0, asset.carry.totals(piece_ends([asset.carry], expiry)))
        low[index], high[index] = asset.spot * np.exp(
            wholes[index] + [[carries.min()], [carries.max()]]
        )
        if problem.dividends:
            spent = problem.dividends.amounts[:, index].sum() * np.exp(np.ptp(carries))
            low[index] = np.maximum(low[index] - spent, 0.0)

    @cache
    def growth(index: int, gap: float) -> Array:
        # A later step may start from a higher variance than today's, so it gets its share too.
        share = wholes[index] * np.sqrt(gap / expiry)
        own, carry = reach(index, gap), gap * np.abs(assets[index].carry.rates).max()
        return np.exp([np.minimum(own[0], share[0]) - carry, np.maximum(own[1], share[1]) + carry])

    def ratio(index: int, start: float, end: float) -> Interval:
        # Gaps are rounded up to one of a few sizes, which share their work.
        gap = 1.1 ** np.ceil(np.log(abs(end - start) + 1e-9) / np.log(1.1))
        least, most = growth(index, float(gap))
        if dividends := problem.dividends:
            is_within = (min(start, end) < dividends.times) & (dividends.times <= max(start, end))
            if paid := dividends.amounts[is_within, index].sum():
                least = least * low[index] / (low[index] + paid)
        return Interval(least, most) if start <= end else Interval(1 / most, 1 / least)

    deviations = np.array([tails.deviation(asset, expiry) for asset in assets])
    return Bands(problem.spots, low, high, deviations, ratio)
