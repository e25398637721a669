"""Cash-or-nothing and asset-or-nothing options."""

from __future__ import annotations

from typing import Literal

from pathprice.pricing.instruments.option import Option
from pathprice.pricing.market.clock import Clock
from pathprice.pricing.payoff.contracts import Contract, European, Payoff, sign_of
from pathprice.pricing.schema.base import Amount, NonNegative
from pathprice.pricing.schema.errors import refusal


class Digital(Option):
    """Pays cash or the asset if it ends in the money."""

    type: Literal["digital"] = "digital"
    strike: Amount
    pays: Literal["cash", "asset"] = "cash"
    cash: NonNegative | None = None
    """The amount paid; none means 1."""

    def resolve(self, clock: Clock, expiry: float, spots: tuple[float, ...]) -> Contract:
        if self.pays == "asset" and self.cash is not None:
            raise refusal(("instrument", "cash"), 'needs "pays": "cash"; change that or drop it')
        asset, cash = (1.0, 0.0) if self.pays == "asset" else (0.0, self.scale(spots))
        return European(Payoff(sign_of(self.right), self.strike, asset, cash), expiry, "digital")

    def scale(self, spots: tuple[float, ...]) -> float:
        if self.pays == "asset":
            return super().scale(spots)
        return 1.0 if self.cash is None else self.cash
