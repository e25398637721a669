"""What FastAPI cannot see for its OpenAPI schema, as routes read their own bodies and keys."""

from __future__ import annotations

from typing import Any, TypeAlias

from fastapi import FastAPI, Response
from pydantic.json_schema import models_json_schema

from pathprice.pricing.requests.books import BookOptions
from pathprice.pricing.schema.result import Failure
from pathprice.service.books.report import MEDIA_TYPES
from pathprice.service.http.exchange import NDJSON
from pathprice.service.http.front import GUARDED
from pathprice.service.http.routes import BATCH, PRICE, ROUTES, Route

Responses: TypeAlias = dict[int | str, dict[str, Any]]
_SCHEMAS = "#/components/schemas/"


def _refusals(meanings: dict[int, str]) -> Responses:
    return {status: {"model": Failure, "description": text} for status, text in meanings.items()}


UNAUTHORIZED = _refusals({401: "API keys are set, and the request has no valid one"})
UNWELL = _refusals({503: "It is not"})
REFUSALS = UNAUTHORIZED | _refusals(
    {
        408: "The body came too slowly",
        413: "Past a size limit",
        422: "A wrong, unknown or unsupported field or combination",
        429: "This key has its limit of calls at work; see Retry-After",
        503: "The node is full or closing, or the GPU was asked for and cannot be used",
    }
)


def description_of(route: Route) -> dict[str, Any]:
    """Describes a route, as the arguments of FastAPI's own."""
    lines: Responses = {200: {"content": {NDJSON: {"schema": {"type": "string"}}}}}
    named = {name: {"summary": name, "value": value} for name, value in route.examples.items()}
    content = {"schema": {"$ref": _SCHEMAS + route.request.__name__}, "examples": named}
    return {
        "summary": route.summary,
        "response_model": route.result,
        "responses": REFUSALS | (lines if route in (PRICE, BATCH) else {}),
        "openapi_extra": {
            "requestBody": {"required": True, "content": {"application/json": content}}
        },
    }


def description_of_book() -> dict[str, Any]:
    file = {"schema": {"type": "string", "format": "binary"}}
    options = BookOptions.model_json_schema()["properties"]
    options["greeks"]["default"] = ",".join(options["greeks"]["default"])
    return {
        "summary": "Price a CSV, XLSX, Parquet or Arrow file with one trade a row",
        "response_class": Response,
        "responses": REFUSALS | {200: {"content": dict.fromkeys(MEDIA_TYPES.values(), file)}},
        "openapi_extra": {
            "requestBody": {"required": True, "content": {"application/octet-stream": file}},
            "parameters": [
                {"name": name, "in": "query", "description": form["description"], "schema": form}
                for name, form in options.items()
            ],
        },
    }


def complete(app: FastAPI, *, guarded: bool) -> None:
    _, requests = models_json_schema(
        [(route.request, "validation") for route in ROUTES], ref_template=_SCHEMAS + "{model}"
    )
    schema = app.openapi()
    schema["components"]["schemas"].update(requests["$defs"])
    if guarded:
        schema["components"]["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
        for path, operations in schema["paths"].items():
            for operation in operations.values():
                operation["security"] = [{"key": []}] if path.startswith(GUARDED) else []
