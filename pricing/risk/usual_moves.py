"""A usual move of each factor: one over which a price of this problem changes its shape.

A derivative times such a move is an amount of money, which can be set beside a price's error.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import Literal

import numpy as np

from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.processes.dynamics import Asset
from pathprice.pricing.requests.problem import Problem
from pathprice.pricing.requests.shifts import Factor
from pathprice.pricing.risk.scales import STILL, deviation
from pathprice.pricing.schema.errors import Location

_RATES = ("rate", "zero_rates", "dividend_yield", "foreign_rate", "r0")
_VOLATILITIES = ("volatility", "implied", "instantaneous", "implied_vols")
_SIGNED = ("jump_mean", "jump_correlation", "beta", "theta", "y")
CORRELATION, LEAST_PARAMETER = 0.2, 0.1


def field_of(path: Location) -> str:
    return next(step for step in reversed(path) if isinstance(step, str))


def nature_of(path: Location) -> Literal["spot", "rate", "volatility", "correlation", "parameter"]:
    """Tells what kind of number a request holds at a path."""
    name = field_of(path)
    if name in ("spot", "amount"):
        return "spot"
    if name in _RATES:
        return "rate"
    if name in ("correlation", "rho", "fx_volatility"):
        return "correlation"
    return "volatility" if name in _VOLATILITIES else "parameter"


def parameter_move(path: Location, value: float) -> float:
    """Gives a fifth of the parameter, or a set amount if 0 is an ordinary value for it."""
    is_unscaled = field_of(path) in _SIGNED or not value
    return max(abs(value), LEAST_PARAMETER * is_unscaled) / 5


class UsualMoves:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.expiry = problem, problem.contract.expiry or 1.0

    @cached_property
    def deviations(self) -> list[float]:
        return [deviation(asset, self.expiry) or STILL for asset in self.problem.assets]

    def of(self, factor: Factor) -> float:
        asset, size = self.problem.assets[factor.asset], self.deviations[factor.asset]
        is_positive = isinstance(asset, Asset)
        match factor.name:
            case "spot":
                return asset.spot * min(size, 0.5) / 2 if is_positive else size / 2
            case "volatility":
                return size / math.sqrt(self.expiry) / 5
            case "time":
                return self.expiry / 4
            case "correlation":
                return CORRELATION
        return min(min(self.deviations) / self.expiry / 3, 0.1) if is_positive else 0.01

    def of_numbers(self, path: Location, values: Array) -> Array | float:
        nature = nature_of(path)
        if nature == "parameter":
            return parameter_move(path, float(values))
        moves = [self.of(Factor(nature, asset)) for asset in range(len(self.deviations))]
        return np.array(moves) if values.shape == (len(moves),) and nature == "spot" else min(moves)
