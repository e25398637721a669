"""A call that runs on a thread while the event loop watches its client and streams its progress."""

from __future__ import annotations

import asyncio
import contextvars
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from fastapi import Response
from starlette.types import Receive, Scope, Send

from pathprice.service.http.front import LEFT
from pathprice.service.http.replies import encoded, refused, reply, without_results
from pathprice.service.scheduling.scheduler import ScheduledCall

NDJSON = "application/x-ndjson"
_STREAM_HEADERS = [
    (b"content-type", NDJSON.encode()),
    (b"cache-control", b"no-store"),
    (b"x-accel-buffering", b"no"),  # or nginx would hold the lines back
]
LINES_A_CHUNK = 256


class Exchange:
    """Runs a call on its thread, and sends the reply.

    A stream begins once the call cannot be turned away, so that a refusal keeps its status.
    """

    def __init__(self, call: ScheduledCall, work: Callable[[], object], *, stream: bool) -> None:
        self.call, self.work, self.stream = call, work, stream
        self.loop, self.news = asyncio.get_running_loop(), asyncio.Event()
        self.lines: deque[bytes] = deque()
        self.ended: asyncio.Future[Response] = self.loop.create_future()
        if stream:
            call.listener, call.on_large = self._tell, self._wake

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Returns when the thread has ended, whatever became of the client."""
        context = contextvars.copy_context()
        threading.Thread(target=context.run, args=(self._run,), name="call", daemon=True).start()
        watcher = asyncio.create_task(self._watch(scope, receive))
        try:
            if self.stream:
                await self._send_lines(scope, receive, send)
            else:
                response = await asyncio.shield(self.ended)
                watcher.cancel()
                await response(scope, receive, send)
        finally:
            watcher.cancel()
            self.call.abandon()
            await asyncio.shield(self.ended)

    async def _watch(self, scope: Scope, receive: Receive) -> None:
        while (await receive())["type"] != "http.disconnect":
            pass
        if not self.ended.done():
            scope["visit"].status = LEFT
            self.call.abandon()

    async def _send_lines(self, scope: Scope, receive: Receive, send: Send) -> None:
        while not (self.ended.done() or self.call.is_large):
            await self._next_news()
        if not self.call.is_large and self.ended.result().status_code != 200:
            await self.ended.result()(scope, receive, send)
            return
        await send({"type": "http.response.start", "status": 200, "headers": _STREAM_HEADERS})
        while self.lines or not self.ended.done():
            if count := min(len(self.lines), LINES_A_CHUNK):
                chunk = b"".join([self.lines.popleft() for _ in range(count)])
                await send({"type": "http.response.body", "body": chunk, "more_body": True})
                await asyncio.sleep(0)
            else:
                await self._next_news()
        await send({"type": "http.response.body", "body": bytes(self.ended.result().body) + b"\n"})

    async def _next_news(self) -> None:
        await self.news.wait()
        self.news.clear()

    def _run(self) -> None:
        try:
            with self.call.running():
                result = self.work()
            if isinstance(result, Response):
                response = result
            else:
                response = Response(without_results(result)) if self.stream else reply(result)
        except Exception as error:
            response = refused(error)
        with suppress(RuntimeError):  # the loop is closed after a forced exit
            self.loop.call_soon_threadsafe(self._end, response)

    def _end(self, response: Response) -> None:
        self.ended.set_result(response)
        self.news.set()

    def _tell(self, line: dict[str, Any]) -> None:
        self.lines.append(encoded(line) + b"\n")
        if len(self.lines) == 1:
            self._wake()

    def _wake(self) -> None:
        with suppress(RuntimeError):
            self.loop.call_soon_threadsafe(self.news.set)
