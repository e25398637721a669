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

import importlib
from typing import TYPE_CHECKING

from pathprice.service.collector import collector_paused

if TYPE_CHECKING:
    from pathprice.client import AsyncClient, Client

with collector_paused():
    from pathprice.local import (
        calibrate,
        density,
        implied_volatilities,
        implied_volatility,
        implied_volatility_table,
        portfolio,
        price,
        price_batch,
        price_table,
        scenarios,
        surface,
    )
    from pathprice.pricing.requests.request import PriceRequest
    from pathprice.pricing.schema.errors import RequestError
    from pathprice.pricing.schema.result import Failure, PriceResult
    from pathprice.protocol import ServiceError
    from pathprice.tables import rows

__all__ = [
    "AsyncClient",
    "Client",
    "Failure",
    "PriceRequest",
    "PriceResult",
    "RequestError",
    "ServiceError",
    "calibrate",
    "density",
    "implied_volatilities",
    "implied_volatility",
    "implied_volatility_table",
    "portfolio",
    "price",
    "price_batch",
    "price_table",
    "rows",
    "scenarios",
    "surface",
]


def __getattr__(name: str) -> object:
    """Loads the clients when they are first named, as httpx is slow to import."""
    if name in ("AsyncClient", "Client"):
        return getattr(importlib.import_module("pathprice.client"), name)
    raise AttributeError(f"module 'pathprice' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
