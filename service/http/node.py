"""One serving process: its pricer and scheduler, and how a posted request goes through them."""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import partial

from starlette.types import Receive, Scope, Send

from pathprice.pricing.requests.request import PriceRequest
from pathprice.pricing.requests.validation import validate
from pathprice.pricing.schema.errors import RequestError
from pathprice.pricing.schema.result import PriceResult
from pathprice.service.books.ticket import read_ticket
from pathprice.service.http import book_route as books
from pathprice.service.http.bodies import Bodies, parse
from pathprice.service.http.chain_route import fit_chain
from pathprice.service.http.exchange import NDJSON, Exchange
from pathprice.service.http.front import Visit
from pathprice.service.http.metrics import Metrics
from pathprice.service.http.replies import reply
from pathprice.service.http.routes import PRICE, Route
from pathprice.service.operations.pricer import Pricer
from pathprice.service.scheduling.call import Call
from pathprice.service.scheduling.scheduler import Scheduler
from pathprice.service.settings import Settings

INLINE_BYTES = 2048  # a longer body is parsed in a thread


class Node:
    def __init__(self, settings: Settings) -> None:
        self.settings, self.pricer = settings, Pricer(settings)
        self.scheduler, self.bodies = Scheduler(settings), Bodies(settings)
        self.metrics = Metrics(self.pricer.hardware, self.scheduler)

    async def serve(self, route: Route, scope: Scope, receive: Receive, send: Send) -> None:
        """Answers a posted request.

        A closed form costs less than a hand-over to a thread, so it is priced here.
        """
        visit: Visit = scope["visit"]
        body = await self.bodies.read(receive, visit.headers.get(b"content-length", b""))
        stream = NDJSON.encode() in visit.headers.get(b"accept", b"").lower()
        try:
            given: PriceRequest | None = None
            if route is PRICE and len(body) <= INLINE_BYTES and not stream:
                call = Call()
                try:
                    result = self.pricer.price_if_quick(given := validate(parse(body)), call)
                except RequestError:
                    self.metrics.count_refusal()
                    raise
                if result:
                    await reply(self._noted(result, visit))(scope, receive, send)
                    return

            def work(call: Call) -> object:
                try:
                    return self._noted(route.work(self.pricer, given or parse(body), call), visit)
                except RequestError:
                    if route is PRICE:
                        self.metrics.count_refusal()
                    raise

            await self.schedule(work, scope, receive, send, stream=stream)
        finally:
            self.bodies.release(body)

    async def serve_book(self, scope: Scope, receive: Receive, send: Send) -> None:
        work = partial(books.price_book, self.pricer, self.metrics)
        await self._serve_file(work, scope, receive, send)

    async def serve_watched_book(self, scope: Scope, receive: Receive, send: Send) -> None:
        work = partial(books.watch_book, self.pricer, self.metrics)
        await self._serve_file(work, scope, receive, send, stream=True)

    async def serve_chain(self, scope: Scope, receive: Receive, send: Send) -> None:
        await self._serve_file(partial(fit_chain, self.pricer), scope, receive, send)

    async def _serve_file(
        self,
        work: Callable[..., object],
        scope: Scope,
        receive: Receive,
        send: Send,
        *,
        stream: bool = False,
    ) -> None:
        headers, options = scope["visit"].headers, books.options_of(scope["query_string"])
        body = await self.bodies.read(receive, headers.get(b"content-length", b""))
        try:
            upload = books.upload_in(body, headers.get(b"content-type", b""))
            await self.schedule(partial(work, upload, options), scope, receive, send, stream=stream)
        finally:
            self.bodies.release(body)

    async def serve_ticket(self, scope: Scope, receive: Receive, send: Send) -> None:
        body = await self.bodies.read(receive, scope["visit"].headers.get(b"content-length", b""))
        try:
            await self.schedule(lambda call: read_ticket(parse(body)), scope, receive, send)
        finally:
            self.bodies.release(body)

    async def schedule(
        self,
        work: Callable[[Call], object],
        scope: Scope,
        receive: Receive,
        send: Send,
        *,
        stream: bool = False,
    ) -> None:
        call = self.scheduler.admit(scope["visit"].key, time.perf_counter())
        try:
            await Exchange(call, lambda: work(call), stream=stream)(scope, receive, send)
        finally:
            self.scheduler.dismiss(call)

    def _noted(self, result: object, visit: Visit) -> object:
        self.metrics.count(result)
        if name := getattr(result, "id", None):
            visit.notes["id"] = name
        if isinstance(result, PriceResult):
            visit.notes |= {"method": result.method.type, "device": result.device.type}
        return result
