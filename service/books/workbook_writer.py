"""Writes a priced book as XLSX."""

from __future__ import annotations

import io
import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import date, datetime
from typing import Any

from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.styles import Font

from pathprice.service.books.book import Book
from pathprice.service.books.cells import Cells
from pathprice.service.books.columns import SYMBOL, Column
from pathprice.service.books.fields import SCHEDULES, TIMES
from pathprice.service.books.table import CellError, Percent, letters

_PLAIN_NUMBER = re.compile(r"-?(0|[1-9]\d{0,14})(\.\d+)?(E-\d\d)?", re.ASCII)
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d)?)?", re.ASCII)
_READING = ("column", "title", "value", "read_as", "by", "warning")


def written(book: Book, header: list[str], rows: Iterable[list[Any]]) -> bytes:
    workbook = Workbook(write_only=True)
    sheet = workbook.create_sheet("prices")
    sheet.freeze_panes = "A2"
    for place, name in enumerate(header):
        sheet.column_dimensions[letters(place)].width = max(min(len(name) + 3, 30), 12)
    titles = [_cell(sheet, name, always=True) for name in header]
    for title in titles:
        title.font = Font(bold=True)
    sheet.append(titles)
    read = {column.place: column for column in reversed(book.reading.columns)}
    places = range(len(book.table.header) if book.table.kind == "csv" else 0)
    for row in rows:
        for place in places:
            row[place] = _typed(book.cells, row[place], read.get(place))
        sheet.append([_cell(sheet, value) for value in row])
    sheet = workbook.create_sheet("columns")
    sheet.append(_READING)
    for entry in book.reading.described():
        sheet.append([_cell(sheet, entry.get(name)) for name in _READING])
    workbook.save(file := io.BytesIO())
    return file.getvalue()


def _typed(cells: Cells, text: str | None, column: Column | None) -> Any:
    """Gives a CSV file's cell as the number or the date that it is, or else as its text."""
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
