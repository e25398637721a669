"""Each fitted model's cumulant, on dual numbers, so that it comes with its exact derivatives.

It is ln E[exp(w·X)], where X is the log of the price over its forward. The tests hold each to the
process's own cumulant, which takes more care at the limits of its parameters.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np

from pathprice.pricing.numerics.arrays import Array, Complex
from pathprice.pricing.numerics.duals import Dual

_Exponent = Callable[[Any, Complex], Dual]


def cumulant(model: str, parameters: Mapping[str, Dual], w: Complex, times: Array) -> Dual:
    p, parts = SimpleNamespace(**parameters), list[Dual]()
    if model in ("heston", "bates"):
        parts.append(_heston(p, w, times))
    if model in ("merton", "kou"):
        parts.append(p.volatility * p.volatility * (times * w * (w - 1) / 2))
    if jumps := _JUMPS.get(model):
        parts.append((jumps(p, w) - jumps(p, np.ones((1, 1), complex)) * w) * times)
    return sum(parts[1:], parts[0])


def _heston(p: Any, w: Complex, times: Array) -> Any:
    """This is the form of `StochasticVolatility.cumulant`, which never divides by xi²."""
    c, beta, square = w * (w - 1), p.kappa - p.rho * p.xi * w, p.xi * p.xi
    d = (beta * beta - square * c).sqrt()
    root, span = c / (beta + d), (d * -times).expm1_ratio() * times
    half = root * span * (square * 0.5)
    by_inflow = root * (times - span * half.log1p_ratio())
    return span / (half + 1) * (c / 2) * p.v0 + by_inflow * (p.kappa * p.theta)


def _normal(p: Any, w: Complex) -> Any:
    return p.jump_intensity * (((p.jump_mean + p.jump_std * p.jump_std * (w / 2)) * w).exp() - 1)


def _exponential(p: Any, w: Complex) -> Any:
    rising, falling = p.up_probability / (p.up_rate - w), (1 - p.up_probability) / (p.down_rate + w)
    return p.jump_intensity * (rising - falling) * w


def _gamma_clock(p: Any, w: Complex) -> Any:
    brownian = (p.theta + p.sigma * p.sigma * (w / 2)) * w
    return brownian * (-p.nu * brownian).log1p_ratio()


def _inverse_gaussian_clock(p: Any, w: Complex) -> Any:
    square, tilted = p.alpha * p.alpha, p.beta + w
    roots = (square - p.beta * p.beta).sqrt() + (square - tilted * tilted).sqrt()
    return p.delta * (p.beta + tilted) * w / roots


def _tempered_stable(p: Any, w: Complex) -> Any:
    """The two forms differ by a drift only. They stay finite at y = 0 and at y = 1."""

    def side(rate: Dual, s: Dual) -> Any:
        log, scale = s.log1p_ratio() * s, (rate.log() * p.y).exp()
        if p.y.value < 0.9:
            return -(1 - p.y).gamma() * scale * log * (log * p.y).expm1_ratio()
        less_drift = (s + 1) * log * (log * (p.y - 1)).expm1_ratio() - s
        return less_drift * ((2 - p.y).gamma() / p.y * scale)

    return p.c * (side(p.m, -w / p.m) + side(p.g, w / p.g))


_JUMPS: dict[str, _Exponent] = {
    "bates": _normal,
    "merton": _normal,
    "kou": _exponential,
    "variance_gamma": _gamma_clock,
    "nig": _inverse_gaussian_clock,
    "cgmy": _tempered_stable,
}
