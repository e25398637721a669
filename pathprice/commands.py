"""`pathprice price`, `pathprice book` and `pathprice surface`."""

from __future__ import annotations

import codecs
import gc
import json
import os
import sys
from argparse import Namespace
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from pydantic_core import from_json, to_json
from tqdm import tqdm

from pathprice import local, tables
from pathprice.pricing.requests.books import BatchRequest, BookOptions
from pathprice.pricing.requests.validation import validate_as
from pathprice.pricing.schema.display import printable, with_error
from pathprice.pricing.schema.errors import refusal
from pathprice.pricing.schema.result import Failure, PriceResult
from pathprice.service.books import arrow
from pathprice.service.books.book import Book, market_for_all
from pathprice.service.books.quotes import Chain
from pathprice.service.books.report import MEDIA_TYPES, Report
from pathprice.service.books.table import shown
from pathprice.service.books.valuation import NO_TRADE, Batch, Valuation, by_rows
from pathprice.service.collector import collector_paused
from pathprice.service.scheduling.call import Call
from pathprice.service.settings import Settings

DONE, SOME_FAILED, BAD_INPUT, NO_SERVICE, TOLERANCE_MISSED = range(5)
KEY = "PATHPRICE_API_KEY"
QUIET_SECONDS = 0.7  # before a progress bar shows
MOST_SAID = 10  # problems, and as many warnings, when the rows go to a file
NAMING = ("id", "type", "right", "strike", "expiry")
GREEKS = ("delta", "gamma", "vega", "theta", "rho")
PICTURES = (".png", ".svg", ".pdf")
_BAR: dict[str, Any] = {"delay": QUIET_SECONDS, "leave": False, "disable": None}


def price(options: Namespace) -> int:
    given, shared = _json("file", options.file), _market(options)
    given = {"requests": given} if isinstance(given, list) else given
    if isinstance(given, dict):
        if shared.keys() & given.keys():
            raise refusal(("--market",), "would replace the file's own; drop one of the two")
        given |= shared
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
    output, reading = options.output and Path(options.output), _book_options(options)
    kind, shared = _kind_of(output, options) if output else "", _market(options)
    most_rows = 2**20 if options.url else Settings().max_batch
    market = shared.get("market")
    with collector_paused():
        trades = Book(_read(options.file), reading, most_rows, Path(options.file).name, market)
        gc.freeze()  # all that there is now lasts until the process ends
    for line in tables.reading(trades.reading.described()):
        _say(line)
    batch: Batch = partial(_priced, options, time_limit=reading.time_limit, **shared)
    if options.url:
        figures = by_rows(trades, batch(trades.requests))
    else:
        figures = Valuation(trades, local.pricer(), Call()).prices(batch)
    report, told = Report(trades, figures), list(figures.in_order())
    if output:
        output.write_bytes(report.file(kind))
        for name in ("problem", "warnings"):
            for sentence in [line[name] for line in told if _tells(line, name)][:MOST_SAID]:
                _say(sentence)
    elif reading.format:
        sys.stdout.buffer.write(report.file(reading.format))
    else:
        lines = [
            {"row": number, **_names(trades, cells), **own}
            for (number, cells), own in zip(trades.table.rows, figures.lines(), strict=True)
        ]
        names = ("row", *NAMING, "price", "error", *GREEKS, "position_value")
        _print(options, lines, tables.table(lines, names))
    counts = [f"{report.priced:,} priced", f"{report.failed:,} failed"]
    if warned := sum(_tells(line, "warnings") for line in told):
        counts.append(f"{warned:,} with warnings")
    _say(", ".join(counts) + f"; wrote {output}" * bool(output))
    return _status(told)


def surface(options: Namespace) -> int:
    output, plot = (name and Path(name) for name in (options.output, options.plot))
    for flag, file in (("--output", output), ("--plot", plot)):
        if file:
            _check_writable(flag, file, options)
    if plot and plot.suffix.lower() not in PICTURES:
        raise refusal(("--plot",), f"should end in {', '.join(PICTURES)}")
    data, problems = _read(options.file), []
    if data.lstrip(codecs.BOM_UTF8 + b" \r\n").startswith(b"{"):
        request = _parsed("file", data)
    else:
        chain = Chain(data, _book_options(options), Path(options.file).name)
        request, problems = chain.request, chain.problems
        said = [
            *tables.reading(chain.described()),
            *problems[:MOST_SAID],
            *chain.warnings[:MOST_SAID],
        ]
        for line in said:
            _say(line)
    with _engine(options) as engine:
        fitted = engine.surface(request)
    if output:
        ready = {"market": fitted.market, "model": fitted.model}
        output.write_bytes(to_json(ready, exclude_none=True) + b"\n")
    else:
        _print(options, fitted, tables.forwards(fitted))
    if plot := plot or (output and output.with_name(f"{output.stem}-smiles.png")):
        from pathprice.plots import draw_smiles  # Matplotlib is slow to import

        draw_smiles(fitted, plot)
    wrote = " and ".join(str(file) for file in (output, plot) if file)
    unread = [f"{len(problems):,} rows could not be read."] * bool(problems)
    for line in [*fitted.sentences(), *unread, *[f"Wrote {wrote}."] * bool(wrote)]:
        _say(line)
    return SOME_FAILED if problems else DONE


def _book_options(options: Namespace) -> BookOptions:
    given = {name: getattr(options, name, None) for name in BookOptions.model_fields}
    return validate_as(BookOptions, {name: own for name, own in given.items() if own is not None})


def _market(options: Namespace) -> dict[str, Any]:
    return market_for_all(_json("--market", options.market), "--market") if options.market else {}


def _check_writable(flag: str, file: Path, options: Namespace) -> None:
    if file.is_dir() or not os.access(file if file.exists() else file.parent, os.W_OK):
        raise refusal((flag,), f"{file} cannot be written; check its folder")
    if file.exists() and options.file != "-" and file.samefile(options.file):
        what = "chain" if options.command == "surface" else "book"
        raise refusal((flag,), f"is the {what} itself; give another name")


def _kind_of(output: Path, options: Namespace) -> str:
    """Gives the output's format, and checks that it can be written before any work is done."""
    kind = options.format or output.suffix.lower().lstrip(".")
    if kind not in MEDIA_TYPES:
        raise refusal(
            ("--output",), "should end in .csv or .xlsx, .parquet or .arrow, or come with --format"
        )
    _check_writable("--output", output, options)
    if kind in ("parquet", "arrow"):
        arrow.library()
    return str(kind)


def _tells(line: Mapping[str, Any], name: str) -> bool:
    """Tells whether a row has a problem or a warning that is worth printing.

    A row that is no trade has a warning too, but one that is not worth repeating.
    """
    return line.get(name, "") not in ("", NO_TRADE)


def _names(trades: Book, cells: list[Any]) -> dict[str, str]:
    """Gives the cells by which a person knows the row. Without an id, those are its terms."""
    names = NAMING[:2] if trades.reading.first("id") else NAMING
    columns = {name: trades.reading.first(name) for name in names}
    return {
        name: shown(cells[column.place]).strip()
        for name, column in columns.items()
        if column and column.place is not None
    }


def _priced(
    options: Namespace, /, requests: list[Any], **shared: Any
) -> list[PriceResult | Failure]:
    with _engine(options) as engine, tqdm(total=len(requests), unit=" trades", **_BAR) as bar:
        return list(engine.price_batch(requests, progress=lambda *_: bar.update(), **shared))


@contextmanager
def _engine(options: Namespace) -> Iterator[Any]:
    if not options.url:
        yield local
        return
    try:
        from pathprice.client import Client  # httpx is slow to import

        client = Client(options.url, options.api_key or os.environ.get(KEY), retries=3)
    except ValueError as error:
        raise refusal(("--url",), str(error)) from None
    with client:
        yield client


def _read(name: str) -> bytes:
    if name == "-" and sys.stdin.isatty():
        raise refusal(("file",), "is required: name one, or pipe it in")
    return sys.stdin.buffer.read() if name == "-" else Path(name).read_bytes()


def _json(place: str, name: str) -> Any:
    return _parsed(place, _read(name))


def _parsed(place: str, data: bytes) -> Any:
    """Reads JSON in any of Unicode's encodings, as PowerShell's `>` writes UTF-16."""
    try:
        return from_json(data.decode(json.detect_encoding(data)))
    except ValueError as error:
        raise refusal((place,), f"is not valid JSON: {error}", kind="json_invalid") from None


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
