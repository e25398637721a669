"""Prices a table that a program gave, or inverts its prices. /v1/table takes one as JSON."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.requests.books import BookOptions
from pathprice.pricing.requests.tables import TableRequest, TableResult, VolatilityTableRequest
from pathprice.pricing.requests.validation import validate_as
from pathprice.pricing.schema.errors import RequestError, refusal
from pathprice.service.books import frames
from pathprice.service.books.book import Book
from pathprice.service.books.coding import BARE, FIRST_OTHER, coded
from pathprice.service.books.figures import Figures
from pathprice.service.books.table import TYPED, Table, shown
from pathprice.service.books.valuation import OF_A_VOLATILITY, Valuation, added_names
from pathprice.service.books.vocabulary import squeezed
from pathprice.service.operations.pricer import Pricer
from pathprice.service.scheduling.call import Call

TRIAL_VOLATILITY = 0.2  # lets a row be read as a request, whose volatility is then sought


def prices(
    pricer: Pricer, table: Any, greeks: Sequence[str], constants: Mapping[str, Any], call: Call
) -> Figures:
    columns = frames.columns_of(table, pricer.settings.max_table)
    options = _options(greeks, constants)
    if not _length(columns):
        return Figures(added_names(options), np.zeros(0, bool))
    valuation = Valuation(_book(columns, options), pricer, call)
    return valuation.prices(valuation.batch)


def volatilities(pricer: Pricer, table: Any, constants: Mapping[str, Any], call: Call) -> Figures:
    columns, constants = (
        frames.columns_of(table, pricer.settings.max_table),
        frames.constants_of(constants),
    )
    if not (count := _length(columns)):
        return Figures(OF_A_VOLATILITY, np.zeros(0, bool))
    title = next((name for name in columns if squeezed(name) == "price"), None)
    if "price" in constants:
        given = [constants.pop("price")] * count
    elif title:
        given = columns[title]
    else:
        raise refusal(("table", "price"), "is required; add that column", kind="missing")
    others = {name: own for name, own in columns.items() if name != title} or {"id": [None] * count}
    book = _book(others, _options((), constants | {"volatility": TRIAL_VOLATILITY}))
    return Valuation(book, pricer, call).volatilities(*_prices(given))


def price_table(pricer: Pricer, request: Any, call: Call) -> TableResult:
    valid = validate_as(TableRequest, request)
    constants = valid.set | {"time_limit": valid.time_limit}
    return _result(prices(pricer, valid.table, valid.greeks, constants, call), call)


def volatility_table(pricer: Pricer, request: Any, call: Call) -> TableResult:
    valid = validate_as(VolatilityTableRequest, request)
    constants = valid.set | {"time_limit": valid.time_limit}
    return _result(volatilities(pricer, valid.table, constants, call), call)


def _result(figures: Figures, call: Call) -> TableResult:
    table = {name: figures.listed(name) for name in figures.names}
    return TableResult.model_construct(table=table, timing=call.timing())


def _length(columns: Mapping[str, Any]) -> int:
    if not columns:
        raise refusal(("table",), "has no columns; give at least one, such as strike")
    return len(next(iter(columns.values())))


def _options(greeks: Sequence[str], constants: Mapping[str, Any]) -> BookOptions:
    """`time_limit` is for the whole table. A column of that name would be each row's own."""
    given = frames.constants_of(constants)
    whole = {"time_limit": limit} if (limit := given.pop("time_limit", None)) is not None else {}
    options = validate_as(BookOptions, {"greeks": greeks, "decimal": "point"} | whole)
    pairs = tuple(f"{name}={shown(value)}" for name, value in given.items() if value is not None)
    return options.model_copy(update={"set": pairs})


def _book(columns: Mapping[str, Any], options: BookOptions) -> Book:
    try:
        return Book(Table.of_arrays(list(columns), list(columns.values()), TYPED), options, 0)
    except RequestError as error:
        places: dict[Any, Any] = {("file",): ("table",), ("query", "set"): ("set",)}
        faults = [f.model_copy(update={"loc": places.get(f.loc, f.loc)}) for f in error.detail]
        raise RequestError(*faults) from None


def _prices(cells: Any) -> tuple[Array, dict[int, str]]:
    """Gives the prices, and by row why one is missing."""
    numbers, codes, others = coded(cells, ".")
    numbers, codes = np.broadcast_to(numbers, len(cells)), np.broadcast_to(codes, len(cells))
    unread = {}
    for row in np.flatnonzero(codes != BARE).tolist():
        is_blank = codes[row] >= FIRST_OTHER and others[codes[row] - FIRST_OTHER] in (None, "")
        unread[row] = "price: is missing; fill it in" if is_blank else "price: should be a number"
    return np.where(codes == BARE, numbers, np.nan) if unread else numbers, unread
