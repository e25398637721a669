"""A priced book: the user's columns and then ours, as CSV or XLSX."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import date, datetime
from typing import Any

from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.styles import Font

from pathprice.pricing.schema.result import Failure, PriceResult
from pathprice.service.books import numbers
from pathprice.service.books.book import FIRST_ADDED, LAST_ADDED, Book, BookRow
from pathprice.service.books.columns import SYMBOL, Column
from pathprice.service.books.fields import SCHEDULES, TIMES
from pathprice.service.books.table import CellError, Percent, letters, shown

MEDIA_TYPES = {
    "csv": "text/csv; charset=utf-8",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}
_FORMULA = re.compile(r"\s*[-=+@＝＋－＠]|[\t\r]")
_PLAIN_NUMBER = re.compile(r"-?(0|[1-9]\d{0,14})(\.\d+)?(E-\d\d)?", re.ASCII)
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d)?)?", re.ASCII)
_READING = ("column", "title", "value", "read_as", "by", "warning")


class Report:
    def __init__(self, book: Book, results: Iterable[PriceResult | Failure]) -> None:
        self.book, greeks, rest = book, list(dict.fromkeys(book.options.greeks)), iter(results)
        self.added = [FIRST_ADDED, "error", "tolerance_met", "method", *greeks]
        self.added += [*(f"{name}_error" for name in greeks), "position_value", "position_error"]
        self.added += ["warnings", LAST_ADDED]
        self.figures = [
            self._figures(trade, next(rest) if trade.request else None) for trade in book.trades
        ]
        self.priced = sum(FIRST_ADDED in figures for figures in self.figures)
        self.failed = sum(LAST_ADDED in figures for figures in self.figures)

    def _figures(self, trade: BookRow, result: PriceResult | Failure | None) -> dict[str, Any]:
        if isinstance(result, Failure):
            return {LAST_ADDED: self.book.explain(trade, result.detail)}
        if trade.problems:
            return {LAST_ADDED: "; ".join(trade.problems)}
        if result:
            figures = {name: value for name, value in result.row().items() if name in self.added}
        elif trade.share_price is not None:
            figures = self._of_a_share(trade.share_price)
        else:
            return {"warnings": "not a trade, so passed over"}
        figures["position_value"] = trade.units * figures["price"] + 0.0
        figures["position_error"] = abs(trade.units) * figures["error"]
        figures["warnings"] = "; ".join(filter(None, (*trade.warnings, figures["warnings"])))
        return figures

    def _of_a_share(self, spot: float) -> dict[str, Any]:
        greeks = self.book.options.greeks
        figures = {"price": spot, "error": 0.0, "tolerance_met": True, "method": "spot"}
        figures |= {name: float(name == "delta") for name in greeks}
        return figures | {f"{name}_error": 0.0 for name in greeks} | {"warnings": ""}

    @property
    def header(self) -> list[str]:
        own = self.book.table.header
        taken = {name.lower() for name in own}
        return [*own, *(f"pathprice_{name}" if name in taken else name for name in self.added)]

    def rows(self, mark: str = ".") -> Iterator[list[Any]]:
        """Gives the output's rows.

        With a decimal `mark` other than the point, our numbers become text.
        """
        for trade, figures in zip(self.book.trades, self.figures, strict=True):
            yield [*trade.cells, *(_flat(figures.get(name), mark) for name in self.added)]

    def file(self, kind: str) -> bytes:
        return self._xlsx() if kind == "xlsx" else self._csv()

    def _csv(self) -> bytes:
        """Writes CSV.

        Unless it is all ASCII it gets a byte-order mark, by which Excel knows UTF-8.
        """
        delimiter, mark = ",", "."
        if self.book.options.separators == "input":
            delimiter, mark = self.book.table.delimiter or ",", self.book.cells.mark or "."
        writer = csv.writer(text := io.StringIO(), delimiter=delimiter)
        writer.writerow(map(_inert, self.header))
        writer.writerows(map(_inert, row) for row in self.rows(mark))
        whole = text.getvalue()
        return whole.encode("ascii" if whole.isascii() else "utf-8-sig", "replace")

    def _xlsx(self) -> bytes:
        workbook, header = Workbook(write_only=True), self.header
        sheet = workbook.create_sheet("prices")
        sheet.freeze_panes = "A2"
        for place, name in enumerate(header):
            sheet.column_dimensions[letters(place)].width = max(min(len(name) + 3, 30), 12)
        titles = [_cell(sheet, name, always=True) for name in header]
        for title in titles:
            title.font = Font(bold=True)
        sheet.append(titles)
        read = {column.place: column for column in reversed(self.book.reading.columns)}
        places = range(len(self.book.table.header) if self.book.table.kind == "csv" else 0)
        for row in self.rows():
            for place in places:
                row[place] = self._typed(row[place], read.get(place))
            sheet.append([_cell(sheet, value) for value in row])
        sheet = workbook.create_sheet("columns")
        sheet.append(_READING)
        for entry in self.book.reading.described():
            sheet.append([_cell(sheet, entry.get(name)) for name in _READING])
        workbook.save(file := io.BytesIO())
        return file.getvalue()

    def _typed(self, text: str | None, column: Column | None) -> Any:
        """Gives a CSV file's cell as the number or the date that it is, or else as its text."""
        cells = self.book.cells
        if not text or (column and column.field in ("id", SYMBOL)):
            return text
        with suppress(CellError, ValueError):
            if not column:
                if _ISO_DATE.fullmatch(text):
                    return (date if len(text) == 10 else datetime).fromisoformat(text)
                return float(text) if cells.mark != "," and _PLAIN_NUMBER.fullmatch(text) else text
            moment = cells.moment(text, column) if column.field in TIMES | SCHEDULES else None
            if moment:  # a workbook has no zones
                return text if getattr(moment, "tzinfo", None) else moment
            value, percent = cells.number(text)
            return Percent(value) if percent else value
        return text


def _flat(value: Any, mark: str) -> Any:
    if isinstance(value, list):
        return "|".join(str(_flat(entry, mark)) for entry in value)
    return str(value).replace(".", mark) if mark != "." and isinstance(value, float) else value


def _inert(value: Any) -> str:
    """Puts an apostrophe before text that a spreadsheet would run. A signed number needs none."""
    text = shown(value)
    if not isinstance(value, str) or not _FORMULA.match(text):
        return text
    harmless = all(numbers.readings(entry.strip(" ")) for entry in text.split("|"))
    return text if harmless else f"'{text}"


def _cell(sheet: Any, value: Any, *, always: bool = False) -> Any:
    if isinstance(value, Percent):
        cell = WriteOnlyCell(sheet, float(value))
        cell.number_format = "0.00%"
    elif isinstance(value, str) and (value or always):
        cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", value))
        cell.data_type = "s"  # or a leading = would make it a formula
    else:
        return None if value == "" else value
    return cell
