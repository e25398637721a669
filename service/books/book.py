"""Reads a file as a book of trades, each with its request or its problems."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from datetime import date
from functools import lru_cache
from typing import Any

from pathprice.pricing.market.clock import day_of
from pathprice.pricing.requests.books import BookOptions
from pathprice.pricing.schema.result import Fault
from pathprice.service.books import cautions
from pathprice.service.books.cells import Cells, OfSpot, is_quoted
from pathprice.service.books.chains import unfolded
from pathprice.service.books.columns import SYMBOL, Column, ColumnReading
from pathprice.service.books.delimited import read_csv
from pathprice.service.books.fields import ALSO_FIGURES, MODELS
from pathprice.service.books.phrases import SHARE
from pathprice.service.books.rows import FieldError, request_of, share_price, units_of
from pathprice.service.books.table import CellError, Table, file_fault, shown
from pathprice.service.books.totals import are_trades
from pathprice.service.books.vocabulary import Rank, squeezed
from pathprice.service.books.workbook import read_xlsx

FIRST_ADDED, LAST_ADDED = "price", "problem"
OF_A_SHARE = ("spot", "quantity", "side", "multiplier")
_IN_NOTES = {"barrier": "barriers", "coupon": "coupons", "monitoring": "knock_in_monitoring"}


@dataclass(slots=True)
class BookRow:
    row: int
    cells: list[Any]
    index: int
    """Its place among the table's rows."""
    request: dict[str, Any] | None = None
    """None if the row is no option, or has a problem."""
    share_price: float | None = None
    """Of a holding of the underlying itself."""
    units: float = 1.0
    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


class Book:
    def __init__(
        self, data: bytes, options: BookOptions, most_rows: int, file_name: str = ""
    ) -> None:
        table = _table(data, options, most_rows)
        shifted = _shifted_rows(table)
        self.table = table = unfolded(_squared(table))
        if len(table.rows) > most_rows:
            raise file_fault(f"it has over {most_rows} trades; split it", 413)
        self.options, self.reading = options, ColumnReading(table, options, file_name)
        self.trades = [BookRow(*row, index) for index, row in enumerate(table.rows)]
        verdicts = list(are_trades(self.reading))
        sound = [
            row
            for row, is_a_trade in zip(table.rows, verdicts, strict=True)
            if is_a_trade and row[0] not in shifted
        ]
        self.cells = Cells(replace(table, rows=sound), self.reading.columns, options)
        self._terms = lru_cache(maxsize=2**16, typed=True)(self.cells.terms)
        self._columns = sorted(self.reading.columns, key=lambda column: column.field != "model")
        heading = ""
        for trade, is_a_trade in zip(self.trades, verdicts, strict=True):
            if trade.row in shifted:
                message = "has more cells than the header; put quotes round any that holds a"
                trade.problems.append(f"row {trade.row} {message} {table.delimiter!r}")
            elif is_a_trade:
                self._fill(trade, heading)
            else:
                heading = " ".join(filter(None, map(shown, trade.cells)))
        if not (shifted or any(verdicts)):
            raise file_fault("there are no trades under its header; add one a row")

    @property
    def requests(self) -> list[dict[str, Any]]:
        return [trade.request for trade in self.trades if trade.request]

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
                message += f"; add a column, or give the option set {name}=..."
            said.append(self._about(trade, name, message))
        return "; ".join(said)

    def _about(self, trade: BookRow, source: str | Column, message: str) -> str:
        column = self.reading.first(source) if isinstance(source, str) else source
        if not column:
            return f"row {trade.row}, {source}: {message}"
        if column.place is None:
            return f'{column.title} "{shown(column.constant)[:40]}", given for all rows: {message}'
        return f"{self._address(trade, column.place)}: {message}"

    def _address(self, trade: BookRow, place: int) -> str:
        text = shown(trade.cells[place]).strip()[:40]
        cell = f"{self.table.letters(place, trade.index)}{trade.row} ({self.table.header[place]})"
        return f'{cell} "{text}"' if text else cell

    def _fill(self, trade: BookRow, heading: str) -> None:
        values, sources, faults = self._values(trade)
        is_a_share = values.pop(SHARE, False) and not ("right" in values or values.get("strike"))
        trade.problems = [
            self._about(trade, column, fault)
            for column, fault in faults
            if not is_a_share or column.field in OF_A_SHARE
        ]
        if trade.problems:
            return
        if is_a_share and "multiplier" in values and sources["multiplier"].place is None:
            del values["multiplier"]  # one for all rows is that of the options
        trade.warnings += [
            f"{self._address(trade, place)} {caution}"
            for place, caution in cautions.of_unread(self.reading.unread, trade.cells, values)
        ]
        if not is_a_share:
            trade.warnings += cautions.of_values(values, sources, self.cells, heading)
        required = [name for name in ("quantity", "side") if self.reading.first(name)]
        try:
            trade.units = units_of(values, required)
            if is_a_share:
                trade.share_price = share_price(values)
            else:
                trade.request = request_of(values, self.options.greeks)
        except FieldError as error:
            name, message = error.args
            trade.problems.append(self._about(trade, sources.get(name, name), message))

    def _values(
        self, trade: BookRow
    ) -> tuple[dict[str, Any], dict[str, Column], list[tuple[Column, str]]]:
        """Gives the row's values by field, the column that gave each, and the cells' faults."""
        values: dict[str, Any] = {}
        sources: dict[str, Column] = {}
        faults = []
        for column in self._columns:
            name, model = column.field, values.get("model", "black_scholes")
            if name == "id" or (name in ALSO_FIGURES and name not in MODELS[model]):
                continue
            try:
                if (cell := column.cell(trade.cells)) is None:
                    _check_blank(column, trade.cells, values)
                    continue
                amount = name == "volatility" and model == "bachelier"
                terms = self._terms(cell, column, amount=amount)
                for term, value in terms.items():
                    first = sources.setdefault(term, column)
                    if not _agree(values.setdefault(term, value), value):
                        self._contradict(trade, column, first, term)
            except CellError as error:
                if column.rank == Rank.VALUES or (name in values and column.rank > Rank.USUAL_NAME):
                    trade.warnings.append(
                        self._about(trade, column, f"was not used, as it {error}")
                    )
                else:
                    faults.append((column, str(error)))
        return values, sources, faults

    def _contradict(self, trade: BookRow, column: Column, first: Column, term: str) -> None:
        """Refuses a row whose columns contradict each other.

        If one column is less surely the field's, it gives way with a warning.
        """
        if first.rank == Rank.OPTION or first.place is None or column.rank >= Rank.DEFAULT:
            return
        if column.field == SYMBOL and first.rank == Rank.LAST_RESORT:
            return
        said = f"contradicts the {term} in {self._address(trade, first.place)}"
        if column.rank <= Rank.USUAL_NAME or column.rank == first.rank:
            raise CellError(f"{said}; mend one, or ignore a column with the `column` option")
        trade.warnings.append(self._about(trade, column, f"{said}, which was used"))


def _check_blank(column: Column, row: list[Any], values: dict[str, Any]) -> None:
    if column.place is None or column.field in values:
        return
    if column.field == "dividend_yield" and squeezed(shown(row[column.place])):
        raise CellError("is missing; write 0 for none")
    lognormal = "volatility" in MODELS[values.get("model", "black_scholes")]
    if column.field == "volatility" and lognormal and is_quoted(column):
        raise CellError("has no usable volatility")


def _agree(one: Any, other: Any) -> bool:
    """Tells whether two columns' values can be the same.

    A date cannot be held against years, nor an amount against a share of the spot.
    """
    if isinstance(one, date) and isinstance(other, date):
        return day_of(one) == day_of(other)
    if isinstance(one, float) and isinstance(other, float):
        return type(one) is not type(other) or abs(one - other) <= 1e-9 * abs(one)
    return one == other or isinstance(one, date | OfSpot) or isinstance(other, date | OfSpot)


def _table(data: bytes, options: BookOptions, most_rows: int) -> Table:
    if data.startswith(b"PK\3\4"):
        return read_xlsx(data, options, most_rows)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise file_fault("it is an old or a locked workbook; save it as XLSX with no password")
    return read_csv(data, options, most_rows)


def _shifted_rows(table: Table) -> set[int]:
    """Finds the rows in which a stray delimiter has moved the cells along."""
    lengths = Counter(len(cells) for _, cells in table.rows)
    usual = max(len(table.header), *(length for length, _ in lengths.most_common(1)), 0)
    return {number for number, cells in table.rows if len(cells) > usual and table.kind == "csv"}


def _squared(table: Table) -> Table:
    """Gives all rows one length, and drops the results of an earlier run."""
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
