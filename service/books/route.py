"""POST /v1/book: a file in, and the priced file out."""

from __future__ import annotations

import re
from typing import Any
from urllib.parse import parse_qsl

from fastapi import Response

from pricing.errors import RequestError
from pricing.schema.books import BookOptions
from pricing.schema.validation import validate_as
from service.books.book import Book
from service.books.report import MEDIA_TYPES, Report
from service.books.table import file_fault
from service.call import Call
from service.metrics import Metrics
from service.pricer import Pricer

PATH = "/v1/book"


def options_of(query: bytes) -> BookOptions:
    given: dict[str, Any] = dict(parse_qsl(query.decode(errors="replace"), keep_blank_values=True))
    try:
        return validate_as(BookOptions, given)
    except RequestError as error:
        faults = [f.model_copy(update={"loc": ("query", *f.loc)}) for f in error.detail]
        raise RequestError(*faults) from None


def file_in(body: bytes, content_type: bytes) -> bytes:
    """The body itself, or a form's one file."""
    if not (found := re.match(rb'(?i)multipart/form-data.*boundary="?([^";]+)', content_type)):
        return body
    parts = [part.partition(b"\r\n\r\n") for part in (b"\r\n" + body).split(b"\r\n--" + found[1])]
    if len(parts) != 3:
        raise file_fault("the form should hold the file alone; give options in the URL's query")
    return parts[1][2]


def price_book(
    pricer: Pricer, metrics: Metrics, data: bytes, options: BookOptions, call: Call
) -> Response:
    call.pace(call.deadline(options.time_limit))
    book = Book(data, options, pricer.settings.max_batch)
    batch = pricer.price_batch({"requests": book.requests, "time_limit": options.time_limit}, call)
    metrics.count(batch)
    report, kind = Report(book, batch.results), options.format or book.table.kind
    headers = {
        "Content-Disposition": f'attachment; filename="prices.{kind}"',
        "X-Rows-Priced": str(report.priced),
        "X-Rows-Failed": str(report.failed),
    }
    return Response(report.file(kind), headers=headers, media_type=MEDIA_TYPES[kind])
