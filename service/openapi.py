"""The requests in the OpenAPI schema. FastAPI cannot see them: routes read their own bodies."""

from __future__ import annotations

from typing import Any

from fastapi import FastAPI
from pydantic.json_schema import models_json_schema

from pricing.schema.result import Failure
from service.routes import ROUTES, Route

_SCHEMAS = "#/components/schemas/"

REFUSALS: dict[int | str, dict[str, Any]] = {
    413: {"model": Failure, "description": "Past a size limit"},
    422: {"model": Failure, "description": "A wrong, unknown or unsupported field or combination"},
    503: {"model": Failure, "description": "The GPU was asked for, and cannot be used"},
}


def body_of(route: Route) -> dict[str, Any]:
    named = {name: {"summary": name, "value": value} for name, value in route.examples.items()}
    content = {"schema": {"$ref": _SCHEMAS + route.request.__name__}, "examples": named}
    return {"requestBody": {"required": True, "content": {"application/json": content}}}


def add_request_schemas(app: FastAPI) -> None:
    _, schema = models_json_schema(
        [(route.request, "validation") for route in ROUTES], ref_template=_SCHEMAS + "{model}"
    )
    app.openapi()["components"]["schemas"].update(schema["$defs"])
