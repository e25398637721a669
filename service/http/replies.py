"""Results and refusals as HTTP replies."""

from __future__ import annotations

import logging
from collections.abc import Mapping

from fastapi import Response
from pydantic import BaseModel
from pydantic_core import to_json

from pathprice.pricing.schema.errors import RequestError
from pathprice.pricing.schema.result import Failure
from pathprice.service.operations.results import INTERNAL_FAULT
from pathprice.service.scheduling.call import BusyError

BUSY_SECONDS, UNAVAILABLE_SECONDS = "1", "60"
ROOTS = ("header", "path", "query")  # any other fault is in the body

log = logging.getLogger("pathprice")


def encoded(result: object) -> bytes:
    """Encodes a result as JSON.

    A batch goes item by item, so that other threads can run between.
    """
    if not (isinstance(result, BaseModel) and "results" in result.__dict__):
        return to_json(result, exclude_none=True)
    items = b",".join([to_json(item, exclude_none=True) for item in result.__dict__["results"]])
    return b'{"results":[%b],%b' % (items, without_results(result)[1:])


def without_results(result: object) -> bytes:
    return to_json(result, exclude_none=True, exclude={"results"})


def reply(result: object, status: int = 200, headers: Mapping[str, str] | None = None) -> Response:
    return Response(encoded(result), status, headers, "application/json")


def refused(error: Exception) -> Response:
    """Turns any exception into a reply.

    The cause of one that was not foreseen goes to the log alone.
    """
    wait = BUSY_SECONDS if isinstance(error, BusyError) else UNAVAILABLE_SECONDS
    if not isinstance(error := getattr(error, "refusal", error), RequestError):
        log.error("a call failed", exc_info=error)
        return reply(Failure(detail=[INTERNAL_FAULT]), 500)
    faults = [
        fault
        if len(fault.loc) > 1 and fault.loc[0] in ROOTS
        else fault.model_copy(update={"loc": ("body", *fault.loc)})
        for fault in error.detail
    ]
    headers = {"Retry-After": wait} if error.status in (429, 503) else {}
    headers |= {"WWW-Authenticate": "Bearer"} if error.status == 401 else {}
    return reply(Failure(detail=faults), error.status, headers)
