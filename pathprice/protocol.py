"""What the clients say to the service, without the input and output, so that both share it.

Each conversation is a generator. It yields a `Send` and gets its `Reply`, or seconds to wait.
"""

from __future__ import annotations

import json
import random
import time
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from typing import Any, TypeAlias, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import PydanticSerializationError, to_json

from pathprice.pricing.requests.books import BATCH_SECONDS
from pathprice.pricing.requests.portfolios import PortfolioResult
from pathprice.pricing.requests.tables import TableResult
from pathprice.pricing.schema.errors import RequestError, refusal
from pathprice.pricing.schema.limits import MAX_TIME_LIMIT
from pathprice.pricing.schema.python_values import plain
from pathprice.pricing.schema.result import Failure

T = TypeVar("T")
M = TypeVar("M", bound=BaseModel)
Progress: TypeAlias = Callable[[float, float], object]

MARGIN_SECONDS = 30  # beyond a call's time limit
FIRST_PAUSE_SECONDS, LONGEST_PAUSE_SECONDS = 0.25, 120
PASSING = (429, 502, 503, 504)


class ServiceError(Exception):
    """The service could not be reached, or gave no answer that could be read."""


@dataclass(slots=True)
class Send:
    path: str
    body: bytes | None
    seconds: float
    on_line: Callable[[dict[str, Any]], None] | None = None
    pending: bytearray = field(default_factory=bytearray)

    def take(self, chunk: bytes) -> None:
        """Tells of each whole line of progress, and keeps the rest as the reply."""
        self.pending += chunk
        if self.on_line and b"\n" in chunk:
            lines, self.pending = self.pending.split(b"\n"), bytearray()
            for line in lines[:-1]:
                if line.startswith((b'{"progress"', b'{"index"')):
                    self.on_line(json.loads(line))
                else:
                    self.pending += line
            self.pending += lines[-1]


@dataclass(frozen=True, slots=True)
class Reply:
    status: int
    """0 if the connection failed; `trouble` then says how."""
    retry_after: str | None = None
    trouble: str = ""


Conversation: TypeAlias = Generator[Send | float, Reply | None, T]


class Protocol:
    def __init__(self, url: str, retries: int, timeout: float | None) -> None:
        self.url, self.retries, self.timeout = url, retries, timeout
        self._limits: dict[str, Any] | None = None

    def capabilities(self) -> Conversation[dict[str, Any]]:
        body = yield from self._call("/v1/capabilities", None, 0)
        try:
            return {"limits": {}} | dict(json.loads(body))
        except (TypeError, ValueError):
            raise self._strange() from None

    def ask(
        self, path: str, request: Any, kind: type[M], progress: Progress | None = None
    ) -> Conversation[M]:
        def tell(line: dict[str, Any]) -> None:
            if progress:
                progress(line["progress"]["price"], line["progress"]["error"])

        limit = request.get("time_limit") if isinstance(request, Mapping) else None
        limit = plain(getattr(request, "time_limit", limit))
        usual = BATCH_SECONDS if kind is PortfolioResult else 30
        seconds = min(limit, MAX_TIME_LIMIT) if isinstance(limit, int | float) else usual
        body = yield from self._call(path, _encoded(request), seconds, tell if progress else None)
        return self._read(kind, body)

    def batch(
        self, path: str, batch: Mapping[str, Any], kind: type[M], progress: Progress | None = None
    ) -> Conversation[list[M | Failure]]:
        """Sends a batch in as many calls as the service's limits need, within one time limit."""
        if self._limits is None:
            self._limits = (yield from self.capabilities())["limits"]
        items, began = batch["requests"], time.monotonic()
        shared = {name: batch[name] for name in ("market", "model") if batch[name] is not None}
        results: dict[int, Any] = {}

        for first, lot in self._lots(items, len(_encoded(shared)) + 64):

            def note(line: dict[str, Any], first: int = first) -> None:
                results[first + line["index"]] = self._item(kind, line["result"])
                if progress:
                    progress(len(results), len(items))

            limit = plain(batch["time_limit"])
            left = max(limit - (time.monotonic() - began), 1e-9) if first else limit
            body = b'{"requests":[%b],%b' % (lot, _encoded(shared | {"time_limit": left})[1:])
            seconds = left if isinstance(left, int | float) else 0
            answer = yield from self._call(path, body, seconds, note if progress else None)
            for index, result in enumerate(json.loads(answer).get("results", ())):
                note({"index": index, "result": result})
        return [results[index] for index in range(len(items))]

    def table(
        self, path: str, table: Any, columns: Mapping[str, Any], **fields: Any
    ) -> Conversation[Any]:
        """Sends a table in as many calls as the service's limits need, and gives one like it."""
        from pathprice.service.books import figures, frames
        from pathprice.service.books.table import TYPED, Table

        if self._limits is None:
            self._limits = (yield from self.capabilities())["limits"]
        if "table_rows" not in (limits := self._limits):
            raise ServiceError(f"{self.url} is too old to take tables; use price_batch")
        given, began = frames.columns_of(table, limits["table_rows"]), time.monotonic()
        cells = Table.of_arrays(list(given), list(given.values()), TYPED)
        constants = frames.constants_of(columns)
        limit = constants.pop("time_limit", BATCH_SECONDS)
        count, first, size = len(cells.rows) if given else 0, 0, limits["batch_size"]
        found: dict[str, list[Any]] = {}
        while first < count or not found:
            part = {name: cells.cells(at, first, first + size) for at, name in enumerate(given)}
            left = max(limit - (time.monotonic() - began), 1e-9) if first else limit
            body = to_json({"table": part, "set": constants, "time_limit": left} | plain(fields))
            if len(body) > limits["body_mb"] << 20 and size > 1:
                size //= 2
                continue
            answer = yield from self._call(path, body, left if isinstance(left, int | float) else 0)
            for name, values in self._read(TableResult, answer).table.items():
                found.setdefault(name, []).extend(values)
            first += size
        return frames.like(
            table, {name: figures.column_of(name, own) for name, own in found.items()}
        )

    def _lots(self, items: Sequence[Any], overhead: int) -> Iterator[tuple[int, bytes]]:
        limits = self._limits or {}
        room, first, size = (limits["body_mb"] << 20) - overhead, 0, 0
        lot: list[bytes] = []
        for index, text in enumerate(map(_encoded, items)):
            if lot and (len(lot) == limits["batch_size"] or size + len(text) >= room):
                yield first, b",".join(lot)
                first, size, lot = index, 0, []
            lot.append(text)
            size += len(text) + 1
        if lot:
            yield first, b",".join(lot)

    def _call(
        self,
        path: str,
        body: bytes | None,
        seconds: float,
        on_line: Callable[[dict[str, Any]], None] | None = None,
    ) -> Conversation[bytes]:
        """Makes one call, and repeats it after a passing fault.

        That is safe, as pricing changes nothing.
        """
        attempt = 0
        while True:
            send = Send(path, body, self.timeout or max(seconds, 0) + MARGIN_SECONDS, on_line)
            reply = (yield send) or Reply(0)
            answer = bytes(send.pending)
            if reply.status == 200 and answer.rstrip().endswith(b"}"):
                if not answer.startswith(b'{"detail"'):
                    return answer
                reply = Reply(422)  # it failed after its stream began
            error = self._error(reply, answer)
            lasting = isinstance(error, RequestError) and error.detail[0].type == "unavailable"
            pause = _pause(reply.retry_after, attempt)
            passing = reply.status in (0, *PASSING) and pause <= LONGEST_PAUSE_SECONDS
            if lasting or not passing or attempt >= self.retries:
                raise error
            attempt += 1
            yield pause

    def _error(self, reply: Reply, answer: bytes) -> Exception:
        if not reply.status:
            return ServiceError(f"no answer from {self.url}: {reply.trouble}")
        try:
            detail = Failure.model_validate_json(answer, extra="ignore").detail
        except ValidationError:
            return self._strange(f"status {reply.status}")
        return RequestError(*detail, status=reply.status)

    def _read(self, kind: type[M], body: bytes) -> M:
        """Reads a reply, and ignores the fields that a newer service may have added."""
        try:
            return kind.model_validate_json(body, extra="ignore")
        except ValidationError as error:
            raise self._strange() from error

    def _item(self, kind: type[M], item: dict[str, Any]) -> M | Failure:
        own: type[M | Failure] = Failure if "detail" in item else kind
        return own.model_validate(item, extra="ignore")

    def _strange(self, what: str = "something else") -> ServiceError:
        return ServiceError(f"{self.url} answered with {what}; is it a pathprice service?")


def _encoded(value: Any) -> bytes:
    try:
        return to_json(plain(value), exclude_none=True, fallback=list)
    except (PydanticSerializationError, ValueError) as error:
        raise refusal((), f"cannot be sent as JSON: {error}", kind="type_error") from None


def _pause(retry_after: str | None, attempt: int) -> float:
    """Gives the seconds to wait, at least as many as the service asked for.

    A random factor keeps the clients from all coming back at once.
    """
    try:
        asked = float(retry_after or 0)
    except ValueError:
        try:
            asked = (parsedate_to_datetime(retry_after or "") - datetime.now(UTC)).total_seconds()
        except (TypeError, ValueError):
            asked = 0.0
    return max(min(FIRST_PAUSE_SECONDS * 2.0**attempt, 10), asked) * random.uniform(1, 1.25)
