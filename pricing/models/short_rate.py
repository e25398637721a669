"""Short-rate models. They need no market."""

from __future__ import annotations

from typing import Annotated, Literal, TypeAlias

import numpy as np
from pydantic import Field

from pathprice.pricing.models.one_asset import Sigma, Size
from pathprice.pricing.processes.short_rate import ShortRate
from pathprice.pricing.schema.base import Frozen
from pathprice.pricing.schema.errors import refusal
from pathprice.pricing.schema.limits import MAX_LOG_GROWTH, MAX_RATE

_Rate: TypeAlias = Annotated[float, Field(strict=True, ge=-MAX_RATE, le=MAX_RATE)]
_PositiveRate: TypeAlias = Annotated[float, Field(strict=True, ge=0, le=MAX_RATE)]


class RateModel(Frozen):
    type: str
    r0: _Rate
    """Today's short rate, as a fraction: 0.05 is 5%."""
    kappa: Size
    theta: _Rate
    sigma: Sigma

    def short_rate(self, maturity: float) -> ShortRate:
        inflow = self.kappa * self.theta
        rate = ShortRate(self.r0, self.kappa, inflow, self.sigma, self.type == "cir")
        a, b = rate.bond_terms(np.array([maturity]))
        if abs(a[0]) + abs(b[0] * self.r0) > MAX_LOG_GROWTH:
            raise refusal(
                ("model",),
                f"the log of the bond's price must stay within ±{MAX_LOG_GROWTH}; "
                "r0, theta and sigma are fractions, so 5% is 0.05",
            )
        return rate


class Vasicek(RateModel):
    """dr = kappa·(theta - r)dt + sigma·dW."""

    type: Literal["vasicek"] = "vasicek"


class Cir(RateModel):
    """dr = kappa·(theta - r)dt + sigma·√r dW. The Feller condition need not hold."""

    type: Literal["cir"] = "cir"
    r0: _PositiveRate
    """Today's short rate, as a fraction: 0.05 is 5%."""
    theta: _PositiveRate
