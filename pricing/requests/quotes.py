"""Requests that start from market quotes: implied volatility, calibration and the density."""

from __future__ import annotations

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, SkipValidation

from pathprice.pricing.instruments.vanilla import Vanilla
from pathprice.pricing.market.inputs import Market
from pathprice.pricing.models import Model
from pathprice.pricing.models.local_vol import LocalVol
from pathprice.pricing.requests.books import BATCH_SECONDS
from pathprice.pricing.requests.request import Id, TimeLimit
from pathprice.pricing.schema.base import (
    WHOLE,
    Amount,
    Frozen,
    NonNegative,
    Positive,
    Request,
    Right,
    Time,
)
from pathprice.pricing.schema.limits import MAX_QUOTES, MAX_VOLATILITY
from pathprice.pricing.schema.result import VERSION, ErrorEstimate, Failure, Timing


def _name(model: Any) -> Any:
    return model["type"] if isinstance(model, dict) and model.keys() == {"type"} else model


Convention = Annotated[Literal["black_scholes", "bachelier"], BeforeValidator(_name)]
Fitted = Literal["heston", "bates", "merton", "kou", "variance_gamma", "nig", "cgmy"]


class VolatilityRequest(Request):
    instrument: Vanilla
    market: Market
    price: Amount
    model: Convention = "black_scholes"
    tolerance: Positive | None = None
    """Of the volatility. A European's is found to machine precision, whatever this is."""
    time_limit: TimeLimit = 30.0
    id: Id | None = None


class VolatilityBatch(Request):
    requests: list[SkipValidation[VolatilityRequest]]
    market: Market | None = None
    """For each item that has none of its own."""
    model: Convention | None = None
    time_limit: TimeLimit = BATCH_SECONDS


class VolatilityResult(Frozen):
    id: str | None = None
    volatility: float
    error: ErrorEstimate
    timing: Timing
    warnings: list[str] = Field(default_factory=list)
    version: str = VERSION


class VolatilityResults(Frozen):
    results: list[VolatilityResult | Failure]
    timing: Timing
    version: str = VERSION


class ExactQuote(Frozen):
    """A European vanilla. Give `price` and `right`, or `implied_vol`."""

    strike: Positive
    right: Right | None = None
    price: Amount | None = None
    implied_vol: Annotated[float, Field(strict=True, gt=0, lt=MAX_VOLATILITY)] | None = None


class Quote(ExactQuote):
    expiry: Time
    weight: NonNegative = 1.0
    """Of its squared miss in volatility."""


class CalibrationRequest(Request):
    market: Market
    model: Annotated[Fitted, BeforeValidator(_name)]
    quotes: Annotated[tuple[Quote, ...], Field(min_length=1, max_length=MAX_QUOTES)]
    start: dict[str, Amount] = Field(default_factory=dict, max_length=20)
    """First guesses, by parameter."""
    fixed: dict[str, Amount] = Field(default_factory=dict, max_length=20)
    """Parameters that are not fitted."""
    time_limit: TimeLimit = 30.0
    id: Id | None = None


class QuoteFit(Frozen):
    right: Right
    price: float
    """As quoted."""
    model_price: float
    miss: float
    """The model's price less the quote."""
    implied_vol: float
    vol_miss: float | None = None
    """The same in volatility; none if the model's price fixes no volatility."""


class CalibrationResult(Frozen):
    id: str | None = None
    model: Model
    """Ready to send with a request for a price."""
    quotes: list[QuoteFit]
    rms_vol_miss: float
    """Weighted."""
    converged: bool
    timing: Timing
    warnings: list[str] = Field(default_factory=list)
    version: str = VERSION


class StrikeQuote(ExactQuote):
    """It may have a `bid` and an `ask` in place of its `price`."""

    bid: Amount | None = None
    ask: Amount | None = None


class DensityRequest(Request):
    market: Market
    expiry: Time
    quotes: Annotated[tuple[StrikeQuote, ...], Field(max_length=MAX_QUOTES)] = ()
    model: LocalVol | None = None
    """A surface, such as /v1/surface gives, in place of the quotes."""
    prior: Model | None = None
    """With it, the density is the nearest to this model's (Kullback-Leibler)."""
    points: Annotated[int, Field(strict=True, ge=2, le=10_000), WHOLE] = 201
    time_limit: TimeLimit = 30.0
    id: Id | None = None


class DensityResult(Frozen):
    id: str | None = None
    spots: list[float]
    """Prices at the expiry, evenly spaced over all but 1e-6 of the probability on either side."""
    density: list[float]
    cumulative: list[float]
    forward: float
    entropy: float
    relative_entropy: float | None = None
    """From the prior."""
    misses: list[float]
    """Each quote's price under the density, less the quote or its middle."""
    timing: Timing
    warnings: list[str] = Field(default_factory=list)
    version: str = VERSION
