"""Reading and parsing a request's body, within its size limit."""

from __future__ import annotations

import codecs
from typing import Any

from fastapi import Request
from pydantic_core import from_json
from starlette.requests import ClientDisconnect

from pricing.errors import RequestError, refusal


async def read(request: Request, megabytes: int) -> bytes:
    """A chunked body states no length, so the bytes are counted too."""
    limit, stated = megabytes * 2**20, request.headers.get("content-length", "")
    if stated.isdecimal() and int(stated) > limit:
        raise _too_large(megabytes)
    chunks, size = [], 0
    try:
        async for chunk in request.stream():
            size += len(chunk)
            if size > limit:
                raise _too_large(megabytes)
            chunks.append(chunk)
    except ClientDisconnect:
        raise refusal((), "the body ended early; send it again", status=400) from None
    return b"".join(chunks)


def parse(body: bytes) -> Any:
    """NaN and Infinity get through here, so that validation can name the field that holds one."""
    try:
        return from_json(body.removeprefix(codecs.BOM_UTF8))
    except ValueError as error:
        raise refusal(
            (), f"the body is not valid UTF-8 JSON: {error}", kind="json_invalid"
        ) from None


def _too_large(megabytes: int) -> RequestError:
    message = f"the body is over {megabytes} MB; split the batch, or give schedules as counts"
    return refusal((), message, kind="too_long", status=413)
