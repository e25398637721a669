"""POST /v1/book: a file in, and the priced file out."""

from __future__ import annotations

import json
import re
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
from pathprice.service.scheduling.call import Call

PATH = "/v1/book"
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
    call.pace(call.deadline(options.time_limit))
    shared = {} if upload.market is None else market_for_all(parse(upload.market), "market")
    book = Book(upload.data, options, pricer.settings.max_batch, upload.name, shared.get("market"))
    valuation = Valuation(book, pricer, call)

    def batch(requests: list[dict[str, Any]]) -> list[PriceResult | Failure]:
        metrics.count_each(results := valuation.batch(requests, **shared))
        return results

    report, kind = Report(book, valuation.prices(batch)), options.format or book.table.kind
    metrics.count_time(call.timing())
    for (method, device), number in valuation.tally.items():
        metrics.add((method, device, "ok"), number)
    headers = {
        "Content-Disposition": f'attachment; filename="prices.{kind}"',
        "X-Columns": columns_header(book.reading.described()),
        "X-Rows-Priced": str(report.priced),
        "X-Rows-Failed": str(report.failed),
    }
    return Response(report.file(kind), headers=headers, media_type=MEDIA_TYPES[kind])
