"""Lévy models."""

from __future__ import annotations

import math
from typing import Annotated, Literal

from pydantic import Field

from pathprice.pricing.market.curves import ZERO, Curve
from pathprice.pricing.models.one_asset import LogMove, OneAssetModel, Scale, Sigma, Size
from pathprice.pricing.processes.dynamics import Asset
from pathprice.pricing.processes.jumps import (
    NO_JUMPS,
    ExponentialJumps,
    GammaClock,
    InverseGaussianClock,
    NormalJumps,
    TemperedStable,
)
from pathprice.pricing.processes.levy import Levy
from pathprice.pricing.schema.base import Frozen
from pathprice.pricing.schema.errors import RequestError, refusal
from pathprice.pricing.schema.limits import MAX_PARAMETER


def no_forward(field: str, needed: str) -> RequestError:
    return refusal(("model", field), f"gives no finite forward; it needs {needed}")


class MertonJumps(Frozen):
    jump_intensity: Size
    """Jumps a year."""
    jump_mean: LogMove
    """Of a jump in ln S."""
    jump_std: Sigma

    @property
    def jumps(self) -> NormalJumps:
        if not self.jump_intensity:
            return NO_JUMPS
        return NormalJumps(self.jump_intensity, self.jump_mean, self.jump_std)


class Merton(MertonJumps, OneAssetModel):
    """A lognormal price with normal jumps in its logarithm."""

    type: Literal["merton"] = "merton"
    volatility: Sigma

    def asset(self, spot: float, carry: Curve) -> Asset:
        return Levy(spot, carry, Curve((self.volatility**2,)), self.jumps)


class Kou(OneAssetModel):
    """Jumps in ln S are exponential, with mean 1/`up_rate` up and 1/`down_rate` down."""

    type: Literal["kou"] = "kou"
    volatility: Sigma
    jump_intensity: Size
    up_probability: Annotated[float, Field(strict=True, ge=0, le=1)]
    up_rate: Scale
    down_rate: Scale

    def asset(self, spot: float, carry: Curve) -> Asset:
        up = self.jump_intensity * self.up_probability
        if up and self.up_rate <= 1:
            raise no_forward("up_rate", "up_rate > 1")
        jumps = ExponentialJumps(up, self.jump_intensity - up, self.up_rate, self.down_rate)
        return Levy(spot, carry, Curve((self.volatility**2,)), jumps)


class VarianceGamma(OneAssetModel):
    """A Brownian motion with drift `theta` on a gamma clock of variance rate `nu`."""

    type: Literal["variance_gamma"] = "variance_gamma"
    sigma: Sigma
    theta: LogMove
    nu: Size

    def asset(self, spot: float, carry: Curve) -> Asset:
        growth = self.theta + self.sigma**2 / 2
        if self.nu * growth >= 1:
            raise no_forward("nu", f"nu·(theta + sigma²/2) < 1, so nu < {1 / growth:.6g}")
        if not self.nu:
            return Levy(spot, carry, Curve((self.sigma**2,)), NO_JUMPS)
        return Levy(spot, carry, ZERO, GammaClock(self.sigma, self.theta, self.nu))


class Nig(OneAssetModel):
    """The log price is a normal inverse Gaussian process."""

    type: Literal["nig"] = "nig"
    alpha: Scale
    beta: Annotated[float, Field(strict=True, ge=-MAX_PARAMETER, le=MAX_PARAMETER)]
    delta: Size

    @property
    def unit_variance(self) -> float:
        """Gives the variance of ln S after a year, with a `delta` of 1."""
        return float(self.alpha**2 / (self.alpha**2 - self.beta**2) ** 1.5)

    def asset(self, spot: float, carry: Curve) -> Asset:
        if not -self.alpha < self.beta < self.alpha - 1:
            raise no_forward("beta", "-alpha < beta < alpha - 1")
        return Levy(spot, carry, ZERO, InverseGaussianClock(self.alpha, self.beta, self.delta))


class Cgmy(OneAssetModel):
    """Tempered stable: jumps die off at the rate `g` downwards and `m` upwards."""

    type: Literal["cgmy"] = "cgmy"
    c: Size
    g: Scale
    m: Scale
    y: Annotated[float, Field(strict=True, ge=-10, lt=2)]

    @property
    def unit_variance(self) -> float:
        """Gives the variance of ln S after a year, with a `c` of 1."""
        return float(math.gamma(2 - self.y) * (self.g ** (self.y - 2) + self.m ** (self.y - 2)))

    def asset(self, spot: float, carry: Curve) -> Asset:
        if self.m <= 1:
            raise no_forward("m", "m > 1")
        return Levy(spot, carry, ZERO, TemperedStable(self.c, self.g, self.m, self.y))
