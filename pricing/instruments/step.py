"""Step options (Linetsky, 1999)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Literal

from pydantic import Field

from pathprice.pricing.instruments.barrier import check_levels
from pathprice.pricing.instruments.option import Option
from pathprice.pricing.market.clock import Clock
from pathprice.pricing.payoff.contracts import Contract, European, Occupation, Payoff
from pathprice.pricing.schema.base import NonNegative, Positive
from pathprice.pricing.schema.limits import MAX_PARAMETER


class Step(Option):
    """A vanilla times exp(-`knockout_rate` × the years spent at or past a level)."""

    type: Literal["step"] = "step"
    strike: NonNegative
    lower: NonNegative | None = None
    upper: Positive | None = None
    knockout_rate: Annotated[float, Field(strict=True, ge=0, le=MAX_PARAMETER)]

    def resolve(self, clock: Clock, expiry: float, spots: tuple[float, ...]) -> Contract:
        check_levels(self.lower, self.upper)
        payoff = Payoff.vanilla(self.right, self.strike)
        lower, upper = self.lower or 0.0, self.upper or math.inf
        if clock.elapsed and not lower < spots[0] < upper:
            passed = min(clock.elapsed, clock.signed(self.expiry, ("instrument", "expiry")))
            left = math.exp(-self.knockout_rate * passed)
            payoff = replace(payoff, asset=left * payoff.asset, cash=left * payoff.cash)
        if not (expiry and self.knockout_rate):
            return European(payoff, expiry)
        return Occupation(payoff, expiry, self.knockout_rate, lower, upper)

    def edges(self, clock: Clock, spots: tuple[float, ...], asset: int) -> Sequence[float]:
        return self.lower or 0.0, math.nextafter(self.upper or math.inf, 0)
