"""Bachelier's model."""

from __future__ import annotations

from typing import Literal

from pathprice.pricing.market.clock import Clock
from pathprice.pricing.market.curve_inputs import Volatility, volatility_curve
from pathprice.pricing.market.curves import Curve
from pathprice.pricing.models.one_asset import check_one_asset
from pathprice.pricing.processes.dynamics import Dynamics, Normal
from pathprice.pricing.schema.base import Frozen


class Bachelier(Frozen):
    """The forward is normal. Spot and strike may be negative."""

    type: Literal["bachelier"] = "bachelier"
    volatility: Volatility
    """In price units a square-root year."""

    def resolve(
        self, clock: Clock, expiry: float, spots: tuple[float, ...], carries: list[Curve]
    ) -> Dynamics:
        check_one_asset(spots, self.type)
        volatility = volatility_curve(self.volatility, clock, ("model", "volatility"))
        return Normal(spots[0], carries[0], volatility.squared())
