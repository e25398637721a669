"""Stochastic volatility, without and with jumps."""

from __future__ import annotations

from dataclasses import replace
from typing import Annotated, Literal

from pydantic import Field

from pathprice.pricing.market.curves import Curve
from pathprice.pricing.models.levy import MertonJumps, no_forward
from pathprice.pricing.models.one_asset import LogMove, OneAssetModel, Size
from pathprice.pricing.processes.stochastic_volatility import StochasticVolatility


class _SquareRootVariance(OneAssetModel):
    v0: Size
    """Today's variance: the square of the volatility."""
    kappa: Size
    theta: Size
    xi: Size
    rho: Annotated[float, Field(strict=True, ge=-1, le=1)]

    def asset(self, spot: float, carry: Curve) -> StochasticVolatility:
        inflow = self.kappa * self.theta
        return StochasticVolatility(spot, carry, self.v0, self.kappa, inflow, self.xi, self.rho)


class Heston(_SquareRootVariance):
    """dv = kappa·(theta - v)dt + xi·√v dW. The Feller condition need not hold."""

    type: Literal["heston"] = "heston"


class Bates(MertonJumps, _SquareRootVariance):
    """Heston's model with normal jumps in ln S."""

    type: Literal["bates"] = "bates"

    def asset(self, spot: float, carry: Curve) -> StochasticVolatility:
        return replace(super().asset(spot, carry), jumps=self.jumps)


class Svjj(MertonJumps, _SquareRootVariance):
    """Each jump also adds an exponential Z to v, and `jump_correlation`·Z to the jump in ln S."""

    type: Literal["svjj"] = "svjj"
    variance_jump_mean: Size
    jump_correlation: LogMove

    def asset(self, spot: float, carry: Curve) -> StochasticVolatility:
        if not self.jump_intensity:
            return super().asset(spot, carry)
        if self.variance_jump_mean * self.jump_correlation >= 1:
            raise no_forward("jump_correlation", "jump_correlation·variance_jump_mean < 1")
        return replace(
            super().asset(spot, carry),
            jumps=self.jumps,
            variance_jump=self.variance_jump_mean,
            jump_correlation=self.jump_correlation,
        )
