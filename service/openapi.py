"""The requests in the OpenAPI schema. FastAPI cannot see them: routes read their own bodies."""

from __future__ import annotations

from typing import Any

from fastapi import FastAPI

from pricing.schema.request import PriceRequest
from pricing.schema.result import Failure
from service.examples import EXAMPLES

_SCHEMAS = "#/components/schemas/"
_REQUEST = {"$ref": f"{_SCHEMAS}PriceRequest"}
_BATCH = {
    "type": "object",
    "properties": {"requests": {"type": "array", "items": _REQUEST}},
    "required": ["requests"],
    "additionalProperties": False,
}

REFUSALS: dict[int | str, dict[str, Any]] = {
    413: {"model": Failure, "description": "Past a size limit"},
    422: {"model": Failure, "description": "A wrong, unknown or unsupported field or combination"},
    503: {"model": Failure, "description": "The GPU was asked for, and cannot be used"},
}


def _body(schema: dict[str, Any], examples: dict[str, Any]) -> dict[str, Any]:
    named = {name: {"summary": name, "value": value} for name, value in examples.items()}
    content = {"application/json": {"schema": schema, "examples": named}}
    return {"requestBody": {"required": True, "content": content}}


PRICE_BODY = _body(_REQUEST, EXAMPLES)
BATCH_BODY = _body(
    _BATCH, {"every example": {"requests": [{"id": k, **v} for k, v in EXAMPLES.items()]}}
)


def add_request_schemas(app: FastAPI) -> None:
    request = PriceRequest.model_json_schema(ref_template=_SCHEMAS + "{model}")
    definitions = request.pop("$defs")
    app.openapi()["components"]["schemas"].update(definitions, PriceRequest=request)
