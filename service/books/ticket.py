"""Reads the web page's ticket, whose boxes hold text, just as a book's cells are read."""

from __future__ import annotations

from typing import Any

from pathprice.pricing.instruments.term_sheet import TermSheet
from pathprice.pricing.requests.books import BookOptions
from pathprice.pricing.requests.resolution import clock_of, resolve
from pathprice.pricing.requests.validation import validate
from pathprice.pricing.schema.errors import RequestError, refusal
from pathprice.pricing.schema.result import Fault
from pathprice.service.books.cells import Cells
from pathprice.service.books.columns import Column
from pathprice.service.books.fields import FIELDS
from pathprice.service.books.rows import FieldError, resolve_units
from pathprice.service.books.table import CellError, Table, tidied
from pathprice.service.books.vocabulary import WORDS, Rank

PATH = "/v1/ticket"
PARTS = ("instrument", "market", "model")
LONGEST_TEXT = 2**18


def read_ticket(ticket: Any) -> dict[str, Any]:
    """Returns the request. What is no text stays as it is, for pricing to validate."""
    if not (isinstance(ticket, dict) and all(isinstance(ticket.get(p, {}), dict) for p in PARTS)):
        raise refusal((), "should be a request, with text in the place of its values")
    columns = {
        Column(None, name, name, Rank.OWN_NAME, constant=tidied(text)): part
        for part in PARTS
        for name, text in ticket.get(part, {}).items()
        if name in FIELDS and name not in WORDS and isinstance(text, str)
        if tidied(text) is not None and len(text) < LONGEST_TEXT
    }
    cells = Cells(Table([], [], "csv", ","), list(columns), BookOptions())
    in_price_units = ticket.get("model", {}).get("type") == "bachelier"
    values, faults = {"day_count": ticket.get("market", {}).get("day_count")}, []
    for column, part in columns.items():
        amount = in_price_units and column.field == "volatility"
        try:
            values |= cells.terms(column.constant, column, amount=amount)
        except CellError as error:
            faults.append(Fault(loc=(part, column.field), msg=str(error), type="value_error"))
    if faults:
        raise RequestError(*faults)
    try:
        resolve_units(values)
    except FieldError as error:
        raise refusal(("instrument", error.args[0]), error.args[1]) from None
    request = ticket | {part: dict(ticket[part]) for part in PARTS if part in ticket}
    for column, part in columns.items():
        request[part][column.field] = values.get(column.field, column.constant)
    return _as_a_script(request) if request.pop("as_script", None) else request


def _as_a_script(request: dict[str, Any]) -> dict[str, Any]:
    valid = validate(request)
    if not isinstance(valid.instrument, TermSheet):
        raise refusal(("instrument", "type"), "has no script; choose term_sheet")
    resolve(valid)  # which names any fault of its terms
    script = valid.instrument.script(clock_of(valid), valid.market.spots)
    return request | {"instrument": script.model_dump(mode="json", exclude_none=True)}
