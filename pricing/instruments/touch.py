"""One-touch, no-touch and double no-touch options."""

from __future__ import annotations

from typing import Literal

from pathprice.pricing.instruments.barrier import Barred
from pathprice.pricing.market.clock import Clock
from pathprice.pricing.payoff.contracts import Contract, Payment, Payoff
from pathprice.pricing.schema.base import NonNegative, Time
from pathprice.pricing.schema.errors import Location, refusal


class Touch(Barred):
    """Pays cash if the price reaches a level, or if it never does."""

    type: Literal["touch"] = "touch"
    expiry: Time
    cash: NonNegative = 1.0
    pays_if: Literal["touched", "untouched"] = "touched"
    paid: Literal["at_expiry", "at_touch"] = "at_expiry"

    def last_time(self, clock: Clock) -> tuple[Time, Location]:
        return self.expiry, ("instrument", "expiry")

    def scale(self, spots: tuple[float, ...]) -> float:
        return self.cash

    def resolve(self, clock: Clock, expiry: float, spots: tuple[float, ...]) -> Contract:
        """It is a barrier option that pays cash at any price, or one that has only a rebate."""
        at_touch, if_touched = self.paid == "at_touch", self.pays_if == "touched"
        if at_touch and not if_touched:
            raise refusal(("instrument", "paid"), 'needs "pays_if": "touched"; change one of them')
        payoff, rebate = Payoff(1, 0.0, 0.0, 0.0 if at_touch else self.cash), at_touch * self.cash
        knock_in = if_touched and not at_touch
        return self.barred(payoff, Payment(payoff.cash, expiry), knock_in, rebate, clock, spots[0])
