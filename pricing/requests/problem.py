"""A problem: what a request becomes, with year fractions, curves and no defaults."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pathprice.pricing.market.curves import ZERO, Curve, piece_ends
from pathprice.pricing.market.dividends import Dividends
from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.payoff.contracts import American, BasketOption, Bermudan, Contract, European
from pathprice.pricing.payoff.payment_bounds import PaymentBounds
from pathprice.pricing.processes.dynamics import Correlated, Dynamics


@dataclass(frozen=True, slots=True)
class Problem:
    contract: Contract
    dynamics: Dynamics
    rate: Curve
    """0 under a short-rate model, which does its own discounting."""
    model: str
    scale: float
    """The amount of which the default tolerance is a fraction."""
    dividends: Dividends | None = None
    moves: Array | None = None
    """Changes in the log spots at which one grid is to be read; shape (readings, assets)."""
    payments: PaymentBounds | None = None
    """The bounds on what a program pays."""

    @property
    def assets(self) -> tuple[Any, ...]:
        """Gives the process of each asset."""
        return getattr(self.dynamics, "assets", (self.dynamics,))

    @property
    def spots(self) -> Array:
        return np.array([asset.spot for asset in self.assets])

    @property
    def readings(self) -> Array:
        """Gives the `moves`, or else today's spots alone."""
        return np.zeros((1, len(self.assets))) if self.moves is None else self.moves

    def discount(self, time: float) -> float:
        return math.exp(-self.rate.total(time))

    def discounts(self, times: Array) -> Array:
        return np.exp(-self.rate.totals(times))

    def is_flat(self) -> bool:
        """Tells whether the rate, the yield and the volatility are constant until the expiry."""
        curves = [
            self.rate,
            *(getattr(self.dynamics, name, ZERO) for name in ("carry", "variance")),
        ]
        return len(piece_ends(curves, self.contract.expiry)) == 1

    def on_one_asset(self) -> Problem | None:
        """Gives the same problem on a single lognormal asset, if there is one."""
        option, dynamics = self.contract, self.dynamics
        if not isinstance(option, BasketOption):
            return self
        if option.combine != "geometric" or self.dividends or not isinstance(dynamics, Correlated):
            return None
        contract: Contract = European(option.payoff, option.expiry)
        if option.american:
            contract = American(option.payoff, option.expiry)
        elif len(option.times) > 1:
            contract = Bermudan(option.payoff, option.expiry, option.times)
        return replace(self, contract=contract, dynamics=dynamics.geometric_mean(option.weights))
