"""The fractional Brownian model of Kim and Kim."""

from __future__ import annotations

import math
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from pathprice.pricing.market.clock import Clock
from pathprice.pricing.market.curve_inputs import Volatility, VolatilityCurve, volatility_curve
from pathprice.pricing.market.curves import ZERO, Curve, piece_ends
from pathprice.pricing.models.one_asset import check_one_asset, check_spots
from pathprice.pricing.numerics.arrays import NO_VARIANCE
from pathprice.pricing.processes.dynamics import Dynamics, Lognormal
from pathprice.pricing.processes.fractional import Fractional
from pathprice.pricing.schema.base import Frozen
from pathprice.pricing.schema.errors import refusal
from pathprice.pricing.schema.limits import MAX_DEVIATION, MAX_VOLATILITY

NO_EARLY_EXERCISE = (
    "early exercise has no price under fractional: the price is no martingale given its past, so "
    "a rule that watches the path earns without risk; use european exercise, or another model"
)


class FractionalBrownian(Frozen):
    """ln S = ln F + Y - Var(Y)/2, with Y = ∫volatility dB for a fractional Brownian motion B."""

    type: Literal["fractional"] = "fractional"
    volatility: Volatility
    """A number, or an `instantaneous` curve."""
    hurst: Annotated[float, Field(strict=True, gt=0, lt=1)]
    convention: Literal["distribution", "pde"] = "distribution"
    """`pde` keeps each date's variance, but takes the increments as independent."""

    def resolve(
        self, clock: Clock, expiry: float, spots: tuple[float, ...], carries: list[Curve]
    ) -> Dynamics:
        loc = ("model", "volatility")
        check_one_asset(spots, self.type)
        check_spots(spots, self.type)
        if isinstance(self.volatility, VolatilityCurve) and self.volatility.implied:
            message = "has no meaning under fractional; give `instantaneous`"
            raise refusal((*loc, "implied"), message)
        volatility = volatility_curve(self.volatility, clock, loc)
        asset = Fractional(spots[0], carries[0], volatility, self.hurst, self.convention == "pde")
        variance = float(np.max(asset.variances(piece_ends([volatility], expiry))))
        if max(volatility.rates) >= MAX_VOLATILITY or math.sqrt(variance) > MAX_DEVIATION:
            raise refusal(
                loc,
                f"must be below {MAX_VOLATILITY}, and volatility·expiry^hurst at most "
                f"{MAX_DEVIATION}; it is a fraction, so 20% is 0.2",
            )
        return asset if variance >= NO_VARIANCE else Lognormal(spots[0], carries[0], ZERO)
