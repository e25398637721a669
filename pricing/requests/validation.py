"""Validation, with pydantic's faults reworded to point at the field and say what would work."""

from __future__ import annotations

import json
import re
from collections.abc import Sequence
from difflib import get_close_matches
from functools import cache
from typing import Any, TypeVar

from pydantic import BaseModel, TypeAdapter, ValidationError
from pydantic_core import ErrorDetails

from pathprice.pricing.requests.request import PriceRequest
from pathprice.pricing.schema.base import SHAPES
from pathprice.pricing.schema.errors import RequestError
from pathprice.pricing.schema.result import Fault

MAX_FAULTS = 20
_TYPED = ("instrument", "model", "method", "prior")
_PRICE_REQUESTS = TypeAdapter(PriceRequest).validator
M = TypeVar("M", bound=BaseModel)


def validate(request: Any) -> PriceRequest:
    """Does as `validate_as` for a price's request, with fewer calls, as a batch has many."""
    try:
        valid: PriceRequest = _PRICE_REQUESTS.validate_python(request)
    except ValidationError as error:
        raise _reworded(error, PriceRequest) from None
    return valid


def validate_as(kind: type[M], request: Any) -> M:
    """Turns a dict into a valid request, or raises a RequestError.

    A valid request passes as it is.
    """
    try:
        return kind.model_validate(request)
    except ValidationError as error:
        raise _reworded(error, kind) from None


def _reworded(error: ValidationError, kind: type[BaseModel]) -> RequestError:
    found = error.errors(include_url=False, include_input=False)
    # A list whose only entry is wrong is also reported as too short; the entry is the fault.
    parents = {fault["loc"][:i] for fault in found for i in range(len(fault["loc"]))}
    causes = [fault for fault in found if fault["loc"] not in parents]
    return RequestError(*(_fault(cause, kind) for cause in causes[:MAX_FAULTS]))


def _fault(error: ErrorDetails, request: type[BaseModel]) -> Fault:
    loc = [part for part in error["loc"] if part not in SHAPES]
    field = request.model_fields.get(str(loc[0])) if len(loc) > 1 else None
    tagged = field and loc[0] in _TYPED and not isinstance(field.annotation, type)
    owner = str(loc.pop(1)) if tagged else None
    kind, message = error["type"], error["msg"].removeprefix("Value error, ")
    context = error.get("ctx", {})
    if kind == "extra_forbidden":
        holder = next((part for part in loc[-2::-1] if isinstance(part, str)), "")
        known = _fields(request).get(owner if owner and len(loc) == 2 else holder)
        message = _unknown_field(str(loc[-1]), known)
    elif kind == "missing":
        message = "is required"
    elif kind == "union_tag_invalid":
        loc.append("type")
        message = f"{context['tag'][:40]!r} is not offered; use one of {context['expected_tags']}"
    elif kind == "union_tag_not_found":
        loc.append("type")
        message = "is required; /v1/capabilities lists the types"
    elif kind.startswith(("less_than", "greater_than")):
        (bound,) = context.values()
        message = (
            f"{message.rpartition(' ')[0]} {bound if isinstance(bound, int) else f'{bound:g}'}"
        )
    return Fault(loc=tuple(loc), msg=message, type=kind)


def _unknown_field(name: str, known: Sequence[str] | None) -> str:
    if known is None:
        return "unknown field; remove it"
    close = get_close_matches(name[:64], known, n=1)
    advice = f"did you mean `{close[0]}`?" if close else f"the fields here are {', '.join(known)}"
    return f"unknown field; {advice}"


@cache
def _fields(request: type[BaseModel]) -> dict[str, list[str]]:
    """Gives the fields' names, by the `type` of their object or by the field that holds it."""
    schema = request.model_json_schema()
    definitions, fields = schema.get("$defs", {}), {"": list(schema["properties"])}
    for definition in (schema, *definitions.values()):
        properties = definition.get("properties", {})
        if "type" in properties:
            fields[properties["type"]["const"]] = list(properties)
        for name, form in properties.items():
            held = dict.fromkeys(re.findall(r"#/\$defs/(\w+)", json.dumps(form)))
            if inner := [key for kind in held for key in definitions[kind].get("properties", ())]:
                fields.setdefault(name, list(dict.fromkeys(inner)))
    return fields
