"""Geometric Asians: the log of the average is Gaussian (Kemna and Vorst, 1990; Kim and Kim).

A return at time t enters the log average with the weight of the fixings after t. That weight is
constant or linear on each piece of time, so its moments are exact sums.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from pathprice.pricing.compute.deadline import Deadline
from pathprice.pricing.market.curves import Curve, piece_ends
from pathprice.pricing.methods.analytic.european import black
from pathprice.pricing.methods.common.outcome import Estimate
from pathprice.pricing.numerics.arrays import EPSILON, Array
from pathprice.pricing.payoff.contracts import Average, Payoff
from pathprice.pricing.processes.dynamics import Lognormal
from pathprice.pricing.processes.fractional import BLOCK, Fractional


class _AverageMoments(NamedTuple):
    weighted: float
    """The weighted sum of the fixings' own variances."""
    average: float
    """The variance of the log average."""
    paid: float
    """The variance of the log of its ratio to the strike, fixed or floating."""
    rounding: float
    """What cancellation may have lost of any of these."""


def geometric_asian(
    option: Average, asset: Lognormal | Fractional, rate: float, deadline: Deadline
) -> Estimate:
    if isinstance(asset, Lognormal):
        moments = _independent(option, asset.variance)
    elif not asset.independent:
        moments = _dependent(option, asset, deadline)
    elif option.times is None:
        moments = _by_parts(option, asset)
    else:
        moments = _independent(option, asset.on_dates(_pieces(option, ())[0]).variance)
    ends, at_start, at_end = _pieces(option, [asset.carry])
    carries = asset.carry.increments(ends)
    start = option.past + option.future_weight * math.log(asset.spot)
    growth = float((at_start + at_end) @ carries + moments.average - moments.weighted) / 2
    average, sign = math.exp(start + growth), option.sign

    # A floating strike is an exchange of the average for the asset (Margrabe, 1978).
    forward, strike = average, option.strike
    if strike is None:
        forward, strike = asset.forward(option.expiry), average
    price = black(Payoff(sign, strike, sign, -sign * strike), forward, 0.0, moments.paid, rate)
    exponent = 1 + abs(option.past) + abs(start) + np.abs(carries).sum() + 2 * moments.weighted
    rounding = 8 * EPSILON * float(exponent) * math.sqrt(len(ends)) + moments.rounding
    if moments.rounding:  # the option's share of it goes with the deviation's change
        rounding += moments.rounding / math.sqrt(max(moments.paid, moments.rounding))
    return price + Estimate(0.0, math.exp(-rate) * rounding * (forward + average))


def _pieces(option: Average, curves: Iterable[Curve]) -> tuple[Array, Array, Array]:
    """Gives the ends of the pieces, and the weight at the start and at the end of each."""
    ends = piece_ends(curves, option.expiry)
    if option.times is None:
        at_end = option.future_weight * (1 - ends / option.expiry)
        return ends, np.append(option.future_weight, at_end[:-1]), at_end
    ends = np.union1d(ends, option.times)
    weights = option.future_weight * (1 - np.searchsorted(option.times, ends) / len(option.times))
    return ends, weights, weights


def _independent(option: Average, variance: Curve) -> _AverageMoments:
    ends, at_start, at_end = _pieces(option, [variance])
    steps = variance.increments(ends)
    weight, spread = (at_start + at_end) / 2, (at_start - at_end) ** 2 / 12
    average, paid = (
        float((w**2 + spread) @ steps) for w in (weight, weight - (option.strike is None))
    )
    return _AverageMoments(float(weight @ steps), average, paid, 0.0)


def _by_parts(option: Average, asset: Fractional) -> _AverageMoments:
    """Applies theorem 2 of Kim and Kim, with its integrals against the variance taken by parts."""
    weight, (plain, late) = option.future_weight, asset.variance_moments(option.expiry)
    average = paid = 2 * weight**2 * (plain - late)
    if option.strike is None:
        paid += float(asset.variances(np.array([option.expiry]))[0]) - 2 * weight * plain
    life = option.expiry + asset.age
    size = np.abs(np.diff(asset.volatility.rates, prepend=0.0)).sum() * life**asset.hurst
    return _AverageMoments(
        weight * plain, average, paid, 16 * EPSILON * (size * life / option.expiry) ** 2
    )


def _dependent(option: Average, asset: Fractional, deadline: Deadline) -> _AverageMoments:
    """Applies their theorem 3, by summing the integrand's jumps and changes of slope in pairs."""
    ends, at_start, at_end = _pieces(option, [asset.volatility])
    levels, knots = asset.volatility.rates_before(ends), np.append(0.0, ends)
    shifts = np.array([[0.0], [option.strike is None]])
    jumps = np.pad(levels * (at_start - shifts), ((0, 0), (0, 1)))
    jumps[:, 1:] -= levels * (at_end - shifts)
    power, sloped = 2 * asset.hurst, option.times is None
    bends = np.diff(levels * (sloped * -option.future_weight / option.expiry), prepend=0, append=0)
    sums = np.zeros(2)
    for first in range(0, len(knots), BLOCK):
        if first:
            deadline.check()
        rows = slice(first, first + BLOCK)
        gaps = knots[rows, None] - knots
        powers = np.abs(gaps) ** power
        sums += ((jumps[:, rows] @ powers) * jumps).sum(axis=1)
        if sloped:
            once = powers * gaps / (power + 1)
            sums += 2 * jumps[:, rows] @ once @ bends - bends[rows] @ (once * gaps) @ bends / (
                power + 2
            )
    if option.times is None:
        mean = asset.variance_moments(option.expiry)[0]
    else:
        mean = float(asset.variances(option.times).mean())
    size = np.abs(jumps).sum(axis=1).max() + np.abs(bends).sum() * option.expiry + levels.max()
    rounding = 4 * EPSILON * float(size) ** 2 * option.expiry**power
    return _AverageMoments(option.future_weight * mean, -sums[0] / 2, -sums[1] / 2, rounding)
