"""Option prices to a tolerance, each with a true error estimate.

>>> import pathprice
>>> result = pathprice.price({
...     "instrument": {"type": "vanilla", "right": "call", "strike": 100, "expiry": 1},
...     "market": {"spot": 100, "rate": 0.05},
...     "model": {"type": "black_scholes", "volatility": 0.2},
... })
>>> round(result.price, 6), result.error.tolerance_met
(10.450584, True)
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import cache
from typing import TYPE_CHECKING, Any, TypeAlias

from pricing.errors import RequestError, refusal
from pricing.schema.books import BATCH_SECONDS, ScenarioResult
from pricing.schema.quotes import CalibrationResult, DensityResult, VolatilityResult
from pricing.schema.request import PriceRequest
from pricing.schema.result import Failure, PriceResult

if TYPE_CHECKING:
    from service.pricer import Pricer

__all__ = [
    "Failure",
    "PriceRequest",
    "PriceResult",
    "RequestError",
    "calibrate",
    "density",
    "implied_volatilities",
    "implied_volatility",
    "price",
    "price_batch",
    "scenarios",
]

_Json: TypeAlias = Mapping[str, Any]


def price(request: _Json | PriceRequest) -> PriceResult:
    """Price one request in this process. A refused one raises `RequestError`."""
    return _pricer().price(request)


def price_batch(
    requests: Iterable[_Json | PriceRequest],
    *,
    market: _Json | None = None,
    model: _Json | None = None,
    time_limit: float = BATCH_SECONDS,
) -> list[PriceResult | Failure]:
    """Price each request, in order. A refused one is a `Failure` in its place.

    `market` and `model` serve the requests that have none. `time_limit` is for all of them.
    """
    return _pricer().price_batch(_batch(requests, market, model, time_limit)).results


def scenarios(request: _Json) -> ScenarioResult:
    """Price `trades` over `ladders` of spot, volatility, rate and time."""
    result: ScenarioResult = _call("/v1/scenarios", request)
    return result


def implied_volatility(request: _Json) -> VolatilityResult:
    """The volatility at which a vanilla `instrument` in a `market` has this `price`."""
    result: VolatilityResult = _call("/v1/implied-volatility", request)
    return result


def implied_volatilities(
    requests: Iterable[_Json],
    *,
    market: _Json | None = None,
    model: str | None = None,
    time_limit: float = BATCH_SECONDS,
) -> list[VolatilityResult | Failure]:
    """A whole chain at once, as `price_batch` does for prices."""
    batch = _batch(requests, market, model, time_limit)
    return list(_call("/v1/implied-volatility/batch", batch).results)


def calibrate(request: _Json) -> CalibrationResult:
    """Fit a `model` to `quotes` in a `market`."""
    result: CalibrationResult = _call("/v1/calibrate", request)
    return result


def density(request: _Json) -> DensityResult:
    """The risk-neutral density at an `expiry`, from its `quotes`."""
    result: DensityResult = _call("/v1/density", request)
    return result


def _batch(requests: Iterable[Any], market: Any, model: Any, time_limit: float) -> _Json:
    if isinstance(requests, Mapping | PriceRequest | str):
        raise refusal(("requests",), "must be a list of requests", kind="list_type")
    return {"requests": list(requests), "market": market, "model": model, "time_limit": time_limit}


def _call(path: str, request: _Json) -> Any:
    from service.call import Call
    from service.routes import ROUTES

    return next(route for route in ROUTES if route.path == path).work(_pricer(), request, Call())


@cache
def _pricer() -> Pricer:
    """Made on first use, so that importing the package loads no engine."""
    from service.pricer import Pricer
    from service.settings import Settings

    return Pricer(Settings())
