"""Continuous single and double barriers by the method of images.

These are the prices of Reiner and Rubinstein (1991) and Kunitomo and Ikeda (1992). Their powers of
barrier/spot overflow at low volatility; here each power is merged with the Gaussian tail that it
multiplies, leaving an exponent that is never positive. Positions are ln(S/spot), and `drift`,
`variance` and `rate` are totals over the time in question.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.special import erfcx

from pathprice.pricing.methods.analytic.european import black
from pathprice.pricing.methods.common.outcome import NOTHING, Estimate
from pathprice.pricing.numerics.arrays import EPSILON, Array
from pathprice.pricing.payoff.contracts import ContinuousBarrier
from pathprice.pricing.processes.dynamics import Lognormal

# Once the variance is this many times the corridor's width squared, under (4/π)·exp(-4π²) = 1e-17
# of the paths are left in it, whatever the drift.
EMPTY_CORRIDOR = 8.0
REACH = 9.0  # standard deviations past which an image adds under 1e-18


def continuous_barrier(option: ContinuousBarrier, asset: Lognormal, rate: float) -> Estimate:
    payoff, expiry = option.payoff, option.expiry
    carry, variance = asset.carry.total(expiry), asset.variance.total(expiry)
    lower, upper = asset.log_ratio(option.lower), asset.log_ratio(option.upper)
    drift, discount, strike = carry - variance / 2, math.exp(-rate), asset.log_ratio(payoff.strike)
    paid = (max(lower, strike), upper) if payoff.sign > 0 else (lower, min(upper, strike))

    shares = _surviving(paid, lower, upper, drift + variance, variance)
    cash = _surviving(paid, lower, upper, drift, variance)
    out = (shares * (payoff.asset * asset.forward(expiry)) + cash * payoff.cash) * discount
    if option.knock_in:
        never = _surviving((lower, upper), lower, upper, drift, variance)
        vanilla = black(payoff, asset.spot, carry, variance, rate)
        price = vanilla - out + never * (option.rebate * discount)
    elif option.rebate:
        price = out + _paid_at_hit(lower, upper, drift, variance, rate) * option.rebate
    else:
        price = out
    return price + Estimate(0.0, 8 * EPSILON * abs(rate * price.value))


def first_passage(
    distance: Array, level: Array | float, drift: float, variance: float, rate: float
) -> Array:
    """Gives the value of 1 paid on first reaching `level` > 0, for `distance` = `level`.

    A larger distance gives the term of one image in a corridor. `drift` is towards the level.
    """
    # With a negative rate the root can be imaginary; the two terms are then conjugates.
    root = np.emath.sqrt(drift * drift + 2 * rate * variance)
    scale = math.sqrt(2 * variance)
    tail = np.exp(
        -((level - drift) ** 2 + (distance - level) * (distance + level)) / scale**2 - rate
    )
    near, far = (distance - root) / scale, (distance + root) / scale
    lag = -2 * rate * variance / (drift + root) if drift > 0 else drift - root
    total: Array = np.zeros_like(distance)
    for x, exponent in (
        (near, lag * level - root * (distance - level)),
        (far, drift * level + root * distance),
    ):
        behind = x.real < 0  # erfc(x) = 2 - erfc(-x) keeps erfcx from overflowing
        whole = np.exp(np.where(behind, exponent / variance, -np.inf))
        total += (whole + np.where(behind, -0.5, 0.5) * tail * erfcx(np.where(behind, -x, x))).real
    return total


def _image_shifts(lower: float, upper: float, variance: float) -> Array:
    """Gives the multiples of twice the corridor's width that matter; one barrier needs only 0."""
    width = upper - lower
    if math.isinf(width):
        return np.zeros(1)
    count = math.ceil(REACH * math.sqrt(variance) / (2 * width)) + 1
    return 2 * width * np.arange(-count, count + 1.0)


def _position_rounding(levels: tuple[float, ...], drift: float, variance: float) -> float:
    """Tells how far, in standard deviations, rounding can move a level against the mean."""
    size = 1 + abs(drift) + variance + sum(abs(x) for x in levels if math.isfinite(x))
    return 4 * EPSILON * size * (1 + 1 / math.sqrt(variance))


def _sensitivity(lower: float, upper: float, drift: float, variance: float) -> float:
    """Bounds how far a chance of survival moves when a barrier moves one standard deviation."""
    deviation, total = math.sqrt(variance), 0.0
    for distance, towards in ((-lower, -drift), (upper, drift)):
        if math.isfinite(distance):
            total += 2 * math.exp(-((distance - towards) ** 2) / (2 * variance))
            if (
                towards < 0
            ):  # against the drift the chance of a hit is exp(2·towards·distance/variance)
                total += 2 * -towards / deviation * math.exp(2 * towards * distance / variance)
    return total


def _surviving(
    span: tuple[float, float], lower: float, upper: float, drift: float, variance: float
) -> Estimate:
    """Gives the probability of touching no barrier and ending within `span`."""
    if span[0] >= span[1]:
        return NOTHING
    if variance > EMPTY_CORRIDOR * (upper - lower) ** 2:
        return Estimate(0.0, 1e-17)
    shifts = _image_shifts(lower, upper, variance)
    mirror = upper if math.isfinite(upper) else lower
    mirrored = 2 * mirror + shifts if math.isfinite(mirror) else np.empty(0)
    centres = np.concatenate((shifts, mirrored))

    def tail(edge: float) -> Array:
        """Gives each image's mass beyond `edge`, on the side away from its mean.

        It is negative on the left.
        """
        if math.isinf(edge):
            return np.zeros_like(centres)
        d = (edge - centres - drift) / math.sqrt(2 * variance)
        exponent = -((edge - drift) ** 2 + centres * (centres - 2 * edge)) / (2 * variance)
        half: Array = np.where(d < 0, -0.5, 0.5) * np.exp(np.minimum(exponent, 0.0))
        return half * erfcx(np.abs(d))

    inside = (span[0] - centres - drift < 0) & (span[1] - centres - drift >= 0)
    whole = np.exp(np.where(inside, centres * drift / variance, -np.inf))
    left, right = tail(span[0]), tail(span[1])
    masses = whole + left - right
    value = masses[: len(shifts)].sum() - masses[len(shifts) :].sum()
    size = float((whole + np.abs(left) + np.abs(right)).sum())
    moved = _position_rounding((*span, lower, upper), drift, variance)
    error = 32 * EPSILON * size + moved * _sensitivity(lower, upper, drift, variance)
    return Estimate(float(value), error + 1e-17)


def _paid_at_hit(
    lower: float, upper: float, drift: float, variance: float, rate: float
) -> Estimate:
    """Gives the value of 1 paid on touching either barrier."""
    largest = math.exp(max(-rate, 0.0))
    share = min(1.0, EMPTY_CORRIDOR * (upper - lower) ** 2 / variance)
    drift, variance, rate = share * drift, share * variance, share * rate
    shifts = _image_shifts(lower, upper, variance)
    value = size = 0.0
    for level, towards in ((-lower, -drift), (upper, drift)):
        if math.isfinite(level):
            images = level + shifts
            terms = first_passage(np.abs(images), level, towards, variance, rate)
            value += float(np.sign(images) @ terms)
            size += float(np.abs(terms).sum())
    moved = _position_rounding((lower, upper), drift, variance)
    shifted = moved * _sensitivity(lower, upper, drift, variance) + 1e-17
    return Estimate(value, 32 * EPSILON * (1 + abs(rate)) * size + largest * shifted)
