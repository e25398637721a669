"""A table whose columns have been understood, and which gives each row's values by field."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from datetime import date
from functools import lru_cache
from typing import Any, NamedTuple

from pathprice.pricing.market.clock import day_of
from pathprice.pricing.requests.books import BookOptions
from pathprice.service.books.cells import Cells, OfSpot, is_quoted
from pathprice.service.books.columns import SYMBOL, Column, ColumnReading
from pathprice.service.books.fields import ALSO_FIGURES, MODELS
from pathprice.service.books.table import CellError, Table, file_fault, shown
from pathprice.service.books.totals import are_trades
from pathprice.service.books.vocabulary import Rank, squeezed


@dataclass(slots=True)
class SheetRow:
    row: int
    cells: list[Any]
    index: int
    """Its place among the table's rows."""
    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


class Values(NamedTuple):
    by_field: dict[str, Any]
    sources: dict[str, Column]
    """The column that gave each."""
    faults: list[tuple[Column, str]]


class Sheet:
    def __init__(
        self, table: Table, options: BookOptions, file_name: str = "", unused: Collection[str] = ()
    ) -> None:
        """Understands the table. The columns that give the `unused` fields are not read."""
        self.table, self.options = table, options
        self.reading = ColumnReading(table, options, file_name, unused)
        self.is_a_trade = are_trades(self.reading)
        is_sound = self.is_a_trade.copy()
        if table.shifted:
            is_sound &= [number not in table.shifted for number, _ in table.rows]
        if not is_sound.all():
            rows = [row for row, is_kept in zip(table.rows, is_sound, strict=True) if is_kept]
            table = replace(table, rows=rows, arrays=())
        self.cells = Cells(table, self.reading.columns, options)
        self._terms = lru_cache(maxsize=2**16, typed=True)(self.cells.terms)
        self._columns = sorted(self.reading.columns, key=lambda column: column.field != "model")
        if not (table.shifted or self.is_a_trade.any()):
            raise file_fault("there are no trades under its header; add one a row")

    def shift_of(self, row: SheetRow) -> str | None:
        """Says so if a stray delimiter has moved the row's cells along."""
        if row.row not in self.table.shifted:
            return None
        message = "has more cells than the header; put quotes round any that holds a"
        return f"row {row.row} {message} {self.table.delimiter!r}"

    def about(self, row: SheetRow, source: str | Column, message: str) -> str:
        column = self.reading.first(source) if isinstance(source, str) else source
        if not column:
            return f"row {row.row}, {source}: {message}"
        if column.place is None:
            return f'{column.title} "{shown(column.constant)[:40]}", given for all rows: {message}'
        return f"{self.address(row, column.place)}: {message}"

    def address(self, row: SheetRow, place: int) -> str:
        text, title = shown(row.cells[place]).strip()[:40], self.table.header[place]
        cell = (
            title
            if self.table.is_typed
            else f"{self.table.letters(place, row.index)}{row.row} ({title})"
        )
        return f'{cell} "{text}"' if text else cell

    def values(self, row: SheetRow) -> Values:
        values: dict[str, Any] = {}
        sources: dict[str, Column] = {}
        faults = []
        for column in self._columns:
            name, model = column.field, values.get("model", "black_scholes")
            if name == "id" or (name in ALSO_FIGURES and name not in MODELS[model]):
                continue
            try:
                if (cell := column.cell(row.cells)) is None:
                    _check_blank(column, row.cells, values)
                    continue
                amount = name == "volatility" and model == "bachelier"
                terms = self._terms(cell, column, amount=amount)
                for term, value in terms.items():
                    first = sources.setdefault(term, column)
                    if not _agree(values.setdefault(term, value), value):
                        self._contradict(row, column, first, term)
            except CellError as error:
                if column.rank == Rank.VALUES or (name in values and column.rank > Rank.USUAL_NAME):
                    row.warnings.append(self.about(row, column, f"was not used, as it {error}"))
                else:
                    faults.append((column, str(error)))
        return Values(values, sources, faults)

    def _contradict(self, row: SheetRow, column: Column, first: Column, term: str) -> None:
        """Refuses a row whose columns contradict each other.

        If one column is less surely the field's, it gives way with a warning.
        """
        if first.rank == Rank.OPTION or first.place is None or column.rank >= Rank.DEFAULT:
            return
        if column.field == SYMBOL and first.rank == Rank.LAST_RESORT:
            return
        said = f"contradicts the {term} in {self.address(row, first.place)}"
        if column.rank <= Rank.USUAL_NAME or column.rank == first.rank:
            raise CellError(f"{said}; mend one, or ignore a column with the `column` option")
        row.warnings.append(self.about(row, column, f"{said}, which was used"))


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
