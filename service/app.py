"""The HTTP routes. The event loop reads bodies and does closed forms; threads do all else."""

from __future__ import annotations

import logging
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from importlib.metadata import version
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import RedirectResponse
from pydantic import BaseModel
from starlette.exceptions import HTTPException

from pricing.errors import RequestError
from pricing.schema.result import Failure, Fault
from pricing.schema.validation import validate
from pricing.solver import Job
from service import bodies, openapi
from service.call import Call
from service.capabilities import capabilities
from service.pricer import Pricer
from service.results import INTERNAL_FAULT
from service.routes import PRICE, ROUTES, Route
from service.settings import Settings

INLINE_BYTES = 2048  # a longer body is parsed in a thread

log = logging.getLogger("pathprice")


def create_app(settings: Settings | None = None) -> FastAPI:
    pricer = Pricer(settings or Settings())
    body_mb = pricer.settings.max_body_mb

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        log.info(await run_in_threadpool(pricer.hardware.describe))
        yield
        pricer.hardware.close()

    app = FastAPI(
        title="pathprice",
        version=version("pathprice"),
        summary="Ask for a tolerance; get a price whose error estimate is true.",
        lifespan=lifespan,
        exception_handlers={RequestError: _refused, HTTPException: _no_route, Exception: _failed},
    )

    def add(route: Route) -> None:
        async def endpoint(request: Request) -> Response:
            body, call = await bodies.read(request, body_mb), Call()
            given = None
            if route is PRICE and len(body) <= INLINE_BYTES:
                given = validate(bodies.parse(body))
                if job := Job.if_closed_form(given):
                    return _reply(pricer.price_job(job, call))
            return await run_in_threadpool(
                lambda: _reply(route.work(pricer, given or bodies.parse(body), call))
            )

        app.post(
            route.path,
            name=route.path,
            summary=route.summary,
            response_model=route.result,
            responses=openapi.REFUSALS,
            openapi_extra=openapi.body_of(route),
        )(endpoint)

    for route in ROUTES:
        add(route)

    @app.get("/v1/capabilities")
    async def list_capabilities() -> dict[str, Any]:
        """Which method prices which instrument under which model, on which device; the limits."""
        return capabilities(pricer.hardware, pricer.settings)

    @app.get("/healthz")
    async def alive() -> dict[str, str]:
        """The process is alive."""
        return {"status": "ok"}

    @app.get("/readyz")
    async def ready() -> dict[str, str]:
        """The self-tests are done, and requests can be priced."""
        return {"status": "ready", "device": "gpu" if pricer.hardware.gpu else "cpu"}

    @app.get("/", include_in_schema=False)
    async def home() -> Response:
        return RedirectResponse("docs")

    openapi.add_request_schemas(app)
    return app


def _reply(model: BaseModel, status: int = 200, headers: Any = None) -> Response:
    return Response(model.model_dump_json(exclude_none=True), status, headers, "application/json")


def _failure(faults: Sequence[Fault], status: int, headers: Any = None) -> Response:
    return _reply(Failure(detail=list(faults)), status, headers)


async def _refused(request: Request, error: RequestError) -> Response:
    faults = [fault.model_copy(update={"loc": ("body", *fault.loc)}) for fault in error.detail]
    return _failure(faults, error.status, {"Retry-After": "60"} if error.status == 503 else None)


async def _no_route(request: Request, error: HTTPException) -> Response:
    fault = Fault(loc=("path",), msg=f"{error.detail}; /docs lists the routes", type="route")
    return _failure([fault], error.status_code, error.headers)


async def _failed(request: Request, error: Exception) -> Response:
    return _failure([INTERNAL_FAULT], 500)
