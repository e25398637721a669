"""Step options from their Laplace transform in time (Linetsky, 1999).

Between the levels and the strike the transform solves an equation with constant coefficients, so it
is a sum of exponentials, matched in value and slope. It is inverted along a parabola, as Weideman
and Trefethen (2007) do. Positions are ln(S/spot), and the life is the unit of time.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pathprice.pricing.compute.backend import Backend
from pathprice.pricing.compute.deadline import Deadline
from pathprice.pricing.compute.dispatch import Work
from pathprice.pricing.methods.common.schemes import Run
from pathprice.pricing.numerics.arrays import EPSILON, Complex
from pathprice.pricing.payoff.contracts import Occupation
from pathprice.pricing.processes.dynamics import Lognormal

LADDER = (16, 23, 32, 45, 64, 90, 128)
STRONGEST_DRIFT = 8.0  # the terms are exp(this) times larger than their sum
REACH = 9.5  # deviations; a level beyond it is never reached in double precision


def drift_strength(asset: Lognormal, expiry: float) -> float:
    variance = asset.variance.total(expiry)
    return (abs(asset.carry.total(expiry)) + variance / 2) ** 2 / (2 * variance)


@dataclass(frozen=True, slots=True)
class Inversion:
    option: Occupation
    asset: Lognormal
    discount: float
    least_levels = 3

    def ladder(self) -> Sequence[int]:
        return LADDER

    def work(self, resolution: int) -> Work:
        return Work(None, resolution, 2**20)

    def order(self, resolution: int) -> float:
        return 8.0

    def run(self, resolution: int, backend: Backend, deadline: Deadline) -> Run:
        option, asset = self.option, self.asset
        carry, vertex = asset.carry.total(option.expiry), 2 + drift_strength(asset, option.expiry)
        step = math.sqrt(1 + 38 / vertex) / resolution
        roots = 1 + 1j * step * (np.arange(resolution) + 0.5)
        s = max(carry, 0.0) + vertex * roots**2
        weights = np.exp(s) * roots * (2 * vertex * step / math.pi * self.discount)
        size = abs(option.payoff.cash) + asset.spot
        rounding = 64 * EPSILON * size * float(np.abs(weights * (1 + 1 / s)).sum())
        return Run(float((weights * self._transform(s)).real.sum()), rounding)

    def _transform(self, s: Complex) -> Complex:
        option, asset, payoff = self.option, self.asset, self.option.payoff
        carry, variance = asset.carry.total(option.expiry), asset.variance.total(option.expiry)
        drift, far = carry - variance / 2, abs(carry) + variance + REACH * math.sqrt(variance)
        lower, upper, strike = map(asset.log_ratio, (option.lower, option.upper, payoff.strike))

        def from_one_side(side: int) -> tuple[Complex, Complex]:
            """Gives (p, q) such that this side alone makes the spot's slope p·value + q."""
            cuts = {x for x in (lower, upper, strike) if 0 < side * x < far}
            ends = [side * far, *sorted(cuts, key=abs, reverse=True), 0.0]
            p = q = np.zeros_like(s)
            for outer, inner in pairwise(ends):
                middle = (outer + inner) / 2
                decay = s + option.rate * option.expiry * (not lower < middle < upper)
                paid = payoff.sign * (middle - strike) > 0
                cash, shares = paid * payoff.cash / decay, paid * payoff.asset / (decay - carry)
                root = np.sqrt(drift**2 + 2 * variance * decay)
                dying, growing = (-drift - side * root) / variance, (side * root - drift) / variance
                # Less the particular solution, the value is the dying term and its reflection.
                echo = source = np.zeros_like(s)
                if outer != ends[0]:
                    there, width = shares * asset.spot * math.exp(outer), outer - inner
                    back = np.exp(-growing * width) / (growing - p)
                    echo = back * (p - dying) * np.exp(dying * width)
                    source = back * (p * (cash + there) + q - there)
                here = shares * asset.spot * math.exp(inner)
                p = (dying + growing * echo) / (1 + echo)
                q = (growing - p) * source + here - p * (cash + here)
            return p, q

        (left, left_source), (right, right_source) = from_one_side(-1), from_one_side(1)
        return (right_source - left_source) / (left - right)
