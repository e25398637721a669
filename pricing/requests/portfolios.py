"""The request for many trades on one market, and its result."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import Field, SkipValidation

from pathprice.pricing.instruments import Instrument
from pathprice.pricing.market.inputs import ASSETS, Market
from pathprice.pricing.models import Model
from pathprice.pricing.requests.books import BATCH_SECONDS
from pathprice.pricing.requests.request import GreekName, Id, TimeLimit
from pathprice.pricing.schema.base import WHOLE, Amount, Flag, Frozen, Positive, Request
from pathprice.pricing.schema.display import as_text, greek_lines, with_error
from pathprice.pricing.schema.notebooks import html_table
from pathprice.pricing.schema.result import (
    VERSION,
    ErrorEstimate,
    Failure,
    Greek,
    PriceResult,
    Timing,
)

_Name = Annotated[str, Field(strict=True, min_length=1, max_length=200)]


class NamedMarket(Market):
    names: Annotated[tuple[_Name, ...], ASSETS] | None = None
    """One for each asset, by which a trade may name its own."""


class Position(Request):
    instrument: Instrument
    assets: (
        Annotated[tuple[Annotated[int, Field(strict=True), WHOLE] | _Name, ...], ASSETS] | None
    ) = None
    """Its own, in order, by name or by place from 0. The default is all of them."""
    quantity: Amount = 1.0
    """Negative if sold."""
    tolerance: Positive | None = None
    """Of one unit's price."""
    id: Id | None = None


class PortfolioRequest(Request):
    market: NamedMarket = NamedMarket()
    model: Model
    trades: Annotated[list[SkipValidation[Position]], Field(min_length=1)]
    greeks: Annotated[tuple[Literal[GreekName, "gradient"], ...], Field(max_length=100)] | None = (
        None
    )
    """Of the whole, over all the assets."""
    trade_greeks: Flag = False
    """Whether each trade's result has its own Greeks too."""
    device: Literal["auto", "cpu", "gpu"] = "auto"
    time_limit: TimeLimit = BATCH_SECONDS
    """Seconds for all of it."""
    id: Id | None = None


class PortfolioResult(Frozen):
    id: str | None = None
    value: float | None = None
    """Σ quantity·price. It is left out, with the error and the Greeks, if a trade was refused."""
    error: ErrorEstimate | None = None
    greeks: dict[str, Greek] | None = None
    trades: list[PriceResult | Failure]
    """For one unit of each, in order."""
    warnings: list[str] = Field(default_factory=list)
    timing: Timing
    version: str = VERSION

    def __str__(self) -> str:
        return as_text([*self._lines(), *(("trade", "  ".join(row)) for row in self._rows())])

    def _repr_html_(self) -> str:
        return html_table(self._lines()) + html_table(self._rows(), ("trade", "price", "method"))

    def _lines(self) -> list[tuple[str, str]]:
        lines = [("value", with_error(self.value, self.error.estimate))] if self.error else []
        for name, greek in (self.greeks or {}).items():
            lines += greek_lines(name, greek.value, greek.error)
        return lines + [("warning", warning) for warning in self.warnings]

    def _rows(self) -> list[tuple[str, ...]]:
        return [
            (own.id or str(place), own.row()["problem"])
            if isinstance(own, Failure)
            else (own.id or str(place), with_error(own.price, own.error.estimate), own.method.type)
            for place, own in enumerate(self.trades)
        ]
