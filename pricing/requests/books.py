"""Requests for many trades at once: a batch, a book in a file, and scenarios."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, SkipValidation

from pathprice.pricing.market.inputs import Market
from pathprice.pricing.models import Model
from pathprice.pricing.requests.request import GreekName, Id, PriceRequest, TimeLimit
from pathprice.pricing.schema.base import Amount, Date, Frozen, Request, Years
from pathprice.pricing.schema.limits import MAX_AMOUNT, MAX_LADDER, MAX_RATE, MAX_TIME_LIMIT
from pathprice.pricing.schema.result import VERSION, Failure, Timing

BATCH_SECONDS = 300.0
REPEATED = ("column", "set")  # the options of a book that may be given several times
_RUNGS = Field(min_length=1, max_length=MAX_LADDER)


class Shared(Request):
    """Items are validated one by one, so that a bad one fails alone."""

    market: Market | None = None
    """For each item that has none of its own."""
    model: Model | None = None
    """For each item that has none of its own."""

    def filled(self, item: Any) -> Any:
        if not ((self.market or self.model) and isinstance(item, Mapping)):
            return item
        shared = {"market": self.market, "model": self.model}
        return {name: value for name, value in shared.items() if value} | dict(item)


class BatchRequest(Shared):
    requests: list[SkipValidation[PriceRequest]]
    time_limit: TimeLimit = BATCH_SECONDS
    """Seconds for the whole batch. An item also keeps its own limit."""


def _names(given: Any) -> Any:
    if not isinstance(given, str):
        return given
    return [] if given in ("", "none") else [name.strip() for name in given.lower().split(",")]


def _lines(given: Any) -> Any:
    texts = [given] if isinstance(given, str) else given
    if not (isinstance(texts, list | tuple) and all(isinstance(text, str) for text in texts)):
        return given
    lines = [line.strip() for text in texts for line in text.splitlines() if line.strip()]
    if wrong := [line for line in lines if "=" not in line.strip("=")]:
        raise ValueError(f"should be two parts with = between them, unlike {wrong[0][:40]!r}")
    return lines


GreekNames = Annotated[tuple[GreekName, ...], BeforeValidator(_names, json_schema_input_type=str)]
_Pairs = Annotated[tuple[str, ...], BeforeValidator(_lines), Field(max_length=256)]


class BookOptions(Frozen):
    """These come from a URL's query or the command line, so each may be text."""

    greeks: GreekNames = ("delta", "gamma", "vega", "theta", "rho")
    """Names with commas between them, or none."""
    valuation_date: Date | None = None
    """For the rows that have none."""
    column: _Pairs = ()
    """TITLE=FIELD reads a column as a field, as in "Px=spot", "Term=expiry (days)" or
    "Beta=ignore". It may be repeated."""
    set: _Pairs = ()
    """FIELD=VALUE gives a field's value for all rows, as in "rate=0.04". It may be repeated."""
    dates: Literal["dmy", "mdy", "ymd"] | None = None
    """How to read 03/04/27, if the file does not settle it."""
    decimal: Literal["point", "comma"] | None = None
    """How to read 1,250, if the file does not settle it."""
    sheet: str | None = None
    """Of a workbook in which several hold trades."""
    encoding: str | None = None
    """Of a CSV file that is not in Unicode, CP949 or Windows-1252."""
    format: Literal["csv", "xlsx", "parquet", "arrow"] | None = None
    """Of the output; the input's by default."""
    separators: Literal["standard", "input"] | None = None
    """Of a CSV output: commas and decimal points by default, or those of the input."""
    time_limit: Annotated[float, Field(gt=0, le=MAX_TIME_LIMIT)] = MAX_TIME_LIMIT
    """Seconds for the whole book."""

    @property
    def mapped(self) -> dict[str, str]:
        """Gives the `column` option, by title."""
        parts = (pair.rpartition("=") for pair in self.column)
        return {title.strip(): field.strip() for title, _, field in parts}

    @property
    def given(self) -> dict[str, str]:
        """Gives the `set` option, by field."""
        parts = (pair.partition("=") for pair in self.set)
        return {field.strip(): value.strip() for field, _, value in parts}


class Trade(PriceRequest):
    quantity: Amount = 1.0
    """Negative if sold."""


class Ladders(Frozen):
    """Every combination of these is a scenario."""

    spot: Annotated[tuple[Annotated[float, Field(strict=True, gt=-1, le=1e6)], ...], _RUNGS] = (
        0.0,
    )
    """Relative moves of every spot: -0.1 is a fall of 10%."""
    volatility: Annotated[
        tuple[Annotated[float, Field(strict=True, ge=-MAX_AMOUNT, le=MAX_AMOUNT)], ...], _RUNGS
    ] = (0.0,)
    """Added to what vega moves: 0.01 is one point."""
    rate: Annotated[
        tuple[Annotated[float, Field(strict=True, ge=-MAX_RATE, le=MAX_RATE)], ...], _RUNGS
    ] = (0.0,)
    """Added to the rate."""
    time: Annotated[tuple[Years, ...], _RUNGS] = (0.0,)
    """Years that pass."""


class ScenarioRequest(Shared):
    trades: Annotated[list[SkipValidation[Trade]], Field(min_length=1)]
    ladders: Ladders
    time_limit: TimeLimit = 30.0
    """Seconds for all of it."""
    id: Id | None = None


class Scenario(Frozen):
    spot: float
    volatility: float
    rate: float
    time: float
    value: float | None = None
    """Of the whole book: Σ quantity·price. None if a trade failed."""
    error: float | None = None


class TradePrices(Frozen):
    id: str | None = None
    quantity: float
    prices: list[float]
    """Of one unit, in the order of the scenarios."""
    errors: list[float]
    tolerance_met: bool
    methods: list[str]
    warnings: list[str]


class ScenarioResult(Frozen):
    id: str | None = None
    scenarios: list[Scenario]
    """The spot changes fastest, then the volatility, the rate and the time."""
    trades: list[TradePrices | Failure]
    timing: Timing
    version: str = VERSION
