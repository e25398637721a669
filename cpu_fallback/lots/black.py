"""European calls and puts in NumPy: the twin of pricing/compute/kernels/black.h."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import ndtr

from pathprice.pricing.calibration.inversion import deviations
from pathprice.pricing.compute.lots import ENDLESS, Lot
from pathprice.pricing.methods.analytic.vanillas import GREEKS
from pathprice.pricing.numerics.arrays import EPSILON, Array


def prices(lot: Lot) -> Array:
    sign, spot, strike, time, rate, carry, sigma, is_future = lot.inputs
    root, moneyness = np.sqrt(time), np.log(spot / strike) + carry * time
    s = sigma * root
    d2 = moneyness / s - s / 2
    d1, owed = d2 + s, strike * np.exp(-rate * time)
    shares = sign * spot * np.exp((carry - rate) * time) * ndtr(sign * d1)
    cash, edge = (
        -sign * owed * ndtr(sign * d2),
        owed * np.exp(-d2 * d2 / 2) / math.sqrt(2 * math.pi),
    )
    blur, underflow = (
        16 * EPSILON * (1 + (abs(rate) + abs(carry)) * time),
        (spot + strike + 1) * 1e-300,
    )
    found = [shares + cash, (abs(shares - cash) + edge * (abs(d2) + s)) * blur / 2 + underflow]
    if not lot.shared[0]:
        return np.array(found)
    reach = np.minimum(1 + abs(d1) + abs(d2), 100.0)
    floor = edge * np.square(reach * reach) * blur * ((1 + abs(moneyness)) / s + s) + underflow
    kink = edge / s
    # Each Greek's terms, and what an error in d is worth in its units.
    greeks = {
        "delta": lambda: ([shares / spot], 1 / spot),
        "gamma": lambda: ([kink / spot**2], 1 / (s * spot**2)),
        "vega": lambda: ([edge * root], root),
        "vanna": lambda: ([-kink * d2 * root / spot], root / (s * spot)),
        "volga": lambda: ([kink * d1 * d2 * time], time / s),
        "rho": lambda: ([-cash * time, -shares * time * is_future], time),
        "dividend_rho": lambda: ([-shares * time], time),
        "theta": lambda: (
            [rate * shares, rate * cash, -carry * shares, -kink * sigma**2 / 2],
            abs(rate) + abs(carry) + sigma**2 / s,
        ),
    }
    for place in lot.shared[1:].astype(int).tolist():
        terms, unit = greeks[GREEKS[place]]()
        found += [sum(terms) + 0.0, blur * sum(map(abs, terms)) + floor * unit]
    return np.array(found)


def volatilities(lot: Lot) -> Array:
    sign, spot, strike, time, rate, carry, price = lot.inputs
    forward, discount = spot * np.exp(carry * time), np.exp(-rate * time)
    least, mean = discount * np.maximum(sign * (forward - strike), 0.0), np.sqrt(forward * strike)
    growth, excess = 4 * EPSILON * (2 + (abs(rate) + abs(carry)) * time), price - least
    rounding = growth * np.where(least > 0, discount * (forward + strike), abs(price))
    most, value = np.minimum(forward, strike) / mean, excess / (discount * mean)
    is_usual = (excess > 4 * rounding) & (value > 1e-280) & (value < 0.999 * most)
    x = abs(np.log(forward / strike))
    s, noise, ratio = deviations(x, np.where(is_usual, value, most / 10), normal=False)
    moved = growth * (x + 1) * (ratio + 2.6) + 2 * ratio * rounding / np.where(
        is_usual, excess, 1.0
    )
    return np.array(
        [s / np.sqrt(time), np.where(is_usual, (noise + moved) / np.sqrt(time), ENDLESS)]
    )
