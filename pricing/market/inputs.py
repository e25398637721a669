"""The market: spots, rates and yields."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import Field, Tag

from pathprice.pricing.market.clock import Clock
from pathprice.pricing.market.curve_inputs import CurvedRate, FlatRate, Rate, per_asset, rate_curve
from pathprice.pricing.market.curves import ZERO, Curve
from pathprice.pricing.schema.base import (
    LIST,
    NUMBER,
    OBJECT,
    TEXT,
    WHOLE,
    Amount,
    Date,
    Frozen,
    NonNegative,
    one_of,
)
from pathprice.pricing.schema.errors import Location, refusal
from pathprice.pricing.schema.limits import MAX_ASSETS, MAX_SCHEDULE, MAX_VOLATILITY, MAX_YEARS

ASSETS = Field(min_length=1, max_length=MAX_ASSETS)
Yields = Annotated[
    FlatRate | CurvedRate | Annotated[tuple[Rate, ...], ASSETS, Tag(LIST)],
    one_of("a number, a curve, or a list of them"),
]


class Dividend(Frozen):
    time: Annotated[
        Annotated[float, Field(strict=True, le=MAX_YEARS), Tag(NUMBER)]
        | Annotated[Date, Tag(TEXT)],
        one_of("a year fraction or an ISO date"),
    ]
    """One at or before now is already in the spot."""
    amount: NonNegative
    asset: Annotated[int, Field(strict=True, ge=0, lt=MAX_ASSETS), WHOLE] | None = None
    """Its place in `spot`, from 0; needed with several assets."""


class Quanto(Frozen):
    """An asset quoted in another currency than the payoff's, and converted at a fixed rate."""

    rate: Rate
    """Of the asset's own currency."""
    fx_volatility: Annotated[float, Field(strict=True, ge=0, lt=MAX_VOLATILITY)]
    correlation: Annotated[float, Field(strict=True, ge=-1, le=1)]
    """Of the asset with the price of its currency, in the payoff's currency."""


class Market(Frozen):
    """A short-rate model takes only the valuation date and the day count."""

    spot: (
        Annotated[
            Annotated[Amount, Tag(NUMBER)] | Annotated[tuple[Amount, ...], ASSETS, Tag(LIST)],
            one_of("a number or a list of numbers"),
        ]
        | None
    ) = None
    """Today's price, or one an asset. For a future, the futures price."""
    rate: Rate | None = None
    """Continuously compounded, as a fraction: 0.05 is 5%."""
    dividend_yield: Yields | None = None
    """For an equity; none means 0."""
    underlying: Literal["equity", "fx", "future"] = "equity"
    foreign_rate: Yields | None = None
    """For fx, in place of the dividend yield."""
    dividends: Annotated[tuple[Dividend, ...], Field(max_length=MAX_SCHEDULE)] = ()
    """Cash dividends: the spot drops by each, and not below 0."""
    quanto: (
        Annotated[
            Annotated[Quanto, Tag(OBJECT)]
            | Annotated[tuple[Quanto | None, ...], ASSETS, Tag(LIST)],
            one_of("an object, or a list with one or null for each asset"),
        ]
        | None
    ) = None
    valuation_date: Date | None = None
    """Today, perhaps with a clock time and a zone. With it, any time may be an ISO date."""
    day_count: Literal["ACT/365F", "ACT/360", "30/360"] = "ACT/365F"

    @property
    def spots(self) -> tuple[float, ...]:
        if self.spot is None:
            raise refusal(("market", "spot"), "is required: today's price", kind="missing")
        return self.spot if isinstance(self.spot, tuple) else (self.spot,)

    def rates(self, clock: Clock) -> Curve:
        if self.rate is None:
            raise refusal(("market", "rate"), "is required; give 0 for none", kind="missing")
        return rate_curve(self.rate, clock, ("market", "rate"))

    def carries(self, rate: Curve, clock: Clock) -> list[Curve]:
        """Gives the growth rate of each asset's forward."""
        assets = len(self.spots)
        if self.underlying != "fx" and self.foreign_rate is not None:
            raise refusal(
                ("market", "foreign_rate"), 'needs "underlying": "fx"; add that or drop it'
            )
        if self.underlying != "equity" and self.dividend_yield:
            instead = "use foreign_rate" if self.underlying == "fx" else "drop it"
            raise refusal(
                ("market", "dividend_yield"),
                f'an underlying "{self.underlying}" has no dividend yield; {instead}',
            )
        if self.underlying != "equity" and self.quanto:
            raise refusal(("market", "quanto"), 'needs "underlying": "equity"; drop one of them')
        if self.underlying == "future":
            return [ZERO] * assets
        name = "foreign_rate" if self.underlying == "fx" else "dividend_yield"
        given = self.foreign_rate if self.underlying == "fx" else self.dividend_yield or 0.0
        if given is None:
            raise refusal(("market", name), "an fx underlying needs it; give 0 if there is none")
        yields = [
            rate_curve(q, clock, loc) for q, loc in per_asset(given, assets, ("market", name))
        ]
        if not self.quanto:
            return [rate - entry for entry in yields]
        return [
            (rate_curve(quanto.rate, clock, (*loc, "rate")) if quanto else rate) - entry
            for entry, (quanto, loc) in zip(yields, self.quantos, strict=True)
        ]

    @property
    def quantos(self) -> list[tuple[Quanto | None, Location]]:
        return per_asset(self.quanto, len(self.spots), ("market", "quanto"))
