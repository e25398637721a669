"""What the models of a single positive price share."""

from __future__ import annotations

from abc import abstractmethod
from typing import Annotated, TypeAlias

from pydantic import Field

from pathprice.pricing.market.clock import Clock
from pathprice.pricing.market.curves import ZERO, Curve
from pathprice.pricing.numerics.arrays import NO_VARIANCE
from pathprice.pricing.processes.dynamics import Asset, Dynamics, Lognormal
from pathprice.pricing.processes.tails import deviation
from pathprice.pricing.schema.base import Frozen
from pathprice.pricing.schema.errors import refusal
from pathprice.pricing.schema.limits import MAX_AMOUNT, MAX_DEVIATION, MAX_PARAMETER, MAX_VOLATILITY

Size: TypeAlias = Annotated[float, Field(strict=True, ge=0, le=MAX_PARAMETER)]
Scale: TypeAlias = Annotated[float, Field(strict=True, ge=1 / MAX_PARAMETER, le=MAX_PARAMETER)]
Sigma: TypeAlias = Annotated[float, Field(strict=True, ge=0, lt=MAX_VOLATILITY)]
LogMove: TypeAlias = Annotated[float, Field(strict=True, ge=-MAX_VOLATILITY, le=MAX_VOLATILITY)]


def check_spots(spots: tuple[float, ...], model: str) -> None:
    if min(spots) < 1 / MAX_AMOUNT:
        raise refusal(
            ("market", "spot"),
            f"must be above 0 (at least {1 / MAX_AMOUNT:g}) under {model}; "
            "the bachelier model takes any spot",
        )


def check_one_asset(spots: tuple[float, ...], model: str) -> None:
    if len(spots) > 1:
        message = f"{model} takes one asset; use black_scholes for several"
        raise refusal(("model", "type"), message, kind="unsupported")


class OneAssetModel(Frozen):
    type: str

    @abstractmethod
    def asset(self, spot: float, carry: Curve) -> Asset:
        """Gives the process, or refuses parameters that give no finite forward."""

    def resolve(
        self, clock: Clock, expiry: float, spots: tuple[float, ...], carries: list[Curve]
    ) -> Dynamics:
        check_one_asset(spots, self.type)
        check_spots(spots, self.type)
        asset = self.asset(spots[0], carries[0])
        size = deviation(asset, expiry) if expiry else 0.0
        if not size <= MAX_DEVIATION:
            raise refusal(
                ("model",),
                f"the log price's deviation at expiry is {size:.3g}, and may be at most "
                f"{MAX_DEVIATION}; parameters are fractions, so 20% is 0.2",
            )
        return asset if size * size >= NO_VARIANCE else Lognormal(spots[0], carries[0], ZERO)
