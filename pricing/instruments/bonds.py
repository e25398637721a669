"""Zero bonds and options on them, which go with a short-rate model."""

from __future__ import annotations

from typing import Literal

import numpy as np

from pathprice.pricing.instruments.option import Exercisable
from pathprice.pricing.market.clock import SAME_TIME, Clock
from pathprice.pricing.payoff.contracts import BondClaim, Payoff, sign_of
from pathprice.pricing.schema.base import Frozen, NonNegative, Positive, Right, Time
from pathprice.pricing.schema.errors import refusal


class Bond(Frozen):
    maturity: Time
    face: Positive = 1.0

    def resolve(self, clock: Clock) -> BondClaim:
        maturity = clock.years(self.maturity, ("instrument", "maturity"))
        payoff = Payoff(1, 0.0, self.face, 0.0)
        return BondClaim(payoff, maturity, maturity, np.array([maturity]), "zero_bond")


class ZeroBond(Bond):
    """Pays `face` at `maturity`."""

    type: Literal["zero_bond"] = "zero_bond"


class BondOption(Exercisable, Bond):
    """A call or a put on a zero bond."""

    type: Literal["bond_option"] = "bond_option"
    right: Right
    strike: NonNegative
    """In the units of `face`."""
    expiry: Time

    def resolve(self, clock: Clock) -> BondClaim:
        loc, maturity = ("instrument", "expiry"), super().resolve(clock).maturity
        expiry, sign = clock.years(self.expiry, loc), sign_of(self.right)
        if expiry > maturity * (1 + SAME_TIME):
            raise refusal(loc, "is after the bond's maturity; give an earlier one")
        payoff = Payoff(sign, self.strike / self.face, sign * self.face, -sign * self.strike)
        times, style = self.early_exercise(clock, expiry), self.exercise
        if times is None and not (style == "american" and expiry):
            times, style = np.array([expiry]), "european"
        return BondClaim(payoff, expiry, max(maturity, expiry), times, f"bond_option: {style}")
