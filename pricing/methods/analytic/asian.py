"""Geometric Asians: the log of the average is Gaussian (Kemna and Vorst, 1990)."""

from __future__ import annotations

import math

import numpy as np

from pricing.arrays import EPSILON
from pricing.contracts import Average, Payoff
from pricing.curves import piece_ends
from pricing.dynamics import Lognormal
from pricing.methods.analytic.european import black
from pricing.outcome import Estimate


def geometric_asian(option: Average, asset: Lognormal, rate: float) -> Estimate:
    """A return at time t enters the log average with the weight of the fixings after t.

    That weight is constant or linear on each piece of time, so its moments are exact sums.
    """
    if option.times is None:
        ends = piece_ends([asset.carry, asset.variance], option.expiry)
        at_end = option.future_weight * (1 - ends / option.expiry)
        at_start = np.append(option.future_weight, at_end[:-1])
    else:
        ends = np.append(option.times, option.expiry)
        at_start = at_end = np.linspace(option.future_weight, 0.0, len(ends))
    variances, carries = asset.variance.increments(ends), asset.carry.increments(ends)
    weight, spread = (at_start + at_end) / 2, (at_start - at_end) ** 2 / 12
    variance = float((weight**2 + spread) @ variances)
    start = option.past + option.future_weight * math.log(asset.spot)
    growth = float(weight @ (carries - variances / 2)) + variance / 2
    average, sign = math.exp(start + growth), option.sign

    if option.strike is None:  # an exchange of the average for the asset (Margrabe, 1978)
        forward, strike = asset.forward(option.expiry), average
        variance = float(((1 - weight) ** 2 + spread) @ variances)
    else:
        forward, strike = average, option.strike
    price = black(Payoff(sign, strike, sign, -sign * strike), forward, 0.0, variance, rate)
    exponent = 1 + abs(option.past) + abs(start) + np.abs(carries).sum() + variances.sum()
    rounding = 8 * EPSILON * float(exponent) * math.sqrt(len(ends)) * (forward + average)
    return price + Estimate(0.0, math.exp(-rate) * rounding)
