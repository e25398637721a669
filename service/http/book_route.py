"""POST /v1/book: a file in, and the priced file out."""

from __future__ import annotations

import json
import math
import re
import time
from collections.abc import Callable
from typing import Any, NamedTuple
from urllib.parse import parse_qs

from fastapi import Response

from pathprice.pricing.requests.books import REPEATED, BookOptions
from pathprice.pricing.requests.validation import validate_as
from pathprice.pricing.schema.errors import RequestError
from pathprice.pricing.schema.result import Failure, PriceResult
from pathprice.service.books.book import Book, market_for_all
from pathprice.service.books.report import MEDIA_TYPES, Report
from pathprice.service.books.table import file_fault
from pathprice.service.books.valuation import Valuation
from pathprice.service.http.bodies import parse
from pathprice.service.http.metrics import Metrics
from pathprice.service.operations.pricer import Pricer
from pathprice.service.scheduling.call import Call, Listener

PATH, WATCHED_PATH = "/v1/book", "/v1/book/watched"
PROGRESS_SECONDS = 0.2  # between two lines of progress
LONGEST_HEADER = 3500  # bytes; a proxy may allow 4 KB for all of a reply's headers


def options_of(query: bytes) -> BookOptions:
    found = parse_qs(query.decode(errors="replace"), keep_blank_values=True)
    given = {name: texts if name in REPEATED else texts[-1] for name, texts in found.items()}
    try:
        return validate_as(BookOptions, given)
    except RequestError as error:
        faults = [f.model_copy(update={"loc": ("query", *f.loc)}) for f in error.detail]
        raise RequestError(*faults) from None


class Upload(NamedTuple):
    data: bytes
    name: str = ""
    market: bytes | None = None
    """JSON with a market and a model for all the rows."""


def upload_in(body: bytes, content_type: bytes) -> Upload:
    """Gives the body itself, or a form's file with its name and any part named `market`."""
    if not (found := re.match(rb'(?i)multipart/form-data.*boundary="?([^";]+)', content_type)):
        return Upload(body)
    pieces = (b"\r\n" + body).split(b"\r\n--" + found[1])[1:-1]
    parts = [
        (head[:4096], data) for head, _, data in (own.partition(b"\r\n\r\n") for own in pieces)
    ]
    markets = [part for part in parts if len(parts) == 2 and b' name="market"' in part[0]]
    if len(files := [part for part in parts if part not in markets]) != 1:
        raise file_fault("the form should hold the file alone; give options in the URL's query")
    name = re.search(rb'filename="([^"]{0,255})"', files[0][0])
    market = markets[0][1] if markets else None
    return Upload(files[0][1], name[1].decode(errors="replace") if name else "", market)


def columns_header(described: list[dict[str, str]]) -> str:
    """Gives the reading as JSON. A long one loses its reasons first, then its quiet columns."""
    brief = [{name: text for name, text in entry.items() if name != "by"} for entry in described]
    telling = [entry for entry in brief if "read_as" in entry or "warning" in entry]
    untitled = [{name: text for name, text in e.items() if name != "title"} for e in telling]
    for entries in (described, brief, telling, untitled):
        if len(text := json.dumps(entries, separators=(",", ":"))) <= LONGEST_HEADER:
            return text.replace("\x7f", "\\u007f")
    return columns_header(untitled[:-1])


def price_book(
    pricer: Pricer, metrics: Metrics, upload: Upload, options: BookOptions, call: Call
) -> Response:
    report = _priced(pricer, metrics, upload, options, call, None)
    kind = options.format or report.book.table.kind
    headers = {
        "Content-Disposition": f'attachment; filename="prices.{kind}"',
        "X-Columns": columns_header(report.book.reading.described()),
        "X-Rows-Priced": str(report.priced),
        "X-Rows-Failed": str(report.failed),
    }
    return Response(report.file(kind), headers=headers, media_type=MEDIA_TYPES[kind])


def watch_book(
    pricer: Pricer, metrics: Metrics, upload: Upload, options: BookOptions, call: Call
) -> dict[str, Any]:
    """Serves the web page. It streams the count of rows done, and then the CSV within JSON."""
    listener, call.listener = call.listener, None  # a row's own progress would mean nothing there
    report = _priced(pricer, metrics, upload, options, call, listener)
    return {
        "csv": report.file("csv").decode(),
        "columns": report.book.reading.described(),
        "priced": report.priced,
        "failed": report.failed,
    }


def _counter(listener: Listener, rows: int) -> Callable[[int], None]:
    done, last = 0, -math.inf

    def count(more: int) -> None:
        nonlocal done, last
        done += more
        if time.perf_counter() > last + PROGRESS_SECONDS:
            listener({"progress": {"done": done, "rows": rows}})
            last = time.perf_counter()

    return count


def _priced(
    pricer: Pricer,
    metrics: Metrics,
    upload: Upload,
    options: BookOptions,
    call: Call,
    listener: Listener | None,
) -> Report:
    call.pace(call.deadline(options.time_limit))
    shared = {} if upload.market is None else market_for_all(parse(upload.market), "market")
    book = Book(upload.data, options, pricer.settings.max_batch, upload.name, shared.get("market"))
    valuation = Valuation(book, pricer, call)
    if listener:
        valuation.count_done = _counter(listener, len(book.table.rows))

    def batch(requests: list[dict[str, Any]]) -> list[PriceResult | Failure]:
        metrics.count_each(results := valuation.batch(requests, **shared))
        return results

    report = Report(book, valuation.prices(batch))
    metrics.count_time(call.timing())
    for (method, device), number in valuation.tally.items():
        metrics.add((method, device, "ok"), number)
    return report
