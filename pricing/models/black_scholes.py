"""The Black-Scholes model, on one asset or several."""

from __future__ import annotations

import math
from typing import Annotated, Literal

from pydantic import Tag

from pathprice.pricing.market.clock import Clock
from pathprice.pricing.market.curve_inputs import (
    CurvedVolatility,
    FlatVolatility,
    Volatility,
    per_asset,
    volatility_curve,
)
from pathprice.pricing.market.curves import Curve
from pathprice.pricing.market.inputs import ASSETS
from pathprice.pricing.models.correlation import SeveralAssets
from pathprice.pricing.models.one_asset import check_spots
from pathprice.pricing.processes.dynamics import Correlated, Dynamics, Lognormal
from pathprice.pricing.schema.base import LIST, one_of
from pathprice.pricing.schema.errors import Location, refusal
from pathprice.pricing.schema.limits import MAX_DEVIATION, MAX_VOLATILITY


class BlackScholes(SeveralAssets):
    """Lognormal prices with a deterministic volatility."""

    type: Literal["black_scholes"] = "black_scholes"
    volatility: Annotated[
        FlatVolatility | CurvedVolatility | Annotated[tuple[Volatility, ...], ASSETS, Tag(LIST)],
        one_of("a number, a curve, or a list of them"),
    ]
    """As a fraction: 0.2 is 20%."""

    def volatilities(self, clock: Clock, assets: int) -> list[tuple[Curve, Location]]:
        given = per_asset(self.volatility, assets, ("model", "volatility"))
        return [(volatility_curve(entry, clock, loc), loc) for entry, loc in given]

    def resolve(
        self, clock: Clock, expiry: float, spots: tuple[float, ...], carries: list[Curve]
    ) -> Dynamics:
        check_spots(spots, self.type)
        assets = []
        volatilities = self.volatilities(clock, len(spots))
        for spot, carry, (volatility, loc) in zip(spots, carries, volatilities, strict=True):
            variance = volatility.squared()
            if (
                max(volatility.rates) >= MAX_VOLATILITY
                or math.sqrt(variance.total(expiry)) > MAX_DEVIATION
            ):
                raise refusal(
                    loc,
                    f"must be below {MAX_VOLATILITY}, and volatility·√expiry at most "
                    f"{MAX_DEVIATION}; it is a fraction, so 20% is 0.2",
                )
            assets.append(Lognormal(spot, carry, variance))
        if len(assets) == 1 and not isinstance(self.correlation, tuple):
            return assets[0]
        matrix = self.matrix(len(assets))
        return assets[0] if len(assets) == 1 else Correlated(tuple(assets), matrix)
