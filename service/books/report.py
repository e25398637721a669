"""A priced book: the user's columns and then ours, as CSV or XLSX."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterable, Iterator
from typing import Any

from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.styles import Font

from pricing.schema.result import Failure, PriceResult
from service.books import numbers
from service.books.book import FIRST_ADDED, LAST_ADDED, Book
from service.books.table import Percent, letters, shown

MEDIA_TYPES = {
    "csv": "text/csv; charset=utf-8",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}
_FORMULA = re.compile(r"\s*[-=+@＝＋－＠]|[\t\r]")
_PLAIN_NUMBER = re.compile(r"-?(0|[1-9]\d{0,14})(\.\d+)?", re.ASCII)


class Report:
    def __init__(self, book: Book, results: Iterable[PriceResult | Failure]) -> None:
        self.book, greeks, rest = book, list(dict.fromkeys(book.options.greeks)), iter(results)
        self.added = [FIRST_ADDED, "error", "tolerance_met", "method", *greeks]
        self.added += [*(f"{name}_error" for name in greeks), "position_value", "position_error"]
        self.added += ["warnings", LAST_ADDED]
        self.figures: list[dict[str, Any]] = []
        for trade in book.trades:
            result, figures = next(rest) if trade.request else None, {}
            if isinstance(result, PriceResult):
                figures = {name: v for name, v in result.row().items() if name in self.added}
                figures["position_value"] = trade.units * result.price + 0.0
                figures["position_error"] = abs(trade.units) * result.error.estimate
            elif (
                problem := book.explain(trade, result.detail)
                if result
                else "; ".join(trade.problems)
            ):
                figures = {LAST_ADDED: problem}
            else:
                figures = {"warnings": "not a trade, so passed over"}
            self.figures.append(figures)
        self.priced = sum(FIRST_ADDED in figures for figures in self.figures)
        self.failed = sum(LAST_ADDED in figures for figures in self.figures)

    @property
    def header(self) -> list[str]:
        own = self.book.table.header
        taken = {name.lower() for name in own}
        return [*own, *(f"pathprice_{name}" if name in taken else name for name in self.added)]

    def rows(self) -> Iterator[list[Any]]:
        for trade, figures in zip(self.book.trades, self.figures, strict=True):
            yield [*trade.cells, *(_flat(figures.get(name)) for name in self.added)]

    def file(self, kind: str) -> bytes:
        return self._xlsx() if kind == "xlsx" else self._csv()

    def _csv(self) -> bytes:
        """Excel needs the byte-order mark to take it for UTF-8."""
        writer = csv.writer(text := io.StringIO())
        writer.writerow(map(_inert, self.header))
        writer.writerows(map(_inert, row) for row in self.rows())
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
        read = [column.place for column in self.book.columns.values() if column.field != "id"]
        retyped = read if self.book.table.delimiter == "," else []
        for row in self.rows():
            for place in retyped:
                if _PLAIN_NUMBER.fullmatch(row[place] or ""):
                    row[place] = float(row[place])
            sheet.append([_cell(sheet, value) for value in row])
        workbook.save(file := io.BytesIO())
        return file.getvalue()


def _flat(value: Any) -> Any:
    return "|".join(str(_flat(entry)) for entry in value) if isinstance(value, list) else value


def _inert(value: Any) -> str:
    """An apostrophe keeps a spreadsheet from running text. Signed numbers need none."""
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
