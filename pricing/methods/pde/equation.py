"""What all claims on the pricing equation have: an asset, periods, a domain and time steps."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy.special import roots_laguerre

from pathprice.pricing.methods.pde.domain import BEYOND, domain_of, finest_of
from pathprice.pricing.methods.pde.period import Period
from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.processes.dynamics import Asset
from pathprice.pricing.processes.jumps import NO_JUMPS, ExponentialJumps, NormalJumps
from pathprice.pricing.processes.stochastic_volatility import StochasticVolatility

LEAST_SHARE = 0.25  # of a whole life's time steps, for each period

Roll = Callable[[Array, Period, int], Array]
"""Takes values from the end of a period to its start, in this many steps."""


class Equation:
    """Its x is the log of the price over the spot; with `side` -1, of the mirrored price."""

    expiry: float
    spots: Array
    """Where the price is wanted."""
    periods: list[Period]
    levels: list[float]
    """Where the value has a kink or a jump, the most important first."""
    bound: float
    """The largest value."""
    side = 1
    lower, upper = -math.inf, math.inf
    """Continuous barriers."""
    american = digital = False
    lines = 1.0
    """The mean number of states that are rolled back together."""

    def lay_out(self, asset: Asset, events: Array) -> None:
        """Sets the domain and the finest feature. `events` are the times that leave a kink."""
        self.asset = asset
        self.stochastic = asset if isinstance(asset, StochasticVolatility) else None
        self.jumps: NormalJumps | ExponentialJumps = getattr(asset, "jumps", NO_JUMPS)
        self.low, self.high, self.centre, self.spread = domain_of(self)
        drops = [period.end for period in self.periods if period.drop]
        self.finest = finest_of(self, np.unique(np.hstack((0.0, events, drops, self.expiry))))

    @property
    def truncation(self) -> float:
        return 4 * BEYOND * self.bound

    @property
    def slant(self) -> float:
        """Tells how much finer features are when the diffusion runs obliquely to the axes."""
        model = self.stochastic
        return float(max(1 - model.rho**2, 0.02) ** -0.25) if model and model.xi else 1.0

    def edge_rates(self, period: Period) -> tuple[float, float]:
        """Gives the discounting at either end of the domain; none at a barrier."""
        return period.rate * (self.lower < self.low), period.rate * (self.upper > self.high)

    def step_shares(self) -> Array:
        """Gives each period's share of the time steps.

        Each starts from a fresh kink, so a short one needs more than its length suggests.
        """
        lengths = np.array([period.length for period in self.periods])
        return np.asarray(np.maximum(np.sqrt(lengths / self.expiry), LEAST_SHARE))

    def backwards(self, steps: int) -> list[tuple[Period, int]]:
        """Gives the periods from the last, each with its time steps."""
        shares = self.step_shares()
        counts = [math.ceil(count - 1e-9) for count in (steps * shares / shares.sum()).tolist()]
        return list(zip(self.periods, counts, strict=True))[::-1]


def jump_mixture(asset: Asset, variance_nodes: int) -> list[tuple[float, float, float]]:
    """Splits the jumps into parts by their rise in variance, by Gauss-Laguerre.

    Each has its probability, that rise, and what the rise adds to the jump in x.
    """
    if not (isinstance(asset, StochasticVolatility) and asset.variance_jump):
        return [(1.0, 0.0, 0.0)] * (getattr(asset, "jumps", NO_JUMPS).intensity > 0)
    sizes, weights = roots_laguerre(min(4 + variance_nodes // 3, 60))
    return [
        (weight, rise, asset.jump_correlation * rise)
        for weight, rise in zip(
            weights.tolist(), (asset.variance_jump * sizes).tolist(), strict=True
        )
        if weight > BEYOND
    ]
