"""Pricing in this process."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from itertools import count
from typing import TYPE_CHECKING, Any, TypeAlias

from pathprice.pricing.requests.books import BATCH_SECONDS, ScenarioResult
from pathprice.pricing.requests.portfolios import PortfolioResult
from pathprice.pricing.requests.quotes import CalibrationResult, DensityResult, VolatilityResult
from pathprice.pricing.requests.request import PriceRequest
from pathprice.pricing.requests.surfaces import SurfaceResult
from pathprice.pricing.schema.errors import refusal
from pathprice.pricing.schema.python_values import is_table, plain
from pathprice.pricing.schema.result import Failure, PriceResult
from pathprice.protocol import Progress
from pathprice.service.scheduling.call import Call

if TYPE_CHECKING:
    from pathprice.service.operations.pricer import Pricer

Json: TypeAlias = Mapping[str, Any]


def price(request: Json | PriceRequest, *, progress: Progress | None = None) -> PriceResult:
    """Price one request in this process. A refused one raises `RequestError`.

    `progress` is called with each improving price and its error.
    """
    return pricer().price(request, _heard_by(progress))


def price_batch(
    requests: Iterable[Json | PriceRequest],
    *,
    market: Json | None = None,
    model: Json | None = None,
    time_limit: float = BATCH_SECONDS,
    progress: Progress | None = None,
) -> list[PriceResult | Failure]:
    """Price each request, in order. A refused one is a `Failure` in its place.

    `market` and `model` serve the requests that have none. `time_limit` is for all of them.
    `progress` is called with the number that are done, and the number in all.
    """
    batch, done = batch_of(requests, market, model, time_limit), count(1)
    tell = (lambda _: progress(next(done), len(batch["requests"]))) if progress else None
    return pricer().price_batch(batch, Call(tell)).results


def price_table(table: Any, /, greeks: Sequence[str] = (), **columns: Any) -> Any:
    """Price each row of a dict of arrays, or of a pandas, Polars or Arrow table.

    A keyword gives a column that is the same in every row. The result is a table of the same kind.
    A bad row has its reason in `problem`, and no number.
    """
    from pathprice.service.books import frames, typed

    figures = typed.prices(pricer(), table, greeks, columns, Call())
    return frames.like(table, {name: figures.column(name) for name in figures.names})


def implied_volatility_table(table: Any, /, **columns: Any) -> Any:
    """Find the volatility that gives each row's `price`, as `price_table` does for prices."""
    from pathprice.service.books import frames, typed

    figures = typed.volatilities(pricer(), table, columns, Call())
    return frames.like(table, {name: figures.column(name) for name in figures.names})


def portfolio(request: Json, *, progress: Progress | None = None) -> PortfolioResult:
    """Value many `trades` on one `market`. Those that are simulated share their paths.

    `progress` is called with each improving value of the whole, and its error.
    """
    result: PortfolioResult = _call("/v1/portfolio", request, progress)
    return result


def scenarios(request: Json) -> ScenarioResult:
    """Price `trades` over `ladders` of spot, volatility, rate and time."""
    result: ScenarioResult = _call("/v1/scenarios", request)
    return result


def implied_volatility(request: Json) -> VolatilityResult:
    """Find the volatility at which a vanilla `instrument` in a `market` has this `price`."""
    result: VolatilityResult = _call("/v1/implied-volatility", request)
    return result


def implied_volatilities(
    requests: Iterable[Json],
    *,
    market: Json | None = None,
    model: str | None = None,
    time_limit: float = BATCH_SECONDS,
) -> list[VolatilityResult | Failure]:
    """Find the implied volatilities of a whole chain, as `price_batch` does for prices."""
    batch = batch_of(requests, market, model, time_limit)
    return list(_call("/v1/implied-volatility/batch", batch).results)


def calibrate(request: Json) -> CalibrationResult:
    """Fit a `model` to `quotes` in a `market`."""
    result: CalibrationResult = _call("/v1/calibrate", request)
    return result


def density(request: Json) -> DensityResult:
    """Find the risk-neutral density at an `expiry`, from its `quotes`."""
    result: DensityResult = _call("/v1/density", request)
    return result


def surface(request: Json) -> SurfaceResult:
    """Fit forwards and a local volatility without arbitrage to a chain's `quotes`."""
    result: SurfaceResult = _call("/v1/surface", request)
    return result


def batch_of(requests: Iterable[Any], market: Any, model: Any, time_limit: float) -> Json:
    if isinstance(requests, Mapping | PriceRequest | str):
        raise refusal(("requests",), "must be a list of requests", kind="list_type")
    if is_table(requests):
        requests = plain(requests)
    return {"requests": list(requests), "market": market, "model": model, "time_limit": time_limit}


def _heard_by(progress: Progress | None) -> Call:
    def tell(line: dict[str, Any]) -> None:
        if progress:
            progress(line["progress"]["price"], line["progress"]["error"])

    return Call(tell if progress else None)


def _call(path: str, request: Json, progress: Progress | None = None) -> Any:
    from pathprice.service.http.routes import ROUTES

    return next(route for route in ROUTES if route.path == path).work(
        pricer(), request, _heard_by(progress)
    )


@cache
def pricer() -> Pricer:
    """Makes the pricer on first use, so that importing the package loads no engine."""
    from pathprice.service.operations.pricer import Pricer
    from pathprice.service.settings import Settings

    return Pricer(Settings())
