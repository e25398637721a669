"""Zero bonds and their Europeans: Jamshidian (1989), and Cox, Ingersoll and Ross (1985)."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import chndtr, exprel

from pathprice.pricing.methods.analytic.european import black
from pathprice.pricing.methods.common.outcome import Estimate
from pathprice.pricing.numerics.arrays import EPSILON
from pathprice.pricing.payoff.contracts import BondClaim
from pathprice.pricing.processes.short_rate import ShortRate

NEARLY_NORMAL = 1e9  # a chi-square's mean; beyond it the series is long, and the skew is slight


def bond_claim(claim: BondClaim, rate: ShortRate) -> Estimate:
    payoff, expiry, maturity = claim.payoff, claim.expiry, claim.maturity
    a, b = (x.tolist() for x in rate.bond_terms(np.array([expiry, maturity, maturity - expiry])))
    discount, bond = (math.exp(a[i] - b[i] * rate.r0) for i in range(2))
    size = abs(payoff.asset) * bond + abs(payoff.cash) * discount
    exponent = maturity * (abs(rate.r0) + abs(rate.mean(maturity))) + abs(a[1])
    if rate.square_root and rate.kappa:  # a is then a difference of terms of size theta·maturity
        exponent += maturity * rate.inflow / rate.speed
    rounding = Estimate(0.0, 32 * EPSILON * (1 + exponent) * size)
    variance = b[2] ** 2 * rate.variance(expiry)
    gaussian = black(payoff, bond / discount, 0.0, variance, 0.0) * discount + rounding
    if not (rate.square_root and payoff.strike and b[2]):
        return gaussian

    # Under either bond as numéraire, the rate at expiry is a scaled noncentral chi-square.
    critical = max((a[2] - math.log(payoff.strike)) / b[2], 0.0)
    fading, square = math.exp(-rate.speed * expiry), rate.sigma**2
    phi = 2 / (square * expiry * float(exprel(-rate.speed * expiry)))
    scales = phi * fading + (rate.kappa + rate.speed) / square + np.array([b[2], 0.0])
    degrees, centres = 4 * rate.inflow / square, 2 * phi * fading * rate.r0 * (phi / scales)
    count = degrees + centres[1]
    if count > NEARLY_NORMAL:
        deviation = math.sqrt(variance)
        skew = 3 / math.sqrt(count) + rate.sigma**2 * expiry * maturity
        return gaussian + Estimate(0.0, size * deviation * skew)
    in_bonds, in_cash = chndtr(2 * critical * scales, max(degrees, 1e-300), centres).tolist()
    if payoff.sign < 0:
        in_bonds, in_cash = 1 - in_bonds, 1 - in_cash
    value = payoff.asset * bond * in_bonds + payoff.cash * discount * in_cash
    return rounding + Estimate(value, 16 * EPSILON * (8 + math.sqrt(count)) * size)
