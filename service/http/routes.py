"""The routes that take a JSON request. This one table drives the app and its OpenAPI schema."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from pydantic import BaseModel

from pathprice.pricing.requests import quotes as schema
from pathprice.pricing.requests.books import BatchRequest, ScenarioRequest, ScenarioResult
from pathprice.pricing.requests.portfolios import PortfolioRequest, PortfolioResult
from pathprice.pricing.requests.request import PriceRequest
from pathprice.pricing.requests.surfaces import SurfaceRequest, SurfaceResult
from pathprice.pricing.requests.tables import TableRequest, TableResult, VolatilityTableRequest
from pathprice.pricing.schema.result import BatchResult, PriceResult
from pathprice.service.books import typed
from pathprice.service.http import examples
from pathprice.service.operations import quotes
from pathprice.service.operations.portfolios import portfolio
from pathprice.service.operations.pricer import Pricer
from pathprice.service.operations.scenarios import scenarios
from pathprice.service.scheduling.call import Call


@dataclass(frozen=True, slots=True)
class Route:
    path: str
    summary: str
    request: type[BaseModel]
    result: type[BaseModel]
    work: Callable[[Pricer, Any, Call], BaseModel]
    examples: dict[str, Any]


PRICE = Route(
    "/v1/price", "Price one instrument", PriceRequest, PriceResult, Pricer.price, examples.EXAMPLES
)
BATCH = Route(
    "/v1/price/batch",
    "Price many; an item that fails is a refusal in its place",
    BatchRequest,
    BatchResult,
    Pricer.price_batch,
    examples.BATCHES,
)
ROUTES = (
    PRICE,
    BATCH,
    Route(
        "/v1/price/table",
        "Price a table that is given by column",
        TableRequest,
        TableResult,
        typed.price_table,
        examples.TABLES,
    ),
    Route(
        "/v1/portfolio",
        "Value many trades on one market, with their netted Greeks",
        PortfolioRequest,
        PortfolioResult,
        portfolio,
        examples.PORTFOLIOS,
    ),
    Route(
        "/v1/scenarios",
        "Price a trade or a book over ladders of spot, volatility, rate and time",
        ScenarioRequest,
        ScenarioResult,
        scenarios,
        examples.SCENARIOS,
    ),
    Route(
        "/v1/implied-volatility",
        "The volatility that gives a vanilla's price",
        schema.VolatilityRequest,
        schema.VolatilityResult,
        quotes.implied_volatility,
        examples.VOLATILITIES,
    ),
    Route(
        "/v1/implied-volatility/batch",
        "The volatilities of a whole chain",
        schema.VolatilityBatch,
        schema.VolatilityResults,
        quotes.implied_volatilities,
        examples.CHAINS,
    ),
    Route(
        "/v1/implied-volatility/table",
        "The volatilities of a table that is given by column",
        VolatilityTableRequest,
        TableResult,
        typed.volatility_table,
        examples.VOLATILITY_TABLES,
    ),
    Route(
        "/v1/calibrate",
        "Fit Heston, Bates or a Lévy model to quotes",
        schema.CalibrationRequest,
        schema.CalibrationResult,
        quotes.calibrate,
        examples.CALIBRATIONS,
    ),
    Route(
        "/v1/surface",
        "Forwards and a local volatility without arbitrage, from a chain of quotes",
        SurfaceRequest,
        SurfaceResult,
        quotes.surface,
        examples.SURFACES,
    ),
    Route(
        "/v1/density",
        "The risk-neutral density of one expiry's quotes",
        schema.DensityRequest,
        schema.DensityResult,
        quotes.risk_neutral_density,
        examples.DENSITIES,
    ),
)
