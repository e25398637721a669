"""Reading and parsing a request's body, within its limits."""

from __future__ import annotations

import asyncio
import codecs
from typing import Any

from pydantic_core import from_json
from starlette.types import Receive

from pathprice.pricing.schema.errors import RequestError, refusal
from pathprice.pricing.schema.limits import MAX_NESTING
from pathprice.service.scheduling.call import BusyError
from pathprice.service.settings import Settings

UNCOUNTED_BYTES = 2**16
EXPANSION = 40  # a batch with its results takes about this many times its body's bytes


class Bodies:
    """Reads requests' bodies.

    The bodies in hand, with all that they grow into, may take half as much as the jobs.
    """

    def __init__(self, settings: Settings) -> None:
        self.settings, self.largest, self.held = settings, settings.max_body_mb << 20, 0
        self.capacity = max((settings.memory_mb << 19) // EXPANSION, self.largest)

    async def read(self, receive: Receive, stated: bytes) -> bytes:
        """Reads a body, which must be `release`d afterwards.

        A chunked body states no length, so the bytes are counted too.
        """
        if stated.isdigit() and int(stated) > self.largest:
            raise self._too_large()
        chunks, size = [], 0
        try:
            async with asyncio.timeout(self.settings.body_seconds):
                while True:
                    message = await receive()
                    if message["type"] != "http.request":
                        raise refusal((), "the body ended early; send it again", status=400)
                    chunks.append(chunk := message.get("body", b""))
                    size, self.held = size + len(chunk), self.held + len(chunk)
                    if size > self.largest:
                        raise self._too_large()
                    if size > UNCOUNTED_BYTES and self.held > self.capacity + UNCOUNTED_BYTES:
                        raise BusyError("this node holds as many large requests as it can")
                    if not message.get("more_body"):
                        return b"".join(chunks)
        except BaseException as error:
            self.held -= size
            if isinstance(error, TimeoutError):
                said = f"the body took over {self.settings.body_seconds:g} s to arrive; split it"
                raise refusal((), said, kind="timeout", status=408) from None
            raise

    def release(self, body: bytes) -> None:
        self.held -= len(body)

    def _too_large(self) -> RequestError:
        message = (
            f"the body is over {self.settings.max_body_mb} MB; "
            "split the batch, or give schedules as counts"
        )
        return refusal((), message, kind="too_long", status=413)


def parse(body: bytes) -> Any:
    """Parses JSON.

    NaN and Infinity get through, so that validation can name the field that holds one.
    """
    try:
        return from_json(body.removeprefix(codecs.BOM_UTF8))
    except ValueError as error:
        message = f"the body is not valid UTF-8 JSON: {error}"
        if "recursion limit" in message:
            message = f"the body nests more than {MAX_NESTING} deep; no request needs 10"
        raise refusal((), message, kind="json_invalid") from None
