"""A file as a book of trades, each with its request or its problems."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from typing import Any

from pricing.schema.books import BookOptions
from pricing.schema.result import Fault
from service.books.cells import WORDS, Cells, tidied
from service.books.columns import (
    MODELS,
    UNCLEAR,
    Column,
    columns_of,
    squeezed,
)
from service.books.delimited import read_csv
from service.books.rows import FieldError, request_of, units_of
from service.books.table import CellError, Table, file_fault, letters, shown
from service.books.workbook import read_xlsx

FIRST_ADDED, LAST_ADDED = "price", "problem"
ALSO_GREEKS = ("delta", "theta", "rho")  # on a row whose model has none, the user's own figures
_TOTAL = re.compile(r"(grand|sub)?totals?|summe?|합계|소계")
_IN_NOTES = {"barrier": "barriers", "coupon": "coupons", "monitoring": "knock_in_monitoring"}


@dataclass(slots=True)
class Trade:
    row: int
    cells: list[Any]
    request: dict[str, Any] | None = None
    """None if the row is no trade, or has a problem."""
    units: float = 1.0
    problems: list[str] = field(default_factory=list)


class Book:
    def __init__(self, data: bytes, options: BookOptions, most_rows: int) -> None:
        table = _table(data, options, most_rows)
        lengths = Counter(len(cells) for _, cells in table.rows)
        usual = max(len(table.header), *(length for length, _ in lengths.most_common(1)), 0)
        shifted = {n for n, cells in table.rows if len(cells) > usual and table.kind == "csv"}
        self.table = table = _squared(table)
        self.options, columns = options, columns_of(table.header)
        self.columns = {c.field: c for c in columns if not self._holds_names(c)}
        self._cells = Cells(table, [*self.columns.values()], options)
        self.trades = [Trade(*row) for row in table.rows]
        for trade in self.trades:
            if trade.row in shifted:
                message = "has more cells than the header; put quotes round any that holds a"
                trade.problems.append(f"row {trade.row} {message} {table.delimiter!r}")
            else:
                self._fill(trade)
        if not any(trade.request or trade.problems for trade in self.trades):
            raise file_fault("there are no trades under its header; add one a row")

    @property
    def requests(self) -> list[dict[str, Any]]:
        return [trade.request for trade in self.trades if trade.request]

    @property
    def unread(self) -> list[str]:
        read = {column.place for column in self.columns.values()}
        return [name for place, name in enumerate(self.table.header) if name and place not in read]

    def explain(self, trade: Trade, faults: Iterable[Fault]) -> str:
        """The service's faults, by their cells."""
        said = []
        for fault in faults:
            names = [part for part in fault.loc if isinstance(part, str)] or ["request"]
            if len(names) > 2 and names[1] in ("observations", "knock_in"):
                names[1] = _IN_NOTES.get(names[2], names[1])
            name = "model" if names[:2] == ["model", "type"] else names[:2][-1]
            message = "is required" if fault.msg == "Field required" else fault.msg
            said.append(self._about(trade, name, message))
        return "; ".join(said)

    def _about(self, trade: Trade, name: str, message: str) -> str:
        if not (column := self.columns.get(name)):
            return f"row {trade.row}, {name}: {message}"
        text = shown(trade.cells[column.place]).strip()[:40]
        holding = f' "{text}"' if text else ""
        return f"{letters(column.place)}{trade.row} ({column.title}){holding}: {message}"

    def _holds_names(self, column: Column) -> bool:
        """`underlying` is more often a ticker than the kind of one."""
        if column.field != "underlying":
            return False
        words = {squeezed(shown(cells[column.place]))[:20] for _, cells in self.table.rows}
        return not any(get_close_matches(word, WORDS["underlying"], 1, 0.8) for word in words)

    def _fill(self, trade: Trade) -> None:
        given = {
            name: cell
            for name, column in self.columns.items()
            if (cell := tidied(trade.cells[column.place])) is not None
        }
        if self._is_no_trade(trade, given):
            return
        values: dict[str, Any] = {}
        yields = self.columns.get("dividend_yield")
        if yields and "dividend_yield" not in given and squeezed(shown(trade.cells[yields.place])):
            trade.problems.append(self._about(trade, yields.field, "is missing; write 0 for none"))
        for name in sorted(given, key=lambda name: name != "model"):
            model = values.get("model", "black_scholes")
            try:
                if name in UNCLEAR:
                    raise CellError(f"is not clear; {UNCLEAR[name]}")
                if name != "id" and (name not in ALSO_GREEKS or name in MODELS[model]):
                    amount = name == "volatility" and model == "bachelier"
                    values[name] = self._cells.read(given[name], self.columns[name], amount=amount)
            except CellError as error:
                trade.problems.append(self._about(trade, name, str(error)))
        try:
            if not trade.problems:
                trade.units = units_of(values, "quantity" in self.columns, "side" in self.columns)
                trade.request = request_of(values, self.options)
        except FieldError as error:
            trade.problems.append(self._about(trade, *error.args))

    def _is_no_trade(self, trade: Trade, given: dict[str, Any]) -> bool:
        """A heading, a footnote, a row of units, a total, or the header again."""
        if sum(cell == self.columns[name].title for name, cell in given.items()) > 2:
            return True
        if any(squeezed(shown(given.get(name))) in WORDS[name] for name in ("type", "right")):
            return False
        texts = [shown(cell) for cell in map(tidied, trade.cells) if cell is not None]
        if any(_TOTAL.fullmatch(squeezed(text)) for text in texts[:2]):
            return True
        remark = len(texts) == 1 and " " in texts[0]
        return remark or not any(sign.isdigit() for text in texts for sign in text)


def _table(data: bytes, options: BookOptions, most_rows: int) -> Table:
    if data.startswith(b"PK\3\4"):
        return read_xlsx(data, options.sheet, most_rows)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise file_fault("it is an old or a locked workbook; save it as XLSX with no password")
    return read_csv(data, options.encoding, most_rows)


def _squared(table: Table) -> Table:
    """With rows of one length, and without the results of an earlier run."""
    width = len(table.header)
    for _, cells in table.rows:
        used = (i + 1 for i in range(width, len(cells)) if shown(cells[i]).strip())
        width = max(used, default=width)
    header = table.header + [""] * (width - len(table.header))
    names = [name.removeprefix("pathprice_") for name in header]
    kept = list(range(width))
    if FIRST_ADDED in names and LAST_ADDED in names and "position_value" in names:
        start = max(i for i, name in enumerate(names) if name == FIRST_ADDED)
        del kept[start : names.index(LAST_ADDED) + 1]
    rows = [(n, [cells[i] if i < len(cells) else None for i in kept]) for n, cells in table.rows]
    return replace(table, header=[header[i] for i in kept], rows=rows)
