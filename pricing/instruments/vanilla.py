"""Calls and puts."""

from __future__ import annotations

from typing import Literal

from pathprice.pricing.instruments.option import Exercisable, Option
from pathprice.pricing.market.clock import Clock
from pathprice.pricing.payoff.contracts import American, Bermudan, Contract, European, Payoff
from pathprice.pricing.schema.base import Amount


class Vanilla(Exercisable, Option):
    """A call or a put on one asset."""

    type: Literal["vanilla"] = "vanilla"
    strike: Amount

    def resolve(self, clock: Clock, expiry: float, spots: tuple[float, ...]) -> Contract:
        payoff = Payoff.vanilla(self.right, self.strike)
        times = self.early_exercise(clock, expiry)
        if self.exercise == "american" and expiry > 0:
            return American(payoff, expiry)
        return European(payoff, expiry) if times is None else Bermudan(payoff, expiry, times)
