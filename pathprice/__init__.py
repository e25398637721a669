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
from typing import TYPE_CHECKING, Any

from pricing.errors import RequestError, refusal
from pricing.schema.request import PriceRequest
from pricing.schema.result import Failure, PriceResult

if TYPE_CHECKING:
    from service.pricer import Pricer

__all__ = ["Failure", "PriceRequest", "PriceResult", "RequestError", "price", "price_batch"]


def price(request: Mapping[str, Any] | PriceRequest) -> PriceResult:
    """Price one request in this process. A refused one raises `RequestError`."""
    return _pricer().price(request)


def price_batch(
    requests: Iterable[Mapping[str, Any] | PriceRequest],
) -> list[PriceResult | Failure]:
    """Price each request, in order. A refused one is a `Failure` in its place."""
    if isinstance(requests, Mapping | PriceRequest | str):
        raise refusal(("requests",), "must be a list of requests", kind="list_type")
    return _pricer().price_batch(list(requests))


@cache
def _pricer() -> Pricer:
    """Made on first use, so that importing the package loads no engine."""
    from service.pricer import Pricer
    from service.settings import Settings

    return Pricer(Settings())
