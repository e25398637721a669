"""Validation, with pydantic's faults reworded to point at the field and say what would work."""

from __future__ import annotations

from collections.abc import Sequence
from difflib import get_close_matches
from functools import cache
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from pricing.errors import RequestError
from pricing.schema.base import SHAPES
from pricing.schema.request import PriceRequest
from pricing.schema.result import Fault

MAX_FAULTS = 20
_TYPED = ("instrument", "model", "method")


def validate(request: Any) -> PriceRequest:
    """A dict (or the model itself) as a valid request, or a RequestError."""
    try:
        return PriceRequest.model_validate(request)
    except ValidationError as error:
        raise reworded(error) from None


def reworded(error: ValidationError) -> RequestError:
    found = error.errors(include_url=False, include_input=False)
    # A list whose only entry is wrong is also reported as too short; the entry is the fault.
    parents = {fault["loc"][:i] for fault in found for i in range(len(fault["loc"]))}
    causes = [fault for fault in found if fault["loc"] not in parents]
    return RequestError(*map(_fault, causes[:MAX_FAULTS]))


def _fault(error: ErrorDetails) -> Fault:
    loc = [part for part in error["loc"] if part not in SHAPES]
    owner = str(loc.pop(1)) if len(loc) > 1 and loc[0] in _TYPED else None
    kind, message = error["type"], error["msg"].removeprefix("Value error, ")
    context = error.get("ctx", {})
    if kind == "extra_forbidden":
        message = _unknown_field(str(loc[-1]), owner if len(loc) == 2 else None, loc[:-1])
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


def _unknown_field(name: str, owner: str | None, parents: Sequence[str | int]) -> str:
    known = _fields_by_owner().get(owner or (str(parents[-1]) if parents else ""))
    if known is None:
        return "unknown field; remove it"
    close = get_close_matches(name[:64], known, n=1)
    advice = f"did you mean `{close[0]}`?" if close else f"the fields here are {', '.join(known)}"
    return f"unknown field; {advice}"


@cache
def _fields_by_owner() -> dict[str, list[str]]:
    """Field names by the `type` of their object, or by the field that holds it."""
    schema = PriceRequest.model_json_schema()
    fields = {
        "": list(schema["properties"]),
        "market": list(schema["$defs"]["Market"]["properties"]),
    }
    for definition in schema["$defs"].values():
        properties = definition.get("properties", {})
        if "type" in properties:
            fields[properties["type"]["const"]] = list(properties)
    return fields
