"""Prices a book's rows, or finds their implied volatilities: as arrays, and the rest as batches."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.pipeline import columns
from pathprice.pricing.pipeline.flat import Style
from pathprice.pricing.requests.books import BatchRequest, BookOptions
from pathprice.pricing.requests.quotes import VolatilityResult
from pathprice.pricing.requests.validation import validate_as
from pathprice.pricing.schema.result import Failure, PriceResult
from pathprice.service.books.book import Book, BookRow
from pathprice.service.books.bulk import Bulk, bulk_of
from pathprice.service.books.figures import Figures, Words
from pathprice.service.books.files import FIRST_ADDED, LAST_ADDED
from pathprice.service.operations import quotes
from pathprice.service.operations.pricer import Pricer
from pathprice.service.operations.results import not_reached
from pathprice.service.scheduling.call import Call

OF_A_VOLATILITY = ("volatility", "error", "tolerance_met", "warnings", LAST_ADDED)
NO_TRADE = "not a trade, so passed over"
_METHODS = {Style.EUROPEAN: "analytic", Style.AMERICAN: "analytic", Style.BARRIER: "path_integral"}
_FIRST = np.zeros(1, np.uint8)

Batch = Callable[[list[dict[str, Any]]], Sequence[PriceResult | Failure]]


def added_names(options: BookOptions) -> list[str]:
    greeks = list(dict.fromkeys(options.greeks))
    names = [FIRST_ADDED, "error", "tolerance_met", "method", *greeks]
    names += [*(f"{name}_error" for name in greeks), "position_value", "position_error"]
    return [*names, "warnings", LAST_ADDED]


class Valuation:
    """Values one book on this node, within the book's time limit."""

    def __init__(self, book: Book, pricer: Pricer, call: Call) -> None:
        self.book, self.pricer, self.call = book, pricer, call
        self.deadline = call.deadline(book.options.time_limit)
        self.router = pricer.router(call, self.deadline)
        self.tally = Counter[tuple[str, str]]()
        """How many rows each method priced as arrays, on each kind of device."""
        self.count_done: Callable[[int], None] = lambda rows: None
        """It is told how many more rows have been priced or refused."""

    def prices(self, batch: Batch) -> Figures:
        """`batch` takes the rows that cannot go as arrays."""
        book, greeks = self.book, list(dict.fromkeys(self.book.options.greeks))
        figures = Figures(added_names(book.options), np.zeros(len(book.table.rows), bool))
        if bulk := bulk_of(book):
            found = columns.price_columns(
                bulk.flat, bulk.styles, bulk.is_in, greeks, self.router, self.count_done
            )
            names = [
                FIRST_ADDED,
                "error",
                *(f"{name}{end}" for name in greeks for end in ("", "_error")),
            ]
            self._take(figures, bulk, found, names)
            price, error = found.values[:2]
            with np.errstate(all="ignore"):
                values = bulk.units * price
                values += 0.0  # never -0.0
                figures.numbers["position_value"] = values
                figures.numbers["position_error"] = np.abs(bulk.units) * error
            figures.words["method"] = Words(list(_METHODS.values()), found.styles)
            for style, device in found.devices.items():
                done = np.count_nonzero(found.is_done & (found.styles == style))
                self.tally[_METHODS[style], device.type] += int(done)
        for trades in self._rest(figures):
            requests = [trade.request for trade in trades if trade.request]
            figures.rows |= rows_of(book, trades, batch(requests) if requests else ())
        return figures

    def batch(self, requests: list[dict[str, Any]], **shared: Any) -> list[PriceResult | Failure]:
        whole = {"requests": requests, "time_limit": self.book.options.time_limit} | shared
        results = {}
        for index, result in self.pricer.each_of(validate_as(BatchRequest, whole), self.call):
            results[index] = result
            self.count_done(1)
        return [results[index] for index in range(len(requests))]

    def volatilities(self, prices: Array, unread: Mapping[int, str]) -> Figures:
        """Inverts the rows' `prices`. `unread` says, by row, why a price is missing."""
        book = self.book
        figures = Figures(OF_A_VOLATILITY, np.zeros(len(prices), bool))
        if not book.reading.first("tolerance") and (bulk := bulk_of(book)):
            found = columns.invert_columns(bulk.flat, bulk.styles, bulk.is_in, prices, self.router)
            self._take(figures, bulk, found, OF_A_VOLATILITY[:2])
        for trades in self._rest(figures):
            asked = [trade for trade in trades if trade.request and trade.index not in unread]
            requests = [_inquiry(trade.request or {}, prices[trade.index]) for trade in asked]
            batch = {"requests": requests, "time_limit": book.options.time_limit}
            results = iter(quotes.implied_volatilities(self.pricer, batch, self.call).results)
            for trade in trades:
                problems = [*trade.problems, *filter(None, [unread.get(trade.index)])]
                if problems or not trade.request:
                    problem = "; ".join(problems) or "is no option, and so has no volatility"
                    figures.rows[trade.index] = {LAST_ADDED: problem}
                else:
                    figures.rows[trade.index] = _of_a_volatility(book, trade, next(results))
        return figures

    def _take(
        self, figures: Figures, bulk: Bulk, found: columns.Figures, names: Sequence[str]
    ) -> None:
        figures.is_done, notices = found.is_done, self.router.notices
        figures.numbers = dict(zip(names, found.values, strict=True))
        figures.words = {
            "tolerance_met": Words([True], _FIRST),
            "warnings": Words(["; ".join(notices)], _FIRST),
        }
        for index, text in bulk.warnings(self.book):
            figures.rows[index] = {"warnings": "; ".join([text, *notices])}

    def _rest(self, figures: Figures) -> Iterator[list[BookRow]]:
        rest, most = np.flatnonzero(~figures.is_done).tolist(), self.pricer.settings.max_batch
        for first in range(0, len(rest), most):
            self.call.pace(self.deadline)
            if first and self.deadline.remaining() < 0:  # even to read them would take long
                late = [index for index in rest[first:] if self.book.is_a_trade[index]]
                figures.rows |= {index: {"warnings": NO_TRADE} for index in rest[first:]}
                problem = {LAST_ADDED: str(not_reached())}
                figures.rows |= dict.fromkeys(late, problem)
                return
            yield [self.book.row(index) for index in rest[first : first + most]]


def by_rows(book: Book, results: Sequence[PriceResult | Failure]) -> Figures:
    """Gives the figures of a book whose requests were all priced elsewhere."""
    rows = rows_of(book, book.trades, results)
    return Figures(added_names(book.options), np.zeros(len(rows), bool), rows=rows)


def rows_of(
    book: Book, trades: Sequence[BookRow], results: Sequence[PriceResult | Failure]
) -> dict[int, dict[str, Any]]:
    """`results` are those of the trades that have a request."""
    rest, names = iter(results), set(added_names(book.options))
    return {
        trade.index: _of_a_trade(book, trade, next(rest) if trade.request else None, names)
        for trade in trades
    }


def _of_a_trade(
    book: Book, trade: BookRow, result: PriceResult | Failure | None, names: set[str]
) -> dict[str, Any]:
    if isinstance(result, Failure):
        return {LAST_ADDED: book.explain(trade, result.detail)}
    if trade.problems:
        return {LAST_ADDED: "; ".join(trade.problems)}
    if result:
        figures = {name: value for name, value in result.row().items() if name in names}
    elif trade.share_price is not None:
        figures = _of_a_share(trade.share_price, book.options.greeks)
    else:
        return {"warnings": NO_TRADE}
    figures["position_value"] = trade.units * figures["price"] + 0.0
    figures["position_error"] = abs(trade.units) * figures["error"]
    figures["warnings"] = "; ".join(filter(None, (*trade.warnings, figures["warnings"])))
    return figures


def _of_a_share(spot: float, greeks: Sequence[str]) -> dict[str, Any]:
    figures = {"price": spot, "error": 0.0, "tolerance_met": True, "method": "spot"}
    figures |= {name: float(name == "delta") for name in greeks}
    return figures | {f"{name}_error": 0.0 for name in greeks} | {"warnings": ""}


def _inquiry(request: dict[str, Any], price: float) -> dict[str, Any]:
    kept = {name: request[name] for name in request if name not in ("device", "method")}
    return kept | {"model": request["model"]["type"], "price": float(price)}


def _of_a_volatility(
    book: Book, trade: BookRow, result: VolatilityResult | Failure
) -> dict[str, Any]:
    if isinstance(result, Failure):
        return {LAST_ADDED: book.explain(trade, result.detail)}
    return {
        "volatility": result.volatility,
        "error": result.error.estimate,
        "tolerance_met": result.error.tolerance_met,
        "warnings": "; ".join([*trade.warnings, *result.warnings]),
    }
