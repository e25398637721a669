"""Clients of a running service. Their methods are the package's functions of the same names."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Iterable, Sequence
from typing import Any, Generic, Self, TypeVar, cast

import httpx

from pathprice.local import Json, batch_of
from pathprice.pricing.requests.books import BATCH_SECONDS, ScenarioResult
from pathprice.pricing.requests.portfolios import PortfolioResult
from pathprice.pricing.requests.quotes import CalibrationResult, DensityResult, VolatilityResult
from pathprice.pricing.requests.request import PriceRequest
from pathprice.pricing.requests.surfaces import SurfaceResult
from pathprice.pricing.schema.result import Failure, PriceResult
from pathprice.protocol import Conversation, Progress, Protocol, Reply, Send, ServiceError

T = TypeVar("T")
H = TypeVar("H", httpx.Client, httpx.AsyncClient)
CONNECT_SECONDS = 5
_IMPLIED = "/v1/implied-volatility"


class _Base(Generic[H]):
    _kind: type[H]

    def __init__(
        self,
        url: str,
        api_key: str | None = None,
        *,
        timeout: float | None = None,
        retries: int = 5,
        **httpx_options: Any,
    ) -> None:
        """Connects to the service at `url`.

        `timeout` is the longest silence to wait through; by default it is the call's time limit
        plus 30 s.

        A busy or absent service is tried `retries` more times. Other options go to httpx.
        """
        if not url.startswith(("http://", "https://")):
            raise ValueError(f"url should be such as http://127.0.0.1:8000, not {url!r}")
        if api_key and not (api_key.isascii() and api_key.isprintable()):
            raise ValueError("api_key should be printable ASCII")
        self._http: H = self._kind(base_url=url, **httpx_options)
        self._says = Protocol(str(self._http.base_url.copy_with(userinfo=b"")), retries, timeout)
        if api_key:
            self._http.headers["Authorization"] = f"Bearer {api_key.strip()}"

    def _arguments(self, send: Send) -> dict[str, Any]:
        accept = "application/x-ndjson" if send.on_line else "application/json"
        return {
            "method": "GET" if send.body is None else "POST",
            "url": send.path,
            "content": send.body,
            "headers": {"Content-Type": "application/json", "Accept": accept},
            "timeout": httpx.Timeout(send.seconds, connect=min(CONNECT_SECONDS, send.seconds)),
        }

    def _failed(self, error: httpx.RequestError, send: Send) -> Reply:
        """Turns a failed connection into a reply.

        Work that has had its whole time is not asked for again.
        """
        if isinstance(error, httpx.ReadTimeout):
            message = f"no answer from {self._says.url} in {send.seconds:g} s; raise `timeout`"
            raise ServiceError(message) from error
        return Reply(0, trouble=str(error) or type(error).__name__)


class Client(_Base[httpx.Client]):
    _kind = httpx.Client

    def price(
        self, request: Json | PriceRequest, *, progress: Progress | None = None
    ) -> PriceResult:
        return self._run(self._says.ask("/v1/price", request, PriceResult, progress))

    def price_batch(
        self,
        requests: Iterable[Json | PriceRequest],
        *,
        market: Json | None = None,
        model: Json | None = None,
        time_limit: float = BATCH_SECONDS,
        progress: Progress | None = None,
    ) -> list[PriceResult | Failure]:
        batch = batch_of(requests, market, model, time_limit)
        return self._run(self._says.batch("/v1/price/batch", batch, PriceResult, progress))

    def price_table(self, table: Any, /, greeks: Sequence[str] = (), **columns: Any) -> Any:
        return self._run(self._says.table("/v1/price/table", table, columns, greeks=greeks))

    def implied_volatility_table(self, table: Any, /, **columns: Any) -> Any:
        return self._run(self._says.table(f"{_IMPLIED}/table", table, columns))

    def portfolio(self, request: Json, *, progress: Progress | None = None) -> PortfolioResult:
        return self._run(self._says.ask("/v1/portfolio", request, PortfolioResult, progress))

    def scenarios(self, request: Json) -> ScenarioResult:
        return self._run(self._says.ask("/v1/scenarios", request, ScenarioResult))

    def implied_volatility(self, request: Json) -> VolatilityResult:
        return self._run(self._says.ask(_IMPLIED, request, VolatilityResult))

    def implied_volatilities(
        self,
        requests: Iterable[Json],
        *,
        market: Json | None = None,
        model: str | None = None,
        time_limit: float = BATCH_SECONDS,
    ) -> list[VolatilityResult | Failure]:
        batch = batch_of(requests, market, model, time_limit)
        return self._run(self._says.batch(f"{_IMPLIED}/batch", batch, VolatilityResult))

    def calibrate(self, request: Json) -> CalibrationResult:
        return self._run(self._says.ask("/v1/calibrate", request, CalibrationResult))

    def density(self, request: Json) -> DensityResult:
        return self._run(self._says.ask("/v1/density", request, DensityResult))

    def surface(self, request: Json) -> SurfaceResult:
        return self._run(self._says.ask("/v1/surface", request, SurfaceResult))

    def capabilities(self) -> dict[str, Any]:
        return self._run(self._says.capabilities())

    def close(self) -> None:
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _run(self, conversation: Conversation[T]) -> T:
        reply = None
        while True:
            try:
                step = conversation.send(reply)
            except StopIteration as end:
                return cast(T, end.value)
            if not isinstance(step, Send):
                time.sleep(step)
                continue
            try:
                with self._http.stream(**self._arguments(step)) as response:
                    for chunk in response.iter_bytes():
                        step.take(chunk)
                reply = Reply(response.status_code, response.headers.get("Retry-After"))
            except httpx.RequestError as error:
                reply = self._failed(error, step)


class AsyncClient(_Base[httpx.AsyncClient]):
    _kind = httpx.AsyncClient

    async def price(
        self, request: Json | PriceRequest, *, progress: Progress | None = None
    ) -> PriceResult:
        return await self._run(self._says.ask("/v1/price", request, PriceResult, progress))

    async def price_batch(
        self,
        requests: Iterable[Json | PriceRequest],
        *,
        market: Json | None = None,
        model: Json | None = None,
        time_limit: float = BATCH_SECONDS,
        progress: Progress | None = None,
    ) -> list[PriceResult | Failure]:
        batch = batch_of(requests, market, model, time_limit)
        return await self._run(self._says.batch("/v1/price/batch", batch, PriceResult, progress))

    async def price_table(self, table: Any, /, greeks: Sequence[str] = (), **columns: Any) -> Any:
        return await self._run(self._says.table("/v1/price/table", table, columns, greeks=greeks))

    async def implied_volatility_table(self, table: Any, /, **columns: Any) -> Any:
        return await self._run(self._says.table(f"{_IMPLIED}/table", table, columns))

    async def portfolio(
        self, request: Json, *, progress: Progress | None = None
    ) -> PortfolioResult:
        return await self._run(self._says.ask("/v1/portfolio", request, PortfolioResult, progress))

    async def scenarios(self, request: Json) -> ScenarioResult:
        return await self._run(self._says.ask("/v1/scenarios", request, ScenarioResult))

    async def implied_volatility(self, request: Json) -> VolatilityResult:
        return await self._run(self._says.ask(_IMPLIED, request, VolatilityResult))

    async def implied_volatilities(
        self,
        requests: Iterable[Json],
        *,
        market: Json | None = None,
        model: str | None = None,
        time_limit: float = BATCH_SECONDS,
    ) -> list[VolatilityResult | Failure]:
        batch = batch_of(requests, market, model, time_limit)
        return await self._run(self._says.batch(f"{_IMPLIED}/batch", batch, VolatilityResult))

    async def calibrate(self, request: Json) -> CalibrationResult:
        return await self._run(self._says.ask("/v1/calibrate", request, CalibrationResult))

    async def density(self, request: Json) -> DensityResult:
        return await self._run(self._says.ask("/v1/density", request, DensityResult))

    async def surface(self, request: Json) -> SurfaceResult:
        return await self._run(self._says.ask("/v1/surface", request, SurfaceResult))

    async def capabilities(self) -> dict[str, Any]:
        return await self._run(self._says.capabilities())

    async def aclose(self) -> None:
        await self._http.aclose()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.aclose()

    async def _run(self, conversation: Conversation[T]) -> T:
        reply = None
        while True:
            try:
                step = conversation.send(reply)
            except StopIteration as end:
                return cast(T, end.value)
            if not isinstance(step, Send):
                await asyncio.sleep(step)
                continue
            try:
                async with self._http.stream(**self._arguments(step)) as response:
                    async for chunk in response.aiter_bytes():
                        step.take(chunk)
                reply = Reply(response.status_code, response.headers.get("Retry-After"))
            except httpx.RequestError as error:
                reply = self._failed(error, step)
