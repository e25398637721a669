"""A European's time value as a function of its deviation s, and the inverse, for whole arrays.

Under Black-Scholes the value is over √(forward·strike), and the distance is |ln(forward/strike)|.
Under Bachelier both are in price units. The log of the value is concave in s (Jäckel, 2015), so
Newton's method from below never overshoots.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.special import erf, erfcx, ndtr

from pathprice.pricing.numerics.arrays import EPSILON, Array

ROOT_2, ROOT_2_PI = math.sqrt(2), math.sqrt(2 * math.pi)
MOST_STEPS = 200


def time_value(distance: Array, s: Array, *, normal: bool) -> tuple[Array, Array, Array]:
    """Gives the log of the vega, the value over the vega, and the size of that ratio's terms."""
    d = distance / s
    if normal:
        tail = d * (ROOT_2_PI / 2) * erfcx(d / ROOT_2)
        return -d * d / 2 - math.log(ROOT_2_PI), s * (1 - tail), s * (1 + tail)
    log_vega = -d * d / 2 - s * s / 8 - math.log(ROOT_2_PI)
    low, high = (ROOT_2_PI / 2 * erfcx((d + side * s / 2) / ROOT_2) for side in (-1, 1))
    # Near the money those two cancel, and these do not.
    d, near = np.minimum(d, 1.0), (d < 1) & (s < 1)
    over = np.exp(np.minimum(-log_vega, 2.0))
    inner = np.exp(-d * s / 2) * (erf((d + s / 2) / ROOT_2) - erf((d - s / 2) / ROOT_2)) / 2
    outer = 2 * np.sinh(d * s / 2) * ndtr(-d - s / 2)
    ratio = np.where(near, over * (inner - outer), low - high)
    return log_vega, ratio, np.where(near, over * (inner + outer + d), low + high)


def deviations(distance: Array, value: Array, *, normal: bool) -> tuple[Array, Array, Array]:
    """Solves for the deviation s.

    It also gives how far rounding may have moved s, and its change with the log of the value.
    """
    target = np.log(value)
    depth = np.maximum(np.log(distance + 1e-300) - target, 1.0) if normal else -target
    s = np.maximum(ROOT_2_PI * value, distance / np.sqrt(2 * depth))
    for _ in range(MOST_STEPS):
        log_vega, ratio, size = time_value(distance, s, normal=normal)
        ratio = np.maximum(ratio, EPSILON * size)
        step = (target - log_vega - np.log(ratio)) * ratio
        noise = 4 * EPSILON * (size + s + ratio * (np.abs(target) + np.abs(log_vega)))
        s = np.maximum(s + step, s / 2)
        if (np.abs(step) <= noise).all():
            break
    return s, noise + np.abs(step), ratio
