"""Options on several assets."""

from __future__ import annotations

from typing import Annotated, ClassVar, Literal

import numpy as np

from pathprice.pricing.instruments.option import Exercisable, Option
from pathprice.pricing.market.clock import Clock
from pathprice.pricing.market.curve_inputs import per_asset
from pathprice.pricing.market.inputs import ASSETS
from pathprice.pricing.payoff.contracts import BasketOption, Contract, Payoff
from pathprice.pricing.schema.base import Amount
from pathprice.pricing.schema.errors import refusal


class Basket(Exercisable, Option):
    """A vanilla on the sum, product, best or worst of several assets."""

    several_assets: ClassVar[bool] = True

    type: Literal["basket"] = "basket"
    strike: Amount
    combine: Literal["sum", "geometric", "max", "min"]
    """Σ wᵢSᵢ, Π Sᵢ^wᵢ, or the largest or least wᵢSᵢ."""
    weights: Annotated[tuple[Amount, ...], ASSETS] | None = None
    """By default 1/n for `sum` and `geometric`, and 1 for `max` and `min`."""

    def resolve(self, clock: Clock, expiry: float, spots: tuple[float, ...]) -> Contract:
        loc, extreme = ("instrument", "weights"), self.combine in ("max", "min")
        given = self.weights or (1.0 if extreme else 1 / len(spots))
        weights = np.array([weight for weight, _ in per_asset(given, len(spots), loc)])
        if extreme and weights.min() <= 0:
            raise refusal((*loc, int(weights.argmin())), f'must be above 0 for "{self.combine}"')
        times = self.early_exercise(clock, expiry)
        return BasketOption(
            Payoff.vanilla(self.right, self.strike),
            expiry,
            self.combine,
            weights,
            np.array([expiry]) if times is None else times,
            american=self.exercise == "american" and expiry > 0,
        )
