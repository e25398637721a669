"""`pathprice price` and `pathprice book`."""

from __future__ import annotations

import json
import os
import sys
from argparse import Namespace
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pydantic_core import from_json, to_json
from tqdm import tqdm

from pathprice import local, tables
from pathprice.client import Client
from pathprice.pricing.requests.books import BatchRequest, BookOptions
from pathprice.pricing.requests.validation import validate_as
from pathprice.pricing.schema.display import printable, with_error
from pathprice.pricing.schema.errors import refusal
from pathprice.pricing.schema.result import Failure, PriceResult
from pathprice.service.books.book import Book
from pathprice.service.books.report import MEDIA_TYPES, Report
from pathprice.service.books.table import shown
from pathprice.service.settings import Settings

DONE, SOME_FAILED, BAD_INPUT, NO_SERVICE, TOLERANCE_MISSED = range(5)
KEY = "PATHPRICE_API_KEY"
QUIET_SECONDS = 0.7  # before a progress bar shows
MOST_SAID = 10  # problems, and as many warnings, when the rows go to a file
NAMING = ("id", "type", "right", "strike", "expiry")
GREEKS = ("delta", "gamma", "vega", "theta", "rho")
_BAR: dict[str, Any] = {"delay": QUIET_SECONDS, "leave": False, "disable": None}


def price(options: Namespace) -> int:
    data = _read(options.file)
    try:
        given = from_json(_json_text(data))
    except ValueError as error:
        raise refusal(("file",), f"is not valid JSON: {error}", kind="json_invalid") from None
    given = {"requests": given} if isinstance(given, list) else given
    if isinstance(given, dict) and "requests" in given:
        validate_as(BatchRequest, given)
        rows = tables.rows(results := _priced(options, **given))
        text = tables.table(rows, ("id", "price", "error", "method", *GREEKS))
        _print(options, {"results": results}, text)
        return _status(rows)
    with _engine(options) as engine, tqdm(bar_format="{elapsed}  {desc}", **_BAR) as bar:

        def show(value: float, error: float) -> None:
            bar.set_description_str(with_error(value, error), refresh=False)
            bar.update()

        result = engine.price(given, progress=show)
    _print(options, result, str(result))
    return _status([result.row()])


def book(options: Namespace) -> int:
    output, given = options.output and Path(options.output), vars(options)
    asked = {name: given[name] for name in BookOptions.model_fields if given[name] is not None}
    reading = validate_as(BookOptions, asked)
    kind = _kind_of(output, options) if output else ""
    most_rows = 2**20 if options.url else Settings().max_batch
    trades = Book(_read(options.file), reading, most_rows, Path(options.file).name)
    for line in tables.reading(trades.reading.described()):
        _say(line)
    report = Report(trades, _priced(options, trades.requests, time_limit=reading.time_limit))
    lines = [
        {"row": trade.row, **_names(trades, trade.cells), **figures}
        for trade, figures in zip(trades.trades, report.figures, strict=True)
    ]
    if output:
        output.write_bytes(report.file(kind))
        for name in ("problem", "warnings"):
            for sentence in [line[name] for line in lines if _tells(line, name)][:MOST_SAID]:
                _say(sentence)
    elif reading.format:
        sys.stdout.buffer.write(report.file(reading.format))
    else:
        names = ("row", *NAMING, "price", "error", *GREEKS, "position_value")
        _print(options, lines, tables.table(lines, names))
    counts = [f"{report.priced:,} priced", f"{report.failed:,} failed"]
    if warned := sum(_tells(line, "warnings") for line in lines):
        counts.append(f"{warned:,} with warnings")
    _say(", ".join(counts) + f"; wrote {output}" * bool(output))
    return _status(lines)


def _kind_of(output: Path, options: Namespace) -> str:
    """Gives the output's format, and checks that it can be written before any work is done."""
    kind = options.format or output.suffix.lower().lstrip(".")
    if kind not in MEDIA_TYPES:
        raise refusal(("--output",), "should end in .csv or .xlsx, or come with --format")
    if output.is_dir() or not os.access(output if output.exists() else output.parent, os.W_OK):
        raise refusal(("--output",), f"{output} cannot be written; check its folder")
    if output.exists() and options.file != "-" and output.samefile(options.file):
        raise refusal(("--output",), "is the book itself; give another name")
    return str(kind)


def _tells(line: Mapping[str, Any], name: str) -> bool:
    """Tells whether a row has a problem or a warning that is worth printing.

    A row that is no trade has a warning too, but one that is not worth repeating.
    """
    return bool(line.get(name)) and ("price" in line or "problem" in line)


def _names(trades: Book, cells: list[Any]) -> dict[str, str]:
    """Gives the cells by which a person knows the row. Without an id, those are its terms."""
    names = NAMING[:2] if trades.reading.first("id") else NAMING
    columns = {name: trades.reading.first(name) for name in names}
    return {
        name: shown(cells[column.place]).strip()
        for name, column in columns.items()
        if column and column.place is not None
    }


def _priced(options: Namespace, requests: list[Any], **shared: Any) -> list[PriceResult | Failure]:
    with _engine(options) as engine, tqdm(total=len(requests), unit=" trades", **_BAR) as bar:
        return list(engine.price_batch(requests, progress=lambda *_: bar.update(), **shared))


@contextmanager
def _engine(options: Namespace) -> Iterator[Any]:
    if not options.url:
        yield local
        return
    try:
        client = Client(options.url, options.api_key or os.environ.get(KEY), retries=3)
    except ValueError as error:
        raise refusal(("--url",), str(error)) from None
    with client:
        yield client


def _read(name: str) -> bytes:
    if name == "-" and sys.stdin.isatty():
        raise refusal(("file",), "is required: name one, or pipe it in")
    return sys.stdin.buffer.read() if name == "-" else Path(name).read_bytes()


def _json_text(data: bytes) -> str:
    """Decodes JSON in any of Unicode's encodings, as PowerShell's `>` writes UTF-16."""
    return data.decode(json.detect_encoding(data))


def _print(options: Namespace, value: object, text: str) -> None:
    if sys.stdout.isatty() and not options.json:
        print(text)
    else:
        sys.stdout.buffer.write(to_json(value, exclude_none=True) + b"\n")


def _say(text: str) -> None:
    print(printable(text), file=sys.stderr)


def _status(rows: Iterable[Mapping[str, Any]]) -> int:
    outcomes = {"failed" if row.get("problem") else row.get("tolerance_met") for row in rows}
    return SOME_FAILED if "failed" in outcomes else TOLERANCE_MISSED if False in outcomes else DONE
