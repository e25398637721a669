"""A law and a payoff as the Fourier schemes see them: in X, the log of the price over its forward.

Under Bachelier's model X is the price's move in standard deviations.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pathprice.pricing.numerics.arrays import Array, Complex
from pathprice.pricing.payoff.contracts import Payoff
from pathprice.pricing.processes import tails
from pathprice.pricing.processes.dynamics import Asset, Normal
from pathprice.pricing.processes.jumps import NO_JUMPS, NormalJumps
from pathprice.pricing.processes.stochastic_volatility import StochasticVolatility

STEEPEST_BEND = math.pi / 8  # a Gaussian still dies off along any ray within π/4


@dataclass(frozen=True, slots=True)
class TransformPayoff:
    """Pays `cash` + `exponential`·exp(X) + `linear`·X on the `sign` side of `strike`."""

    sign: int
    strike: float
    cash: float
    exponential: float
    linear: float
    jump: float
    """What it pays at the strike, with its sign."""

    @property
    def mean(self) -> float:
        """Gives the mean of the payment, were it made on both sides of the strike."""
        return self.cash + self.exponential


class Law:
    def __init__(self, dynamics: Asset | Normal, time: float) -> None:
        self.dynamics, self.time = dynamics, time
        self.drift = dynamics.drift(time) if isinstance(dynamics, Asset) else 0.0
        jumps = getattr(dynamics, "jumps", NO_JUMPS)
        self.jumps = jumps if isinstance(jumps, NormalJumps) else NO_JUMPS

    def terms(self, payoff: Payoff) -> TransformPayoff:
        forward = self.dynamics.forward(self.time)
        jump = payoff.asset * payoff.strike + payoff.cash
        if isinstance(self.dynamics, Normal):
            size = math.sqrt(self.dynamics.variance.total(self.time))
            level, strike = payoff.asset * forward + payoff.cash, (payoff.strike - forward) / size
            return TransformPayoff(payoff.sign, strike, level, 0.0, payoff.asset * size, jump)
        strike = self.dynamics.log_ratio(payoff.strike) - self.dynamics.carry.total(self.time)
        return TransformPayoff(payoff.sign, strike, payoff.cash, payoff.asset * forward, 0.0, jump)

    def cumulant(self, w: Complex) -> Complex:
        """Gives ln E[exp(w·(X - drift))]."""
        if isinstance(self.dynamics, Normal):
            return w * w / 2
        return self.dynamics.cumulant(w, self.time)

    def ripple(self, w: Complex) -> Array:
        """Tells how far above its value at w the cumulant can swing nearby.

        Jumps of nearly one size make the transform die away and come back, again and again.
        """
        if not (count := self.jumps.intensity * self.time):
            return np.zeros(w.shape)
        exponent = self.jumps.exponent(w)
        return np.asarray(count * np.exp(exponent.real) * (1 - np.cos(exponent.imag)))

    @property
    def ripple_frequency(self) -> float:
        count = self.jumps.intensity * self.time
        return abs(self.jumps.mean) * (1 + math.sqrt(count))

    @property
    def far_drift(self) -> float:
        """Gives the rate at which the transform's phase turns far out."""
        model = self.dynamics
        if isinstance(model, StochasticVolatility) and model.xi:
            return self.drift - model.rho * (model.v0 + model.inflow * self.time) / model.xi
        return self.drift

    @property
    def bend(self) -> float:
        """Gives the angle by which a contour may leave the vertical."""
        if isinstance(self.dynamics, StochasticVolatility) and self.dynamics.variance_jump:
            return 0.0  # variance jumps may put singularities off the real axis
        if not self.jumps.mean:
            return STEEPEST_BEND
        return min(STEEPEST_BEND, self.jumps.deviation / abs(self.jumps.mean) / 2)

    @cached_property
    def deviation(self) -> float:
        return (
            1.0 if isinstance(self.dynamics, Normal) else tails.deviation(self.dynamics, self.time)
        )

    @cached_property
    def moment_range(self) -> tuple[float, float]:
        if isinstance(self.dynamics, Normal):
            return -math.inf, math.inf
        return tails.moment_range(self.dynamics, self.time)

    def reach(self, probability: float) -> tuple[float, float]:
        if isinstance(self.dynamics, Normal):
            end = math.sqrt(-2 * math.log(probability))
            return -end, end
        return tails.reach(self.dynamics, self.time, probability)
