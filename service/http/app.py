"""The FastAPI app: its routes and its life."""

from __future__ import annotations

import logging
import math
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial
from pathlib import Path
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import FileResponse
from fastapi.routing import APIRoute
from fastapi.staticfiles import StaticFiles
from fastapi_offline import FastAPIOffline
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp

from pathprice.pricing.schema.result import VERSION, Failure, Fault
from pathprice.service.books import ticket
from pathprice.service.http import book_route as books
from pathprice.service.http import chain_route, openapi
from pathprice.service.http.access import Keys
from pathprice.service.http.capabilities import capabilities
from pathprice.service.http.front import Front
from pathprice.service.http.node import Node
from pathprice.service.http.replies import reply
from pathprice.service.http.routes import ROUTES
from pathprice.service.settings import PREFIX, Settings

WEB = Path(__file__).parents[1] / "web"
PAGE_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; frame-ancestors 'none'",
    "Cache-Control": "no-cache",
}

log = logging.getLogger("pathprice")


def create_app(settings: Settings | None = None) -> FastAPI:
    node = Node(settings or Settings())
    hardware = node.pricer.hardware

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        log.info(await run_in_threadpool(hardware.describe))
        yield
        await run_in_threadpool(hardware.close)

    app: FastAPI = FastAPIOffline(
        title="pathprice",
        version=VERSION,
        summary="Ask for a tolerance; get a price whose error estimate is true.",
        lifespan=lifespan,
        exception_handlers={HTTPException: _no_route},
        redoc_url=None,
        telemetry={"tracing": False, "metrics": False, "logs": False},  # `Front` does that job
        swagger_ui_parameters={"validatorUrl": None},
    )
    app.state.node = node
    app.add_middleware(Front, keys=Keys(node.settings.keys), metrics=node.metrics)
    for route in ROUTES:
        _add(app, route.path, partial(node.serve, route), openapi.description_of(route))
    _add(app, books.PATH, node.serve_book, openapi.description_of_book())
    for path, serve in (
        (ticket.PATH, node.serve_ticket),
        (chain_route.PATH, node.serve_chain),
        (books.WATCHED_PATH, node.serve_watched_book),
    ):
        _add(app, path, serve, {"include_in_schema": False})  # for the page alone

    @app.get("/v1/capabilities", responses=openapi.UNAUTHORIZED)
    async def list_capabilities() -> dict[str, Any]:
        """Lists which method prices what under which model, the devices, and the limits."""
        return capabilities(hardware, node.settings)

    @app.get("/healthz", responses=openapi.UNWELL)
    async def alive() -> Response:
        """The process is alive, and need not be replaced."""
        if hardware.lost:
            return _unwell("gpu_lost", f"{hardware.lost[0]}; restart this process to use it again")
        return reply({"status": "ok"})

    @app.get("/readyz", responses=openapi.UNWELL)
    async def ready() -> Response:
        """The self-tests are done, and requests can be priced."""
        if node.scheduler.closing_at < math.inf:
            return _unwell("draining", "this node is shutting down; use another")
        if node.settings.require_gpu and not hardware.gpu:
            return _unwell("no_gpu", f"{PREFIX}REQUIRE_GPU is set, and {hardware.why_no_gpu}")
        return reply({"status": "ready", "device": "gpu" if hardware.gpu else "cpu"})

    @app.get("/metrics", response_class=Response)
    async def metrics() -> Response:
        """Gives the metrics for Prometheus."""
        return Response(generate_latest(node.metrics.registry), media_type=CONTENT_TYPE_LATEST)

    @app.get("/", include_in_schema=False)
    async def home() -> Response:
        return FileResponse(WEB / "index.html", headers=PAGE_HEADERS)

    app.mount("/web", StaticFiles(directory=WEB))

    openapi.complete(app, guarded=bool(node.settings.keys))
    return app


def _add(app: FastAPI, path: str, serve: ASGIApp, description: dict[str, Any]) -> None:
    """Adds a route that takes a body.

    The node reads the body itself, to hold it to its limits and to parse it off the loop.
    """
    added = APIRoute(path, lambda: None, methods=["POST"], name=path, **description)
    added.app = serve
    app.router.routes.append(added)


def _unwell(kind: str, message: str) -> Response:
    return reply(Failure(detail=[Fault(loc=(), msg=message, type=kind)]), 503, {"Retry-After": "5"})


async def _no_route(request: Request, error: HTTPException) -> Response:
    fault = Fault(loc=("path",), msg=f"{error.detail}; /docs lists the routes", type="route")
    return reply(Failure(detail=[fault]), error.status_code, error.headers)
