"""What every HTTP request passes: its id, its key, its line in the log, and its count."""

from __future__ import annotations

import logging
import re
import time
from dataclasses import dataclass, field
from random import getrandbits
from typing import Any

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from pathprice.service.http.access import Keys
from pathprice.service.http.logs import REQUEST_ID
from pathprice.service.http.metrics import Metrics
from pathprice.service.http.replies import refused

GUARDED = "/v1/"
PROBES = ("/healthz", "/readyz", "/metrics")  # logged only at debug level, while they are well
LEFT = 499  # nginx's status for a client that did not wait
_PLAIN_ID = re.compile(rb"[\w.:-]{1,128}")

log = logging.getLogger("pathprice")


@dataclass(slots=True)
class Visit:
    """Holds what is known of one HTTP request. It stands in the request's scope as "visit"."""

    headers: dict[bytes, bytes]
    key: int | None = None
    status: int | None = None
    notes: dict[str, Any] = field(default_factory=dict)
    """For the log."""


class Front:
    def __init__(self, app: ASGIApp, keys: Keys, metrics: Metrics) -> None:
        self.app, self.keys, self.metrics = app, keys, metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self.app(scope, receive, send)
        began, visit = time.perf_counter(), Visit(dict(scope["headers"]))
        name = visit.headers.get(b"x-request-id", b"")
        name = name if _PLAIN_ID.fullmatch(name) else b"%016x" % getrandbits(64)
        scope["visit"] = visit
        REQUEST_ID.set(name.decode())

        async def named(message: Message) -> None:
            if "status" in message:
                visit.status = visit.status or message["status"]
                message["headers"] = [*message.get("headers", ()), (b"x-request-id", name)]
            await send(message)

        try:
            if scope["path"].removeprefix(scope.get("root_path", "")).startswith(GUARDED):
                visit.key = self.keys.identify(visit.headers)
            await self.app(scope, receive, named)
        except Exception as error:
            response = refused(error)
            if visit.status is None:
                await response(scope, receive, named)
        self._record(scope, visit, time.perf_counter() - began)
        return None

    def _record(self, scope: Scope, visit: Visit, seconds: float) -> None:
        """Logs and counts a request.

        The route's pattern stands for the path, where a caller might put a key.
        """
        route, status = getattr(scope.get("route"), "path", "other"), visit.status or LEFT
        self.metrics.replies(route, status).inc()
        level = logging.DEBUG if route in PROBES and status == 200 else logging.INFO
        if log.isEnabledFor(level):
            # A record made here skips the search of the stack, which would slow a closed form.
            record = logging.LogRecord(log.name, level, "", 0, "request", None, None)
            fields = {"route": route, "status": status, "ms": round(1e3 * seconds, 3)}
            record.fields = fields | visit.notes | ({"key": visit.key} if visit.key else {})
            log.handle(record)
