"""Reads a table as a book of trades, each with its request or its problems."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from pathprice.pricing.market.inputs import Market
from pathprice.pricing.requests.books import BookOptions, Shared
from pathprice.pricing.requests.validation import validate_as
from pathprice.pricing.schema.errors import refusal
from pathprice.pricing.schema.result import Fault
from pathprice.service.books import cautions
from pathprice.service.books.coding import Codes
from pathprice.service.books.fields import MARKET, PARAMETERS
from pathprice.service.books.files import read_table
from pathprice.service.books.phrases import SHARE
from pathprice.service.books.rows import FieldError, request_of, share_price, units_of
from pathprice.service.books.sheet import Sheet, SheetRow
from pathprice.service.books.table import Table, shown

OF_A_SHARE = ("spot", "quantity", "side", "multiplier")
OF_A_MARKET = {*MARKET, *PARAMETERS, "model", "dividend"}
_IN_NOTES = {"barrier": "barriers", "coupon": "coupons", "monitoring": "knock_in_monitoring"}


@dataclass(slots=True)
class BookRow(SheetRow):
    request: dict[str, Any] | None = None
    """None if the row is no option, or has a problem."""
    share_price: float | None = None
    """Of a holding of the underlying itself."""
    units: float = 1.0
    per_quantity: float = 1.0
    """The units for each one of the quantity's size."""
    doubted: list[int] = field(default_factory=list)
    """The places of its unread cells that may matter."""
    remarks: list[str] = field(default_factory=list)
    """Those of its warnings that name no cell and no number."""


class Book(Sheet):
    def __init__(
        self,
        source: bytes | Table,
        options: BookOptions,
        most_rows: int,
        file_name: str = "",
        market: Market | None = None,
    ) -> None:
        """Reads a file or a table.

        With a `market`, the columns of markets and models are not read, and requests lack both.
        """
        table = source if isinstance(source, Table) else read_table(source, options, most_rows)
        super().__init__(table, options, file_name, OF_A_MARKET if market else ())
        self.market = market

    @cached_property
    def trades(self) -> list[BookRow]:
        return [self.row(index) for index in range(len(self.table.rows))]

    @property
    def requests(self) -> list[dict[str, Any]]:
        return [trade.request for trade in self.trades if trade.request]

    @cached_property
    def headings(self) -> Codes:
        """For each row, the index of the last row above it that is no trade, or else -1."""
        return np.maximum.accumulate(np.where(self.is_a_trade, -1, np.arange(len(self.is_a_trade))))

    def row(self, index: int) -> BookRow:
        trade = BookRow(*self.table.rows[index], index)
        if shift := self.shift_of(trade):
            trade.problems.append(shift)
        elif self.is_a_trade[index]:
            above = -1 if self.table.is_typed else int(self.headings[index])
            heading = self.table.rows[above][1] if above >= 0 else ()
            self._fill(trade, " ".join(filter(None, map(shown, heading))))
        return trade

    def explain(self, trade: BookRow, faults: Iterable[Fault]) -> str:
        """Says the service's faults by their cells."""
        said = []
        for fault in faults:
            names = [part for part in fault.loc if isinstance(part, str)] or ["request"]
            if len(names) > 2 and names[1] in ("observations", "knock_in"):
                names[1] = _IN_NOTES.get(names[2], names[1])
            name = "model" if names[:2] == ["model", "type"] else names[:2][-1]
            message = fault.msg
            if fault.type == "missing" and not self.reading.first(name):
                way = (
                    f"the keyword {name}=..."
                    if self.table.is_typed
                    else f"the option set {name}=..."
                )
                message += f"; add a column, or give {way}"
            said.append(self.about(trade, name, message))
        return "; ".join(said)

    def doubts(self, trade: SheetRow, places: Iterable[int]) -> list[str]:
        advice = "drop it" if self.table.is_typed else cautions.MAP_IT
        return [f"{self.address(trade, at)} {cautions.NOT_READ}; {advice}" for at in places]

    def _fill(self, trade: BookRow, heading: str) -> None:
        values, sources, faults = self.values(trade)
        is_a_share = values.pop(SHARE, False) and not ("right" in values or values.get("strike"))
        trade.problems = [
            self.about(trade, column, fault)
            for column, fault in faults
            if not is_a_share or column.field in OF_A_SHARE
        ]
        if trade.problems:
            return
        if is_a_share and "multiplier" in values and sources["multiplier"].place is None:
            del values["multiplier"]  # one for all rows is that of the options
        if self.market:
            values |= {"spot": self.market.spot, "day_count": self.market.day_count}
        trade.doubted = cautions.of_unread(self.reading.unread, trade.cells, values)
        trade.warnings += self.doubts(trade, trade.doubted)
        if not is_a_share:
            trade.remarks = [*cautions.of_terms(values, heading)]
            trade.warnings += [*trade.remarks, *cautions.of_numbers(values, sources, self.cells)]
        required = [name for name in ("quantity", "side") if self.reading.first(name)]
        try:
            trade.units = units_of(values, required)
            sign = -1.0 if values.get("quantity", 1.0) < 0 else 1.0
            trade.per_quantity = units_of(values | {"quantity": sign}, ())
            if is_a_share:
                trade.share_price = share_price(values)
            else:
                trade.request = request_of(values, self.options.greeks)
        except FieldError as error:
            name, message = error.args
            trade.problems.append(self.about(trade, sources.get(name, name), message))
        if self.market and trade.request:
            del trade.request["market"], trade.request["model"]


def market_for_all(given: Any, place: str) -> dict[str, Any]:
    """Gives a `market` and a `model`, validated once for all the trades."""
    if not (isinstance(given, dict) and given.get("market") and given.get("model")):
        raise refusal((place,), "should hold a market and a model, as a fitted surface does")
    valid = validate_as(Shared, {name: given[name] for name in ("market", "model")})
    return {"market": valid.market, "model": valid.model}
